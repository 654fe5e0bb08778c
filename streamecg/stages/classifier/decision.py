"""The classifier's loop, which turns predictions into labels and feeds the rhythm tracker."""

import math

import numpy as np

from streamecg.events import LABELS
from streamecg.models import RhythmNetwork
from streamecg.numerics.jit import Struct, helper, kernel
from streamecg.numerics.network import Network, log_softmax
from streamecg.numerics.vectors import copy
from streamecg.stages.batches import MarkKind, SignalState, feature_count
from streamecg.stages.classifier import embedding
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.stages.rhythm import af, network, revisions, svt, tracking
from streamecg.utils.types import Array

_N, _S, _V, _Q = (LABELS.index(label) for label in "NSVQ")
UNCHANGED = -1
#: A V beat is labelled Q if it is more likely than this to be artefact.
_MAX_ARTEFACT = 0.25
#: A V beat that lies in artefact, or whose QRS is cut off, must be this probable to stay V.
_SURE = 0.9

STATE = np.dtype(
    [
        ("preference", "f4", CLASSES),
        ("basis_id", "i8"),
        ("beats", "i8"),
        ("last", tracking.BEAT),  # the last detection, which may have been artefact
        ("last_peak", "f8"),  # in samples, with their fraction
        ("real_peak", "f8"),  # of the last beat that was no artefact, unless a gap followed
        ("real_time", "f8"),
        ("has_real", "?"),
        ("real_is_v", "?"),
        ("last_is_provisional", "?"),  # the rhythm tracker still awaits its final label
        ("last_is_manual", "?"),
        ("last_correction", "f4", CLASSES),
        ("last_embedding", embedding.EMBEDDING),
    ],
    align=True,
)
#: What the classifier decides for one of the segmenter's marks.
DECISION = np.dtype(
    [
        ("kind", "i8"),
        ("slot", "i8"),
        ("sample", "i8"),
        ("number", "i8"),
        ("label", "i8"),  # or the fault, for a change of quality
        ("probability", "f8"),
        ("rr", "f8"),  # seconds since the last beat, or 0 when there is no RR
        ("contiguous", "?"),
        ("uncertain", "?"),
        ("embedding", embedding.EMBEDDING),
        ("beat_kind", "i8"),
        ("revised_kind", "i8"),
        ("revised_sample", "i8"),  # of the last beat
        ("revised_label", "i8"),
        ("revised_probability", "f8"),
        ("revised_embedding", embedding.EMBEDDING),
    ]
)
#: For training: the second AF network's inputs, and the rhythm network's other than lead features.
TRACE = np.dtype([("af", "f4", feature_count(af.EVIDENCE)), ("beat", network.BEAT_EVIDENCE)])


@helper
def _choose(state: Struct, log_proba: Array, correction: Array) -> tuple[int, float]:
    if correction[0] or correction[_S] or correction[_V]:
        for j in range(CLASSES):
            log_proba[j] = max(log_proba[j], embedding.FLOOR) + correction[j]
        log_softmax(log_proba)
    best, preference = 0, state.preference
    for j in range(1, CLASSES):
        if log_proba[j] + preference[j] > log_proba[best] + preference[best]:
            best = j
    return best, math.exp(log_proba[best])


@helper
def _label(
    state: Struct,
    tracker: Struct,
    log_proba: Array,
    artefact: float,
    correction: Array,
    beat: Struct,
) -> float:
    """Label the beat, in the light of the rhythm that it falls in. Returns the probability."""
    label, probability = _choose(state, log_proba, correction)
    beat.is_artefact, beat.looks_ventricular = artefact > 0.5, label == _V
    beat.own_label = label
    beat.label = _Q if beat.is_artefact else tracking.label_in_rhythm(tracker, beat, label)
    if beat.label != label and beat.label != _Q:  # the rhythm changed the label: count both classes
        probability = min(probability + math.exp(log_proba[beat.label]), 1.0)
    unsure = artefact > _MAX_ARTEFACT or (beat.noisy > 0.5 and probability < _SURE)
    if beat.label == _V and unsure and tracker.applies_rhythm_rules and not tracker.lethal.rhythm:
        beat.label = _Q
    return round(probability * (1 - artefact) * 1e4) / 1e4


@helper
def _is_clear_from_half(tracker: Struct, beat: Struct, probability: float) -> bool:
    """Tell if a cut-off beat keeps its label. Half a QRS always looks abnormal."""
    is_sure_v = beat.label == _V and beat.is_sudden and probability > _SURE
    return bool(beat.label == _N or (is_sure_v and tracker.applies_rhythm_rules))


@helper
def _revise(state: Struct, tracker: Struct, prediction: Struct, decision: Struct) -> None:
    last, before = state.last, state.last.label
    decision.revised_embedding = state.last_embedding
    embedding.set_log_proba(prediction.second, decision.revised_embedding)
    if state.last_is_manual:
        return
    was_artefact = last.is_artefact
    decision.revised_probability = last.probability = _label(
        state, tracker, prediction.second, prediction.artefact[1], state.last_correction, last
    )
    if last.label != before:
        tracking.settle_kind(tracker, last, False)
        decision.revised_sample, decision.revised_label = last.sample, last.label
        decision.revised_kind = last.kind
    else:
        revisions.remember(tracker.recent, last, bool(tracker.lethal.rhythm) or last.uncertain)
    if last.is_artefact != was_artefact and not last.uncertain:
        tracking.recount(tracker, last)


