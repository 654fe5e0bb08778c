"""Hands each mark to the watchers of rhythm, and posts what they find."""

import math

import numpy as np

from streamecg.arrays import Array
from streamecg.events import LABELS
from streamecg.numerics.jit import Record, helper
from streamecg.numerics.network import SCRATCH, Network, forward
from streamecg.stages.batches import width
from streamecg.stages.classifier.rhythm import alarms, fibrillation, irregularity, patterns
from streamecg.stages.classifier.rhythm.notices import BOARD, RHYTHM, RHYTHMS, post

_S, _V = LABELS.index("S"), LABELS.index("V")
_AF = RHYTHMS.index("AF")


def _layout(intervals: np.dtype[np.void], evidence: object) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("board", BOARD),
            ("watch", alarms.WATCH),
            ("pattern", patterns.PATTERN),
            ("episode", fibrillation.EPISODE),
            ("intervals", intervals),
            ("evidence", evidence),
            ("logit", "f4", (1,)),
            ("scratch", *SCRATCH),
        ],
        align=True,
    )


FOLLOWER = _layout(irregularity.INTERVALS, fibrillation.EVIDENCE)
#: The same bytes, with the networks' inputs as vectors.
FOLLOWER_VECTORS = _layout(irregularity.INTERVAL_VECTORS, ("f4", width(fibrillation.EVIDENCE)))


@helper
def _post_rhythm(follower: Record, notices: Array, since: int) -> None:
    """AF outranks a pattern of V beats within it."""
    rhythm = _AF if follower.episode.active else follower.pattern.period
    post(follower.board, notices, RHYTHM, rhythm, since)


@helper
def settle(follower: Record, notices: Array, sample: int, label: int, limits: Array) -> None:
    """Take a beat whose label will no longer change."""
    ventricular = label == _V
    alarms.note_settled_label(follower.watch, follower.board, notices, sample, ventricular, limits)
    patterns.add_beat(follower.pattern, sample, ventricular)
    _post_rhythm(follower, notices, follower.pattern.since)


@helper
def interrupt(follower: Record, notices: Array, sample: int) -> None:
    """AF alone outlasts a gap, since it takes many beats to tell."""
    alarms.interrupt(follower.watch, follower.board, notices, sample)
    patterns.interrupt(follower.pattern, sample)
    _post_rhythm(follower, notices, follower.pattern.since)


@helper
def follow_atria(
    follower: Record,
    vectors: Record,
    networks: tuple[Network, Network],
    notices: Array,
    mark: Record,
    row: Array,
    opinion: Array,
    ectopic: bool,
) -> bool:
    """Returns whether the networks ran. `ectopic` says if either end of the interval is V."""
    intervals, evidence = follower.intervals, follower.evidence
    if not irregularity.add_interval(intervals, vectors.intervals, row[0].timing.interval, ectopic):
        return False
    evidence.early_share += 0.07 * (math.exp(max(opinion[_S], -20.0)) - evidence.early_share)
    if not fibrillation.is_due(follower.episode, mark.sample):
        return False
    scratch, logit = follower.scratch, follower.logit
    odds = fibrillation.judge_intervals(networks[0], vectors.intervals, scratch, logit)
    fibrillation.describe_intervals(intervals, odds, evidence)
    fibrillation.describe_atria(row, evidence.clearest_lead)
    forward(networks[1], vectors.evidence[:], scratch, logit)
    if fibrillation.weigh(follower.episode, logit[0]):
        _post_rhythm(follower, notices, follower.episode.since)
    return True
