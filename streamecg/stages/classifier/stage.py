"""The classifier's Python interface and state."""

from collections import defaultdict, deque
from typing import NamedTuple, Protocol

import numpy as np

from streamecg.alarm_limits import ALARMS, AlarmLimits, as_numbers
from streamecg.events import (
    LABELS,
    RELABEL_WINDOW,
    Alarm,
    Beat,
    Event,
    Quality,
    Relabel,
    Rhythm,
    embedding_of,
    from_dict,
    label_event,
    new_beat,
    set_embedding,
    to_stored_dict,
)
from streamecg.models import FeedForward, Model, Recurrent, require_shape
from streamecg.stages import snapshots
from streamecg.stages.batches import Batch, Fault, MarkKind, feature_count
from streamecg.stages.classifier import embedding
from streamecg.stages.classifier.decision import DECISION, STATE, UNCHANGED, decide
from streamecg.stages.classifier.feed_forward import FeedForwardLabeller
from streamecg.stages.classifier.paper import PaperLabeller
from streamecg.stages.classifier.personal import MAX_USER_LABELS, PersonalModel, UserLabel
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.stages.classifier.recurrent import RecurrentLabeller
from streamecg.stages.rhythm.af import EVIDENCE
from streamecg.stages.rhythm.changes import CHANGE, MAX_PER_MARK, RHYTHM, RHYTHMS
from streamecg.stages.rhythm.irregularity import IRREGULARITY
from streamecg.stages.rhythm.tracking import TRACKER, TRACKER_VECTORS
from streamecg.utils.types import Array

_NO_EVIDENCE = np.zeros((0, feature_count(EVIDENCE)), np.float32)
_EMBEDDING_BYTES = np.dtype((np.void, embedding.EMBEDDING.itemsize))
_BEAT, _QUALITY = int(MarkKind.BEAT), int(MarkKind.QUALITY)


class Labeller(Protocol):
    input_dtype: np.dtype[np.void]
    memory: Array

    def predict(self, batch: Batch) -> tuple[Array, Array]: ...


class _KernelOutput(NamedTuple):
    decisions: Array
    described: Array
    changes: Array


def _labeller(model: Model) -> Labeller:
    if isinstance(model.labeller, Recurrent):
        return RecurrentLabeller(model.labeller)
    if isinstance(model.labeller, FeedForward):
        return FeedForwardLabeller(model.labeller)
    return PaperLabeller(model.labeller)


def _change_event(subject: int, value: int, sample: int) -> Event:
    if subject == RHYTHM:
        return Rhythm(sample, RHYTHMS[value])
    return Alarm(sample, ALARMS[subject], bool(value))


