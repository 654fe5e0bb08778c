"""The classifier's Python interface and state."""

from collections.abc import Collection
from typing import Protocol, Self

import numpy as np

from streamecg.alarm_limits import ALARMS, AlarmLimits, as_numbers
from streamecg.event_dicts import from_dict, to_stored_dict
from streamecg.events import LABELS, REVISION_WINDOW, Beat, Event, Relabel, label_event, new_beat
from streamecg.models import FeedForward, Model, Recurrent, RhythmNetwork, require_shape
from streamecg.models.estimator import Estimator
from streamecg.numerics.jit import DirectCall
from streamecg.stages.batches import Batch, feature_count, row_reader
from streamecg.stages.classifier import embedding
from streamecg.stages.classifier.decision import DECISION, STATE, TRACE, decide
from streamecg.stages.classifier.estimator import EstimatorLabeller
from streamecg.stages.classifier.feed_forward import FeedForwardLabeller
from streamecg.stages.classifier.output import (
    AnyBeat,
    BeatMaker,
    HeldRelabels,
    Output,
    hold_relabels,
    to_events,
)
from streamecg.stages.classifier.paper import PaperLabeller
from streamecg.stages.classifier.personal import UserLabel, UserLabels
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.stages.classifier.recurrent import RecurrentLabeller
from streamecg.stages.failures import Guard, no_guard
from streamecg.stages.rhythm import network
from streamecg.stages.rhythm.af import EVIDENCE
from streamecg.stages.rhythm.changes import CHANGE, MAX_PER_MARK, RHYTHM, RHYTHMS
from streamecg.stages.rhythm.irregularity import IRREGULARITY
from streamecg.stages.rhythm.tracking import TRACKER, TRACKER_VECTORS, WORK
from streamecg.stages.state_table import Snapshot, StateTable
from streamecg.utils.types import Array

_read_decisions = row_reader(DECISION)
_NO_TRACE = np.zeros(0, TRACE)
_NO_CORRECTIONS = np.zeros((1, CLASSES), np.float32)


class Labeller(Protocol):
    input_dtype: np.dtype[np.void]
    #: How many float32 values the labeller keeps for each stream.
    memory_size: int

    def predict(self, batch: Batch, memories: Array) -> tuple[Array, Array]: ...


def _labeller(model: Model, guard: Guard) -> Labeller:
    if isinstance(model.labeller, Recurrent):
        return RecurrentLabeller(model.labeller)
    if isinstance(model.labeller, FeedForward):
        return FeedForwardLabeller(model.labeller)
    if isinstance(model.labeller, Estimator):
        return EstimatorLabeller(model.labeller, guard)
    return PaperLabeller(model.labeller, guard)


def _rhythm_network(model: Model) -> RhythmNetwork:
    """Return the rhythm network, or a placeholder for `decide` if the model has none."""
    if not model.rhythm:
        return RhythmNetwork(*[model.irregularity] * len(RhythmNetwork._fields))
    for name, part in model.rhythm._asdict().items():
        found = tuple(part.widths.tolist()) if name.startswith("from_") else part.shape
        require_shape(f"rhythm network's {name}", found, network.SHAPES[name])
    return model.rhythm


