"""The classifier as an object."""

from collections import defaultdict, deque
from typing import NamedTuple, Protocol

import numpy as np

from streamecg.alarm_limits import ALARMS, AlarmLimits, as_numbers
from streamecg.events import (
    LABELS,
    RELABEL_REACH,
    Alarm,
    Beat,
    Event,
    Quality,
    Relabel,
    Rhythm,
    from_record,
    label_event,
    new_beat,
    set_traits,
    to_full_record,
    traits_of,
)
from streamecg.models import FeedForward, Model, Recurrent, require_shape
from streamecg.stages import snapshots
from streamecg.stages.batches import Batch, Fault, Kind, width
from streamecg.stages.classifier import embedding
from streamecg.stages.classifier.decision import STATE, UNCHANGED, VERDICT, decide
from streamecg.stages.classifier.feed_forward import FeedForwardLabeller
from streamecg.stages.classifier.personal import MOST_LESSONS, Lesson, PersonalModel
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.stages.classifier.recurrent import RecurrentLabeller
from streamecg.stages.rhythm.af import EVIDENCE
from streamecg.stages.rhythm.changes import MOST_A_MARK, NOTICE, RHYTHM, RHYTHMS
from streamecg.stages.rhythm.irregularity import IRREGULARITY
from streamecg.stages.rhythm.tracker import FOLLOWER, FOLLOWER_VECTORS
from streamecg.utils.arrays import Array

_NO_EVIDENCE = np.zeros((0, width(EVIDENCE)), np.float32)
_TRAITS_BYTES = np.dtype((np.void, embedding.TRAITS.itemsize))
_BEAT, _QUALITY = int(Kind.BEAT), int(Kind.QUALITY)


class Labeller(Protocol):
    takes: np.dtype[np.void]
    memory: Array

    def opine(self, batch: Batch) -> tuple[Array, Array]: ...


class _Decisions(NamedTuple):
    verdicts: Array
    described: Array
    notices: Array


def _labeller(model: Model) -> Labeller:
    if isinstance(model.labeller, Recurrent):
        return RecurrentLabeller(model.labeller)
    if isinstance(model.labeller, FeedForward):
        return FeedForwardLabeller(model.labeller)
    from streamecg.stages.papers.labeller import PaperLabeller

    return PaperLabeller(model.labeller)


def _notice(subject: int, value: int, sample: int) -> Event:
    if subject == RHYTHM:
        return Rhythm(sample, RHYTHMS[value])
    return Alarm(sample, ALARMS[subject], bool(value))