class Classifier:
    """Turns one stream's features into events."""

    def __init__(self, model: Model, fs: float, alarms: AlarmLimits | None = None) -> None:
        require_shape("preference", model.preference.shape, (CLASSES,))
        require_shape("irregularity", model.irregularity.shape, (feature_count(IRREGULARITY), 1))
        require_shape("fibrillation", model.fibrillation.shape, (feature_count(EVIDENCE), 1))
        self._model, self._fs, self._basis_id = model, fs, embedding.basis_id_of(model)
        self._labeller = _labeller(model)
        #: The type of a batch's rows.
        self.input_dtype = self._labeller.input_dtype
        self._state, self._tracker = np.zeros(1, STATE), np.zeros(1, TRACKER)
        self._tracker_vectors = self._tracker.view(TRACKER_VECTORS)
        status = self._tracker["status"]
        status["fs"], status["limits"] = fs, as_numbers(alarms or AlarmLimits())
        self._tracker["applies_rhythm_rules"] = model.is_recurrent
        self._state["preference"], self._state["basis_id"] = model.preference, self._basis_id
        # Labels for a stream's first beats, which stay Q until a later one confirms the signal.
        self._held_relabels: deque[Event] = deque(maxlen=RELABEL_WINDOW)
        self._user_labels: dict[int, UserLabel] = {}
        self._personal: PersonalModel | None = None

    def push(self, batch: Batch) -> list[Event]:
        return self._events(self._decide(batch, _NO_EVIDENCE))[0]

    def push_timed(self, batch: Batch) -> list[tuple[int, Event]]:
        """Like `push`, with how many samples had been pushed when each event was known."""
        events, counts = self._events(self._decide(batch, _NO_EVIDENCE))
        known_at = np.repeat(batch.marks["known_at"], np.diff([*counts, len(events)]))
        return list(zip(known_at.tolist(), events, strict=True))

    def trace(self, batch: Batch) -> tuple[list[Event], Array]:
        """Like `push`, with the AF network's inputs at each mark, or NaN where it did not run."""
        evidence = np.full((len(batch.marks), feature_count(EVIDENCE)), np.nan, np.float32)
        return self._events(self._decide(batch, evidence))[0], evidence

    def label(self, beat: Beat, label: str | None) -> Relabel:
        """Learn from a user's label for a beat. None takes an earlier label back."""
        known = self._user_labels.pop(beat.number, None)
        own = embedding_of(beat)
        if own and label and label != "Q" and embedding.parse([own])["basis_id"] == self._basis_id:
            self._user_labels[beat.number] = UserLabel(LABELS.index(label), own)
            if len(self._user_labels) > MAX_USER_LABELS:
                del self._user_labels[next(iter(self._user_labels))]
        if known or beat.number in self._user_labels:
            self._personal = None
        for held in [e for e in self._held_relabels if label and e.sample == beat.sample]:
            self._held_relabels.remove(held)
        if beat.number == self._state["beats"][0] - 1:
            self._state["last"]["label"] = LABELS.index(label or beat.label)
            self._state["last"]["is_artefact"] &= label in (None, "Q")
            self._state["last_is_manual"] = bool(label)
        return label_event(beat, label)

    def snapshot(self) -> snapshots.Snapshot:
        saved = snapshots.save(
            state=self._state, tracker=self._tracker, memory=self._labeller.memory
        )
        saved["held_relabels"] = [to_stored_dict(e, "", self._fs) for e in self._held_relabels]
        saved["user_labels"] = [(number, *label) for number, label in self._user_labels.items()]
        return saved

    def restore(self, snapshot: snapshots.Snapshot) -> None:
        snapshots.load(
            snapshot, state=self._state, tracker=self._tracker, memory=self._labeller.memory
        )
        self._held_relabels = deque(map(from_dict, snapshot["held_relabels"]), RELABEL_WINDOW)
        self._user_labels = {n: UserLabel(label, own) for n, label, own in snapshot["user_labels"]}
        self._personal = None

    def _decide(self, batch: Batch, evidence: Array) -> _KernelOutput:
        marks, (projections, predictions) = batch.marks, self._labeller.predict(batch)
        described = np.zeros((len(marks), 2), embedding.EMBEDDING)
        corrections = np.zeros((len(marks), CLASSES), np.float32)
        if self._user_labels:
            self._personal = self._personal or PersonalModel(
                self._user_labels, self._model.preference
            )
            own = np.zeros(len(marks), embedding.EMBEDDING)
            embedding.describe_all(marks, projections, predictions, self._basis_id, own)
            corrections[:] = self._personal.corrections(own)
        decisions = np.zeros(len(marks), DECISION)
        changes = np.empty(MAX_PER_MARK * len(marks), CHANGE)
        used = decide(
            self._state,
            self._tracker,
            self._tracker_vectors,
            (self._model.irregularity, self._model.fibrillation),
            marks,
            projections,
            predictions,
            corrections,
            decisions,
            described,
            changes,
            evidence,
        )
        return _KernelOutput(decisions, described.view(_EMBEDDING_BYTES), changes[:used])

    def _events(self, decisions: _KernelOutput) -> tuple[list[Event], list[int]]:
        """The events, and how many of them came before each mark."""
        changes: dict[int, list[Event]] = defaultdict(list)
        for index, *change in decisions.changes.tolist():
            changes[index].append(_change_event(*change))
        events: list[Event] = []
        counts, held_relabels, fs = [], self._held_relabels, self._fs
        described = decisions.described[:, 0].tolist()
        for index, decision in enumerate(decisions.decisions.tolist()):
            kind, sample, number, label, probability, interval, contiguous, uncertain = decision[:8]
            counts.append(len(events))
            if kind == _BEAT:
                if decision[9] != UNCHANGED:
                    relabel = Relabel(decision[8], number - 1, LABELS[decision[9]], decision[10])
                    set_embedding(relabel, decisions.described[index, 1].tobytes())
                    held_relabels.append(relabel)
                if held_relabels and not (uncertain and contiguous):
                    events += held_relabels if contiguous else ()
                    held_relabels.clear()
                rr = interval / fs if interval else None
                events.append(
                    new_beat(sample, number, LABELS[label], probability, rr, described[index])
                )
            elif kind == _QUALITY:
                events.append(
                    Quality(sample, not label, Fault(label).name.lower() if label else None)
                )
            if index in changes:
                events += changes[index]
        return events, counts