class Classifier:
    """Turns features into events."""

    def __init__(self, model: Model, guard: Guard = no_guard) -> None:
        require_shape("preference", model.preference.shape, (CLASSES,))
        require_shape("irregularity", model.irregularity.shape, (feature_count(IRREGULARITY), 1))
        require_shape("fibrillation", model.fibrillation.shape, (feature_count(EVIDENCE), 1))
        self._model, self._guard, self._basis_id = model, guard, embedding.basis_id_of(model)
        self._networks = model.irregularity, model.fibrillation, _rhythm_network(model)
        self._work = np.zeros(1, WORK)
        self._labeller = _labeller(model, guard)
        #: The type of a batch's rows.
        self.input_dtype = self._labeller.input_dtype
        self._table = StateTable(
            state=STATE, tracker=TRACKER, memory=(np.float32, (self._labeller.memory_size,))
        )
        self._decide, self._changes = DirectCall(decide), np.empty(0, CHANGE)
        # These two dicts have entries only for the few streams that need them.
        self._held_relabels: HeldRelabels = {}
        self._user_labels: dict[int, UserLabels] = {}

    def open(self, fs: float, alarms: AlarmLimits | None = None, slot: int = 0) -> Self:
        """Start a new stream in this slot."""
        self._table.clear(slot)
        states, trackers, self._memories = self._table.arrays
        self._states = states, trackers, trackers.view(TRACKER_VECTORS)
        state, tracker = states[slot], trackers[slot]
        state["preference"], state["basis_id"] = self._model.preference, self._basis_id
        tracker["status"]["fs"] = fs
        self.set_limits(alarms or AlarmLimits(), slot)
        tracker["applies_rhythm_rules"] = self._model.is_recurrent
        tracker["has_network"] = bool(self._model.rhythm)
        self._held_relabels.pop(slot, None)
        self._user_labels.pop(slot, None)
        return self

    def inherit(self, ongoing: Collection[str], slot: int = 0) -> None:
        """Carry on the `ongoing` rhythm and alarms, reported before the stream's state was lost."""
        inherited = self._states[1][slot]["status"]["inherited"]
        inherited[:RHYTHM] = [alarm in ongoing for alarm in ALARMS]
        inherited[RHYTHM] = next((k for k, name in enumerate(RHYTHMS) if name in ongoing), 0)

    def set_limits(self, alarms: AlarmLimits, slot: int = 0) -> None:
        self._states[1][slot]["status"]["limits"] = as_numbers(alarms)

    def push(self, batch: Batch) -> list[Event]:
        return self.classify(batch, new_beat).events

    def classify(
        self, batch: Batch, make_beat: BeatMaker[AnyBeat], trace: Array = _NO_TRACE
    ) -> Output[AnyBeat]:
        """Like `push`, with beats of the caller's type, and which mark gave each event."""
        marks, (projections, predictions) = batch[0], self._labeller.predict(batch, self._memories)
        corrections = _NO_CORRECTIONS
        if self._user_labels:
            corrections = self._corrections(marks, projections, predictions)
        if len(self._changes) < MAX_PER_MARK * len(marks):
            self._changes = np.empty(MAX_PER_MARK * len(marks), CHANGE)
        packed = bytearray(len(marks) * DECISION.itemsize)
        used = self._decide.call(
            self._states,
            self._networks,
            marks,
            projections,
            predictions,
            corrections,
            np.ndarray(len(marks), DECISION, packed),
            self._changes,
            self._work,
            trace,
        )
        changes = self._changes[:used].tolist() if used else []
        return to_events(marks, _read_decisions(packed), changes, self._held_relabels, make_beat)

    def trace(self, batch: Batch) -> tuple[list[Event], Array]:
        """Like `push`, with a `TRACE` for each mark. It is NaN where a network did not run."""
        trace = np.full(len(batch.marks), np.nan, TRACE)
        return self.classify(batch, new_beat, trace).events, trace

    def label(self, beat: Beat, label: str | None, slot: int = 0) -> Relabel:
        """Learn from a user's label for a beat. None takes an earlier label back."""
        labels = self._user_labels.pop(slot, UserLabels({}))
        labels.update(beat, label, self._basis_id)
        if labels.by_number:
            self._user_labels[slot] = labels
        if label and (held := self._held_relabels.get(slot)):
            self._held_relabels[slot] = hold_relabels(e for e in held if e.sample != beat.sample)
        state, recent = self._states[0][slot], self._states[1][slot]["recent"]
        if 0 < state["beats"] - beat.number <= REVISION_WINDOW:
            recent["beats"][beat.number % REVISION_WINDOW]["is_fixed"] = True
        if beat.number == state["beats"] - 1:
            state["last"]["label"] = LABELS.index(label or beat.label)
            state["last"]["is_artefact"] &= label in (None, "Q")
            state["last_is_manual"] = bool(label)
        return label_event(beat, label)

    def snapshot(self, slot: int = 0) -> Snapshot:
        saved, labels = self._table.save(slot), self._user_labels.get(slot, UserLabels({}))
        held = self._held_relabels.get(slot, ())
        saved["held_relabels"] = [to_stored_dict(event, "", fs=1) for event in held]
        saved["user_labels"] = [(number, *label) for number, label in labels.by_number.items()]
        return saved

    def restore(self, snapshot: Snapshot, slot: int = 0) -> None:
        """Restore a stream into a slot that has just been opened."""
        self._table.load(snapshot, slot)
        if held := snapshot["held_relabels"]:
            self._held_relabels[slot] = hold_relabels(map(from_dict, held))
        if labels := snapshot["user_labels"]:
            self._user_labels[slot] = UserLabels({n: UserLabel(c, own) for n, c, own in labels})

    def _corrections(self, marks: Array, projections: Array, predictions: Array) -> Array:
        """What users' labels add to the log-probabilities of each mark."""
        corrections = np.zeros((len(marks), CLASSES), np.float32)
        for slot in self._user_labels.keys() & marks["slot"].tolist():
            rows = np.flatnonzero(marks["slot"] == slot)
            own = np.zeros(len(rows), embedding.EMBEDDING)
            embedding.describe_some(rows, marks, projections, predictions, self._basis_id, own)
            with self._guard(slot):
                corrections[rows] = self._user_labels[slot].corrections(own, self._model.preference)
        return corrections