@helper
def _finalise_last(state: Struct, tracker: Struct, changes: Array) -> None:
    last = state.last
    if state.last_is_provisional and not last.is_artefact:
        tracking.finalise_beat(tracker, changes, last)
        state.has_real, state.real_peak, state.real_time = True, state.last_peak, last.time
        state.real_is_v = last.label == _V
    state.last_is_provisional = False


@helper
def _start_beat(
    state: Struct, tracker: Struct, mark: Struct, row: Array, correction: Array
) -> None:
    beat = state.last
    beat.sample, beat.time, beat.uncertain = mark.sample, mark.time, mark.uncertain
    state.last_peak = mark.sample + float(mark.fraction)
    beat.interval = mark.time - state.real_time if state.has_real else 0.0
    beat.novelty, beat.logit = row[0].timing.novelty, mark.logit
    svt.describe_onset(row[0].timing, tracker.recent, beat)
    beat.ventricular = mark.states[SignalState.VT.value] + mark.states[SignalState.VF.value]
    beat.noisy = mark.states[SignalState.ARTEFACT.value]
    state.last_is_provisional, state.last_is_manual = True, False
    copy(state.last_correction, correction)


@helper
def _end_last_beat(
    state: Struct,
    tracker: Struct,
    mark: Struct,
    prediction: Struct,
    decision: Struct,
    changes: Array,
) -> None:
    """Give the last beat its final label, now that a beat or a gap has followed it."""
    decision.contiguous = mark.kind == MarkKind.BEAT and not mark.follows_gap
    if decision.contiguous:
        last = state.last
        last.noisy = max(last.noisy, mark.states[SignalState.ARTEFACT.value])  # artefact shows late
        _revise(state, tracker, prediction, decision)
    _finalise_last(state, tracker, changes)
    if not decision.contiguous:
        state.has_real = False
        tracking.interrupt(tracker, changes, mark)


@helper
def _label_beat(
    state: Struct,
    tracker: Struct,
    mark: Struct,
    row: Array,
    prediction: Struct,
    correction: Array,
    decision: Struct,
) -> None:
    beat = state.last
    embedding.describe(row, prediction.first, state.basis_id, decision.embedding)
    state.last_embedding = decision.embedding
    decision.probability = beat.probability = _label(
        state, tracker, prediction.first, prediction.artefact[0], correction, beat
    )
    unclear = mark.uncertain or (
        mark.is_cut_off and not _is_clear_from_half(tracker, beat, decision.probability)
    )
    beat.label = decision.label = _Q if unclear else beat.label
    tracking.settle_kind(tracker, beat, False)
    decision.number, decision.uncertain, decision.beat_kind = state.beats, mark.uncertain, beat.kind
    state.beats += 1
    if state.has_real and not beat.is_artefact:
        decision.rr = (state.last_peak - state.real_peak) / tracker.status.fs


@kernel
def decide(
    tables: tuple[Array, Array, Array],
    networks: tuple[Network, Network, RhythmNetwork],
    marks: Array,
    projections: Array,
    predictions: Array,
    corrections: Array,
    decisions: Array,
    changes: Array,
    works: Array,
    trace: Array,
) -> int:
    """Fill a decision for each mark, and return the number of changes of rhythm and alarms.

    `corrections` has a row for each mark, or one for them all. `trace`, unless it is empty, gets
    a `TRACE` for each beat.
    """
    (states, trackers, tracker_vectors), used = tables, 0
    work = works[0]
    for i in range(len(marks)):
        mark, row, prediction, decision = marks[i], projections[i], predictions[i], decisions[i]
        state, tracker, vectors = states[mark.slot], trackers[mark.slot], tracker_vectors[mark.slot]
        tracker.status.mark, tracker.status.used = i, used
        decision.kind, decision.slot, decision.sample = mark.kind, mark.slot, mark.sample
        decision.label, decision.revised_label = mark.fault, UNCHANGED
        if mark.kind == MarkKind.SILENCE or mark.kind == MarkKind.STATE:
            tracking.track_signal(tracker, changes, mark)
        elif mark.kind == MarkKind.INTERVALS:
            tracking.track_intervals(tracker, changes, mark)
        elif mark.kind < MarkKind.INTERVALS:
            _end_last_beat(state, tracker, mark, prediction, decision, changes)
        if mark.kind == MarkKind.BEAT:
            beat, correction = state.last, corrections[min(i, len(corrections) - 1)]
            _start_beat(state, tracker, mark, row, correction)
            tracking.track_rhythm(tracker, networks[2], changes, beat, row, prediction, work)
            if len(trace):
                trace[i].beat = tracker.network.evidence
            _label_beat(state, tracker, mark, row, prediction, correction, decision)
            tracking.note_first_label(tracker, changes, beat)
            if decision.rr and not mark.uncertain:
                ectopic = state.real_is_v or beat.label == _V
                scored = tracking.track_af(
                    tracker, vectors, networks, changes, beat, row, prediction.first, ectopic, work
                )
                if scored and len(trace):
                    copy(trace[i].af, vectors.evidence)
        used = tracker.status.used
    return used