class Classifier:
    """Turns one stream's features into events."""

    def __init__(self, model: Model, fs: float, alarms: AlarmLimits | None = None) -> None:
        require_shape("preference", model.preference.shape, (CLASSES,))
        require_shape("irregularity", model.irregularity.shape, (width(IRREGULARITY), 1))
        require_shape("fibrillation", model.fibrillation.shape, (width(EVIDENCE), 1))
        self._model, self._fs, self._tag = model, fs, embedding.tag_of(model)
        self._labeller = _labeller(model)
        #: The type of a batch's rows.
        self.takes = self._labeller.takes
        self._state, self._follower = np.zeros(1, STATE), np.zeros(1, FOLLOWER)
        self._follower_vectors = self._follower.view(FOLLOWER_VECTORS)
        self._state["fs"], self._state["limits"] = fs, as_numbers(alarms or AlarmLimits())
        self._follower["is_strict"] = model.is_recurrent
        self._state["preference"], self._state["tag"] = model.preference, self._tag
        # Labels for a stream's first beats, which stay Q until a later one confirms the signal.
        self._withheld: deque[Event] = deque(maxlen=RELABEL_REACH)
        self._lessons: dict[int, Lesson] = {}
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
        evidence = np.full((len(batch.marks), width(EVIDENCE)), np.nan, np.float32)
        return self._events(self._decide(batch, evidence))[0], evidence

    def label(self, beat: Beat, label: str | None) -> Relabel:
        """Take a person's label for a beat, or with None, take it back."""
        known = self._lessons.pop(beat.number, None)
        own = traits_of(beat)
        if own and label and label != "Q" and embedding.parse([own])["tag"] == self._tag:
            self._lessons[beat.number] = Lesson(LABELS.index(label), own)
            if len(self._lessons) > MOST_LESSONS:
                del self._lessons[next(iter(self._lessons))]
        if known or beat.number in self._lessons:
            self._personal = None
        for held in [e for e in self._withheld if label and e.sample == beat.sample]:
            self._withheld.remove(held)
        if beat.number == self._state["beats"][0] - 1:
            self._state["last"]["label"] = LABELS.index(label or beat.label)
            self._state["last"]["is_artefact"] &= label in (None, "Q")
            self._state["last_is_manual"] = bool(label)
        return label_event(beat, label)

    def snapshot(self) -> snapshots.Snapshot:
        arrays = snapshots.save(
            state=self._state, follower=self._follower, memory=self._labeller.memory
        )
        return arrays | {
            "withheld": [to_full_record(event, "", self._fs) for event in self._withheld],
            "lessons": [[number, *lesson] for number, lesson in self._lessons.items()],
        }

    def restore(self, snapshot: snapshots.Snapshot) -> None:
        snapshots.load(
            snapshot, state=self._state, follower=self._follower, memory=self._labeller.memory
        )
        self._withheld = deque(map(from_record, snapshot["withheld"]), RELABEL_REACH)
        self._lessons = {number: Lesson(*lesson) for number, *lesson in snapshot["lessons"]}
        self._personal = None

    def _decide(self, batch: Batch, evidence: Array) -> _Decisions:
        marks, (projections, opinions) = batch.marks, self._labeller.opine(batch)
        described = np.zeros((len(marks), 2), embedding.TRAITS)
        corrections = np.zeros((len(marks), CLASSES), np.float32)
        if self._lessons:
            self._personal = self._personal or PersonalModel(self._lessons, self._model.preference)
            own = np.zeros(len(marks), embedding.TRAITS)
            embedding.describe_all(marks, projections, opinions, self._tag, own)
            corrections[:] = self._personal.corrections(own)
        verdicts = np.zeros(len(marks), VERDICT)
        notices = np.empty(MOST_A_MARK * len(marks), NOTICE)
        used = decide(
            self._state,
            self._follower,
            self._follower_vectors,
            (self._model.irregularity, self._model.fibrillation),
            marks,
            projections,
            opinions,
            corrections,
            verdicts,
            described,
            notices,
            evidence,
        )
        return _Decisions(verdicts, described.view(_TRAITS_BYTES), notices[:used])

    def _events(self, decisions: _Decisions) -> tuple[list[Event], list[int]]:
        """The events, and how many of them came before each mark."""
        notices: dict[int, list[Event]] = defaultdict(list)
        for index, *notice in decisions.notices.tolist():
            notices[index].append(_notice(*notice))
        events: list[Event] = []
        counts, withheld, fs = [], self._withheld, self._fs
        described = decisions.described[:, 0].tolist()
        for index, verdict in enumerate(decisions.verdicts.tolist()):
            kind, sample, number, label, probability, interval, unbroken, doubtful = verdict[:8]
            counts.append(len(events))
            if kind == _BEAT:
                if verdict[9] != UNCHANGED:
                    relabel = Relabel(verdict[8], number - 1, LABELS[verdict[9]], verdict[10])
                    set_traits(relabel, decisions.described[index, 1].tobytes())
                    withheld.append(relabel)
                if withheld and not (doubtful and unbroken):
                    events += withheld if unbroken else ()
                    withheld.clear()
                rr = interval / fs if interval else None
                events.append(
                    new_beat(sample, number, LABELS[label], probability, rr, described[index])
                )
            elif kind == _QUALITY:
                events.append(
                    Quality(sample, not label, Fault(label).name.lower() if label else None)
                )
            if index in notices:
                events += notices[index]
        return events, counts
