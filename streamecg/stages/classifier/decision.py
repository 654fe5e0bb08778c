"""The classifier's loop: from opinions to labels, and from labels to rhythm."""

import math

import numpy as np

from streamecg.alarm_limits import ALARMS
from streamecg.events import LABELS
from streamecg.numerics.jit import Record, helper, kernel
from streamecg.numerics.network import Network, log_softmax
from streamecg.numerics.vectors import copy
from streamecg.stages.batches import Kind, State
from streamecg.stages.classifier import embedding
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.stages.rhythm import svt, tracker
from streamecg.utils.arrays import Array

_N, _S, _V, _Q = (LABELS.index(label) for label in "NSVQ")
UNCHANGED = -1
#: A V is Q if it is more likely than this to be artefact.
_MOST_ARTEFACT = 0.25
#: One that lies in artefact, or is cut off, must be this probable.
_SURE = 0.9

STATE = np.dtype(
    [
        ("fs", "f8"),
        ("limits", "f8", len(ALARMS)),
        ("preference", "f4", CLASSES),
        ("tag", "i8"),
        ("beats", "i8"),
        ("last", tracker.BEAT),  # the last detection, which may have been artefact
        ("real_sample", "i8"),  # the last beat that was not, if there has been no gap since
        ("real_time", "f8"),
        ("has_real", "?"),
        ("real_is_v", "?"),
        ("last_is_open", "?"),  # the rhythm has yet to be given its settled label
        ("last_is_manual", "?"),
        ("last_correction", "f4", CLASSES),
        ("last_traits", embedding.TRAITS),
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
        ("unbroken", "?"),
        ("doubtful", "?"),
        ("revised_sample", "i8"),  # of the last beat
        ("revised_label", "i8"),
        ("revised_probability", "f8"),
    ]
)


@helper
def _choose(state: Record, opinion: Array, correction: Array) -> tuple[int, float]:
    if correction[0] or correction[_S] or correction[_V]:
        for j in range(CLASSES):
            opinion[j] = max(opinion[j], embedding.FLOOR) + correction[j]
        log_softmax(opinion)
    best, preference = 0, state.preference
    for j in range(1, CLASSES):
        if opinion[j] + preference[j] > opinion[best] + preference[best]:
            best = j
    return best, math.exp(opinion[best])


@helper
def _label(
    state: Record,
    follower: Record,
    opinion: Array,
    artefact: float,
    correction: Array,
    beat: Record,
) -> float:
    """Label the beat, in the light of the rhythm that it falls in. Returns the probability."""
    label, probability = _choose(state, opinion, correction)
    beat.is_artefact, beat.looks_ventricular = artefact > 0.5, label == _V
    beat.label = _Q if beat.is_artefact else tracker.label_in_rhythm(follower, beat, label)
    if beat.label != label and beat.label != _Q:  # the rhythm has made the two classes one
        probability = min(probability + math.exp(opinion[beat.label]), 1.0)
    unsure = artefact > _MOST_ARTEFACT or (beat.noisy > 0.5 and probability < _SURE)
    if beat.label == _V and unsure and follower.is_strict and not follower.lethal.rhythm:
        beat.label = _Q
    return round(probability * (1 - artefact) * 1e4) / 1e4


@helper
def _is_clear_from_half(follower: Record, beat: Record, probability: float) -> bool:
    """Half a complex looks like no normal one, so an ectopic label needs more to go on."""
    is_sure_v = beat.label == _V and beat.is_sudden and probability > _SURE
    return bool(beat.label == _N or (is_sure_v and follower.is_strict))


@helper
def _revise(
    state: Record, follower: Record, opinion: Record, verdict: Record, revised: Array
) -> None:
    last, before = state.last, state.last.label
    revised[0] = state.last_traits
    embedding.note_opinion(opinion.second, revised[0])
    if state.last_is_manual:
        return
    was_artefact = last.is_artefact
    verdict.revised_probability = _label(
        state, follower, opinion.second, opinion.artefact[1], state.last_correction, last
    )
    if last.label != before:
        verdict.revised_sample, verdict.revised_label = last.sample, last.label
    if last.is_artefact != was_artefact and not last.doubtful:
        tracker.recount(follower, last)


@helper
def _settle(state: Record, follower: Record, notices: Array) -> None:
    last = state.last
    if state.last_is_open and not last.is_artefact:
        tracker.settle(follower, notices, last, state.fs, state.limits)
        state.has_real, state.real_sample, state.real_time = True, last.sample, last.time
        state.real_is_v = last.label == _V
    state.last_is_open = False


@helper
def _open(state: Record, mark: Record, row: Array, correction: Array) -> None:
    beat = state.last
    beat.sample, beat.time, beat.doubtful = mark.sample, mark.time, mark.doubtful
    beat.interval = mark.time - state.real_time if state.has_real else 0.0
    beat.oddity, beat.certainty = row[0].timing.oddity, mark.certainty
    svt.describe_onset(row[0].timing, beat)
    beat.ventricular = mark.states[State.VT.value] + mark.states[State.VF.value]
    beat.noisy = mark.states[State.ARTEFACT.value]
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
    board, beat, limits = follower.board, state.last, state.limits
    board.used = 0
    for i in range(len(marks)):
        mark, verdict, opinion = marks[i], verdicts[i], opinions[i]
        board.mark, verdict.kind, verdict.sample = i, mark.kind, mark.sample
        verdict.label, verdict.revised_label = mark.fault, UNCHANGED
        if mark.kind == Kind.SILENCE or mark.kind == Kind.STATE:
            tracker.follow_signal(follower, notices, mark, state.fs, limits)
            continue
        is_beat = mark.kind == Kind.BEAT
        verdict.unbroken, verdict.doubtful = is_beat and not mark.follows_gap, mark.doubtful
        if verdict.unbroken:
            beat.noisy = max(beat.noisy, mark.states[State.ARTEFACT.value])  # it is seen late
            _revise(state, follower, opinion, verdict, described[i, 1:])
        _settle(state, follower, notices)
        if not verdict.unbroken:
            state.has_real = False
            tracker.interrupt(follower, notices, mark, state.fs, limits)
        if not is_beat:
            continue

        embedding.describe(projections[i], opinion.first, state.tag, described[i, 0])
        state.last_traits = described[i, 0]
        _open(state, mark, projections[i], corrections[i])
        verdict.probability = _label(
            state, follower, opinion.first, opinion.artefact[0], corrections[i], beat
        )
        unclear = mark.doubtful or (
            mark.is_cut_off and not _is_clear_from_half(follower, beat, verdict.probability)
        )
        beat.label = verdict.label = _Q if unclear else beat.label
        verdict.number = state.beats
        state.beats += 1
        if state.has_real and not beat.is_artefact:
            verdict.interval = mark.sample - state.real_sample
        tracker.note_first_label(follower, notices, beat, state.fs, limits)
        if mark.doubtful or not verdict.interval:
            continue
        ectopic, vectors = state.real_is_v or beat.label == _V, follower_vectors[0]
        judged = tracker.follow_atria(
            follower, vectors, networks, notices, beat, projections[i], opinion.first, ectopic
        )
        if judged and len(evidence):
            copy(evidence[i], vectors.evidence)
    return int(board.used)
