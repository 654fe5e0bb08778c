"""Hands each mark to the watchers of rhythm, and posts what they find."""

import math
from typing import Any

import numpy as np

from streamecg.events import LABELS
from streamecg.numerics.jit import Record, helper
from streamecg.numerics.network import SCRATCH, Network, forward
from streamecg.numerics.vectors import clip
from streamecg.stages.batches import LONGEST_INTERVAL_SECONDS, Kind, width
from streamecg.stages.rhythm import af, alarms, irregularity, patterns, svt, ventricular
from streamecg.stages.rhythm.changes import BOARD, RHYTHM, RHYTHMS, post
from streamecg.utils.arrays import Array

_N, _S, _V, _Q = (LABELS.index(label) for label in "NSVQ")
_AF, _SVT = RHYTHMS.index("AF"), RHYTHMS.index("SVT")

#: What the rhythm needs to know of a detection.
BEAT = np.dtype(
    [
        ("sample", "i8"),
        ("time", "f8"),
        ("interval", "f8"),  # seconds since the last real beat, or 0
        ("label", "i8"),
        ("looks_ventricular", "?"),  # to the labeller, whatever the rhythm has made of it
        ("is_sudden", "?"),  # early, or in a run that began so
        ("is_racing", "?"),  # in such a run, which is still far faster than the rhythm before
        ("oddity", "f4"),
        ("certainty", "f4"),
        ("ventricular", "f4"),  # the probability that the signal around it is VT or VF
        ("noisy", "f4"),  # and that it is artefact
        ("doubtful", "?"),
        ("is_artefact", "?"),
    ],
    align=True,
)


def _layout(intervals: np.dtype[np.void], evidence: object) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("board", BOARD),
            ("watch", alarms.WATCH),
            ("pattern", patterns.PATTERN),
            ("run", svt.RUN),
            ("lethal", ventricular.EPISODE),
            ("episode", af.EPISODE),
            ("intervals", intervals),
            ("evidence", evidence),
            ("is_strict", "?"),  # about ectopic labels. An older model keeps those that it gave.
            ("logit", "f4", (1,)),
            ("scratch", *SCRATCH),
        ],
        align=True,
    )


FOLLOWER = _layout(irregularity.INTERVALS, af.EVIDENCE)
#: The same bytes, with the networks' inputs as vectors.
FOLLOWER_VECTORS = _layout(irregularity.INTERVAL_VECTORS, ("f4", width(af.EVIDENCE)))


@helper
def _post_rhythm(follower: Record, notices: Array, since: int) -> None:
    """A lethal rhythm outranks AF, and that outranks SVT and the patterns of V beats."""
    rhythm = _SVT if follower.run.active else follower.pattern.period
    rhythm = follower.lethal.rhythm or (_AF if follower.episode.active else rhythm)
    post(follower.board, notices, RHYTHM, rhythm, since)


@helper
def _post_lethal(follower: Record, notices: Array, now: int, fs: float, limits: Array) -> None:
    lethal = follower.lethal
    if lethal.rhythm == ventricular.VF:  # what the atria do after an arrest is not known
        follower.episode.active, follower.episode.sum = False, 0.0
    alarms.note_lethal(follower.board, notices, lethal, now, fs, limits)
    _post_rhythm(follower, notices, lethal.since)


@helper
def label_in_rhythm(follower: Record, beat: Record, label: int) -> int:
    """No wave of a ventricular rhythm is a normal beat, and no beat conducted in AF is early."""
    if ventricular.claims(follower.lethal, beat):
        return _V if label == _V or follower.lethal.rhythm == ventricular.VT else _Q
    if label == _V and ventricular.is_conducted(follower.lethal, beat):
        label = _S if beat.is_racing else _N
    if not follower.is_strict:
        return label
    label = svt.label_by_onset(follower.run, beat, label)
    return _N if label == _S and follower.episode.active else label


