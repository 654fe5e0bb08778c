"""The first opinion of a beat, and what the reviser is told about it."""

import math

import numpy as np

from streamecg.numerics.jit import Record, helper
from streamecg.numerics.network import Network, forward, log_softmax
from streamecg.numerics.vectors import clip, copy
from streamecg.stages.batches import feature_record, width
from streamecg.stages.features import BEAT_FEATURES, FORM, TIMING
from streamecg.utils.arrays import Array

#: N, S and V.
CLASSES = 3
#: What a labeller says of a mark that is a beat, as log-probabilities of the classes.
OPINION = np.dtype(
    [
        ("first", "f4", CLASSES),
        ("second", "f4", CLASSES),  # of the beat before, now that this one is known
        ("artefact", "f4", 2),  # the first and second probability that it was no beat at all
    ]
)
#: The features that are not a lead's own coefficients, which lead a projection's vector.
SUMMARY = width(TIMING) + width(FORM)
ODDS_LIMIT = 10.0

#: Pairs are for S and V, and odds are log-odds against N.
REVIEW = feature_record(
    ("odds", 2),
    ("chances", 2),
    ("boldest_lead", 2),
    "concentration",
    ("last_chances", 2),
    ("second_last_chances", 2),
    ("usual_chances", 2),
    ("summary", SUMMARY),
    ("next_chances", 2),
    ("next_over_earlier", 2),
    "next_over_short_median",
    "next_over_sinus",
    "next_oddity",
    "next_step_surprise",
    "next_run_length",
    "next_p_like_sinus",
    "next_p_like_last",
    "next_distance",
)


@helper
def total_weight(row: Array) -> float:
    total = 0.0
    for k in range(len(row)):
        total += row[k].form.weight
    return total


@helper
def form_opinion(
    network: Network, row: Array, vectors: Array, state: Record, review: Record, opinion: Array
) -> None:
    """Fill `opinion`, all zeros, with the leads' log-probabilities averaged by their weights."""
    logits = state.logits
    total = total_weight(row)
    for j in range(CLASSES - 1):
        review.boldest_lead[j] = -ODDS_LIMIT
    for k in range(len(row)):
        share = row[k].form.weight / total
        if not share:
            continue
        forward(network, vectors[k, :BEAT_FEATURES], state.scratch, logits)
        for j in range(CLASSES):
            opinion[j] += share * logits[j]
        for j in range(CLASSES - 1):
            odds = logits[j + 1] - logits[0]
            review.boldest_lead[j] = clip(odds, review.boldest_lead[j], ODDS_LIMIT)
        for i in range(SUMMARY):
            review.summary[i] += share * vectors[k, i]
        review.concentration += share * share
    log_softmax(opinion)
    for j in range(CLASSES - 1):
        review.odds[j] = clip(opinion[j + 1] - opinion[0], -ODDS_LIMIT, ODDS_LIMIT)
        review.chances[j] = math.exp(max(opinion[j + 1], -30.0))


@helper
def link(earlier: Record, later: Record, row: Array) -> None:
    """Tell two neighbouring beats' reviews about each other. `row` is the later beat's."""
    copy(later.last_chances, earlier.chances)
    copy(later.second_last_chances, earlier.last_chances)
    for j in range(CLASSES - 1):
        later.usual_chances[j] = 0.95 * earlier.usual_chances[j] + 0.05 * earlier.chances[j]

    timing = row[0].timing
    copy(earlier.next_chances, later.chances)
    copy(earlier.next_over_earlier, timing.over_earlier[:2])
    earlier.next_over_short_median = timing.over_short_median
    earlier.next_over_sinus = timing.over_sinus
    earlier.next_oddity = timing.oddity
    earlier.next_step_surprise = timing.step_surprise
    earlier.next_run_length = timing.run_length
    total = total_weight(row)
    for k in range(len(row)):
        form = row[k].form
        earlier.next_p_like_sinus += form.weight / total * form.p_like_sinus[1]
        earlier.next_p_like_last += form.weight / total * form.p_like_last
        earlier.next_distance += form.weight / total * form.last_beat_distance
