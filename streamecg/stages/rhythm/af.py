"""Weighs the evidence for atrial fibrillation, and dates its start and end.

One network scores the RR intervals. A second adds what the atria show. Page's cumulative sum of
its log-odds decides, and the change is dated to where that sum began to rise.
"""

import math

import numpy as np

from streamecg.numerics.jit import Struct, helper
from streamecg.numerics.network import Network, forward
from streamecg.numerics.vectors import clip, copy
from streamecg.stages.batches import feature_count, feature_dtype
from streamecg.stages.features import ATRIAL_PARTS
from streamecg.stages.rhythm.irregularity import MEASURES
from streamecg.utils.types import Array

#: The networks run once in this many intervals, and speak of the beat `LAG` intervals back.
STRIDE, LAG = 4, 6
#: No single output counts for more than this, so that a burst of noise cannot start an episode.
MAX_ODDS = 4.0
#: The sums of log-odds that start and end an episode.
TO_START, TO_END = 14.0, 20.0
_FAINT = 1e-4
_MEASURES = feature_count(MEASURES)

_ATRIA = feature_dtype(
    ("agreement", ATRIAL_PARTS),
    ("steady", ATRIAL_PARTS),
    ("scatter", ATRIAL_PARTS),
    "similarity",
    "roughness",
    "width",
)
#: What the second network is told.
EVIDENCE = np.dtype(
    [
        ("interval_odds", "f4"),
        ("intervals", "f4", _MEASURES),
        ("history_length", "f4"),
        ("early_share", "f4"),
        ("clearest_lead", _ATRIA),
    ]
)

EPISODE = np.dtype(
    [
        ("active", "i8"),
        ("count", "i8"),
        ("samples", "i8", LAG + STRIDE),  # of the latest beats whose intervals counted
        ("sum", "f8"),
        ("since", "i8"),  # where the sum began to rise
    ]
)


@helper
def _clearness(atria: Struct) -> float:
    total = 0.0
    for part in range(1, ATRIAL_PARTS):
        total += atria.agreement[part]
    return total


@helper
def describe_atria(row: Array, described: Struct) -> None:
    """Describe the lead with the steadiest P wave, since one such lead rules AF out."""
    best, clearest = 0, -math.inf
    for k in range(len(row)):
        if row[k].morphology.weight and _clearness(row[k].atria) > clearest:
            best, clearest = k, _clearness(row[k].atria)
    atria, morphology = row[best].atria, row[best].morphology
    for part in range(ATRIAL_PARTS):
        described.agreement[part] = atria.agreement[part]
        described.steady[part] = math.log(atria.steady[part] + _FAINT)
        described.scatter[part] = math.log(atria.scatter[part] + _FAINT)
    described.similarity = morphology.p_recent_steadiness
    described.roughness = morphology.roughness - morphology.relative_roughness
    described.width = morphology.width - morphology.relative_width


@helper
def interval_odds(network: Network, vectors: Struct, scratch: Array, logit: Array) -> float:
    forward(network, vectors.irregularity[:], scratch, logit)
    return clip(logit[0], -10.0, 10.0)


@helper
def describe_intervals(intervals: Struct, odds: float, evidence: Struct) -> None:
    evidence.interval_odds = odds
    copy(evidence.intervals, intervals.irregularity.averages[_MEASURES : 2 * _MEASURES])
    evidence.history_length = intervals.irregularity.history_length


@helper
def is_due(episode: Struct, sample: int) -> bool:
    """Count a beat with a usable interval, and return whether the networks should run now."""
    if not episode.count:
        episode.since = sample
    episode.samples[episode.count % len(episode.samples)] = sample
    episode.count += 1
    return bool(episode.count > LAG and not episode.count % STRIDE)


@helper
def update_cusum(episode: Struct, odds: float) -> bool:
    """Add log-odds to the sum. Return whether an episode started or ended, at `episode.since`."""
    if not episode.sum and episode.count > LAG + STRIDE:
        back = LAG + STRIDE // 2
        episode.since = episode.samples[(episode.count - 1 - back) % len(episode.samples)]
    against = -odds if episode.active else odds
    episode.sum = max(episode.sum + clip(against, -MAX_ODDS, MAX_ODDS), 0.0)
    if episode.sum < (TO_END if episode.active else TO_START):
        return False
    episode.active, episode.sum = not episode.active, 0.0
    return True
