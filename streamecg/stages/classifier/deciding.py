"""The classifier's loop: from opinions to labels, and from labels to rhythm."""

import math

import numpy as np

from streamecg.arrays import Array
from streamecg.events import LABELS
from streamecg.numerics.jit import Record, helper, kernel
from streamecg.numerics.network import Network, log_softmax
from streamecg.numerics.vectors import copy
from streamecg.stages.batches import Kind
from streamecg.stages.classifier import traits
from streamecg.stages.classifier.opinion import CLASSES
from streamecg.stages.classifier.rhythm import alarms, following

_S, _V, DOUBTFUL = (LABELS.index(label) for label in "SVQ")
UNCHANGED = -1

STATE = np.dtype(
    [
        ("fs", "f8"),
        ("limits", "f8", 4),
        ("preference", "f4", CLASSES),
        ("tag", "i8"),
        ("beats", "i8"),
        ("last_sample", "i8"),
        ("last_label", "i8"),
        ("last_is_open", "?"),  # the rhythm has yet to be given its settled label
        ("last_is_manual", "?"),
        ("last_correction", "f4", CLASSES),
        ("last_traits", traits.TRAITS),
    ],
    align=True,
)

#: What one mark comes to.
VERDICT = np.dtype(
    [
        ("kind", "i8"),
        ("sample", "i8"),
        ("number", "i8"),
        ("label", "i8"),  # or the fault, for a change of quality
        ("probability", "f8"),
        ("interval", "i8"),  # samples since the last beat, or 0 when there is no RR
        ("revised_label", "i8"),  # of the last beat
        ("revised_probability", "f8"),
    ]
)


@helper
def _choose(state: Record, opinion: Array, correction: Array) -> tuple[int, float]:
    if correction[0] or correction[_S] or correction[_V]:
        for j in range(CLASSES):
            opinion[j] = max(opinion[j], traits.FLOOR) + correction[j]
        log_softmax(opinion)
    best, preference = 0, state.preference
    for j in range(1, CLASSES):
        if opinion[j] + preference[j] > opinion[best] + preference[best]:
            best = j
    return best, round(math.exp(opinion[best]) * 1e4) / 1e4


@helper
def _revise(state: Record, opinion: Array, verdict: Record, revised: Array) -> None:
    revised[0] = state.last_traits
    traits.note_opinion(opinion, revised[0])
    label, verdict.revised_probability = _choose(state, opinion, state.last_correction)
    if label != state.last_label and not state.last_is_manual:
        verdict.revised_label = state.last_label = label


@helper
def _settle(state: Record, follower: Record, notices: Array) -> None:
    if state.last_is_open:
        following.settle(follower, notices, state.last_sample, state.last_label, state.limits)
    state.last_is_open = False


@helper
def _label(state: Record, mark: Record, opinion: Array, correction: Array, verdict: Record) -> None:
    label, verdict.probability = _choose(state, opinion, correction)
    verdict.label, verdict.number = DOUBTFUL if mark.doubtful else label, state.beats
    state.beats += 1
    state.last_sample, state.last_label = mark.sample, verdict.label
    state.last_is_open, state.last_is_manual = True, False
    copy(state.last_correction, correction)


@kernel
def decide(
    states: Array,
    followers: Array,
    follower_vectors: Array,
    networks: tuple[Network, Network],
    marks: Array,
    projections: Array,
    opinions: Array,
    corrections: Array,
    verdicts: Array,
    described: Array,
    notices: Array,
    evidence: Array,
) -> int:
    """Fill a verdict for each mark, and return the number of notices.

    `described` gets two traits a mark: its beat's, and the last beat's with the second opinion.
    `evidence`, unless it is empty, gets the inputs of the AF network wherever that ran.
    """
    state, follower = states[0], followers[0]
    board, watch, limits = follower.board, follower.watch, state.limits
    board.used = 0
    for i in range(len(marks)):
        mark, verdict, opinion = marks[i], verdicts[i], opinions[i]
        board.mark, verdict.kind, verdict.sample = i, mark.kind, mark.sample
        verdict.label, verdict.revised_label = mark.fault, UNCHANGED
        if mark.kind == Kind.SILENCE:
            alarms.note_silence(watch, board, notices, mark.sample, state.fs, limits)
            continue
        is_beat = mark.kind == Kind.BEAT
        unbroken = is_beat and not mark.follows_gap
        if unbroken:
            verdict.interval = mark.sample - state.last_sample
            _revise(state, opinion.second, verdict, described[i, 1:])
        _settle(state, follower, notices)
        if not unbroken:
            following.interrupt(follower, notices, mark.sample)
        if not is_beat:
            continue
        follows_v = state.last_label == _V
        traits.describe(projections[i], opinion.first, state.tag, described[i, 0])
        state.last_traits = described[i, 0]
        _label(state, mark, opinion.first, corrections[i], verdict)
        if mark.doubtful:
            watch.beats = 0
            continue
        alarms.note_beat(watch, board, notices, mark.sample, state.fs, limits)
        alarms.note_first_label(watch, board, notices, verdict.label == _V, limits)
        ectopic, row, vectors = (
            follows_v or verdict.label == _V,
            projections[i],
            follower_vectors[0],
        )
        judged = unbroken and following.follow_atria(
            follower, vectors, networks, notices, mark, row, opinion.first, ectopic
        )
        if judged and len(evidence):
            copy(evidence[i], vectors.evidence)
    return int(board.used)