@helper
def note_first_label(
    follower: Record, notices: Array, beat: Record, fs: float, limits: Array
) -> None:
    watch, board = follower.watch, follower.board
    if beat.doubtful:
        watch.beats = 0
    elif not beat.is_artefact:
        alarms.note_beat(watch, board, notices, beat.sample, fs, limits)
        alarms.note_first_label(watch, board, notices, beat.label == _V, limits)


@helper
def recount(follower: Record, beat: Record) -> None:
    """The last detection has turned out to be artefact, or a beat after all."""
    if beat.is_artefact:
        follower.watch.beats = max(follower.watch.beats - 1, 0)
    else:
        alarms.count_beat(follower.watch, beat.sample)


@helper
def settle(follower: Record, notices: Array, beat: Record, fs: float, limits: Array) -> None:
    """Take a beat whose label will no longer change."""
    sample, is_v = beat.sample, beat.label == _V
    alarms.note_settled_label(follower.watch, follower.board, notices, sample, is_v, limits)
    ventricular.add_beat(follower.lethal, beat)
    _post_lethal(follower, notices, sample, fs, limits)
    svt.add_beat(follower.run, sample, beat.label == _S, fs)
    _post_rhythm(follower, notices, follower.run.since)
    patterns.add_beat(follower.pattern, sample, is_v)
    _post_rhythm(follower, notices, follower.pattern.since)


@helper
def follow_signal(follower: Record, notices: Array, mark: Record, fs: float, limits: Array) -> None:
    """Take a mark of the signal's state, or of a silence."""
    if mark.kind == Kind.STATE:
        ventricular.add_state(follower.lethal, mark, fs)
    elif not follower.lethal.rhythm:
        alarms.note_silence(follower.watch, follower.board, notices, mark, fs, limits)
    else:
        ventricular.add_silence(follower.lethal, mark, fs)
    _post_lethal(follower, notices, mark.sample, fs, limits)


@helper
def interrupt(follower: Record, notices: Array, mark: Record, fs: float, limits: Array) -> None:
    """AF outlasts a gap, since it takes many beats to tell. What is lethal ends only with the
    stream: artefact is what resuscitation looks like."""
    has_ended = mark.kind == Kind.END
    if has_ended:
        alarms.note_end(follower.watch, follower.board, notices, mark.sample, fs, limits)
    alarms.interrupt(follower.watch, follower.board, notices, mark.sample)
    ventricular.interrupt(follower.lethal, mark.sample, has_ended)
    _post_lethal(follower, notices, mark.sample, fs, limits)
    svt.stop(follower.run, mark.sample)
    _post_rhythm(follower, notices, follower.run.since)
    patterns.interrupt(follower.pattern, mark.sample)
    _post_rhythm(follower, notices, follower.pattern.since)


@helper
def follow_atria(
    follower: Record,
    vectors: Record,
    networks: tuple[Network, Network],
    notices: Array,
    beat: Record,
    row: Array,
    opinion: Array,
    ectopic: bool,
) -> bool:
    """Returns whether the networks ran. `ectopic` says if either end of the interval is V."""
    intervals, evidence = follower.intervals, follower.evidence
    interval: Any = np.float32(math.log(clip(beat.interval, 0.1, LONGEST_INTERVAL_SECONDS)))
    if not irregularity.add_interval(intervals, vectors.intervals, interval, ectopic):
        return False
    evidence.early_share += 0.07 * (math.exp(max(opinion[_S], -20.0)) - evidence.early_share)
    if not af.is_due(follower.episode, beat.sample):
        return False
    scratch, logit = follower.scratch, follower.logit
    odds = af.judge_intervals(networks[0], vectors.intervals, scratch, logit)
    af.describe_intervals(intervals, odds, evidence)
    af.describe_atria(row, evidence.clearest_lead)
    forward(networks[1], vectors.evidence[:], scratch, logit)
    if af.weigh(follower.episode, logit[0]):
        _post_rhythm(follower, notices, follower.episode.since)
    return True
