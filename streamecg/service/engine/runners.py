"""Applies `Work` to one stage, with one call of its kernels for all the streams in it."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from operator import attrgetter
from typing import ClassVar, Generic, Protocol, TypeVar

import msgpack
import numpy as np

from streamecg.alarm_limits import AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict, beat_from_dict, to_stored_dict
from streamecg.models import Model
from streamecg.service.engine.chunks import Chunk, frames_of
from streamecg.service.engine.work import BeatLabel, BeatRow, Setup, Work
from streamecg.stages.batches import MARK, SEGMENT, Batch, concatenate
from streamecg.stages.classifier import Classifier
from streamecg.stages.segmenter import Segmenter
from streamecg.stages.state_table import Snapshot
from streamecg.stages.waves.settings import WaveSettings

_log = logging.getLogger(__name__)


class _Stage(Protocol):
    def snapshot(self, slot: int) -> Snapshot: ...

    def restore(self, snapshot: Snapshot, slot: int) -> None: ...


class _Projector(_Stage, Protocol):
    def open(self, slot: int) -> object: ...

    def push(self, batch: Batch) -> Batch: ...


_AnyStage = TypeVar("_AnyStage", bound=_Stage)


def _pack(batch: Batch) -> tuple[bytearray, bytearray] | None:
    marks, rows = (array.reshape(-1).view(np.uint8).data for array in batch)
    return (bytearray(marks), bytearray(rows)) if marks else None


def _unpack(packed: tuple[bytearray, bytearray], dtype: np.dtype[np.void]) -> Batch:
    marks = np.frombuffer(packed[0], MARK)
    return Batch(marks, np.frombuffer(packed[1], dtype).reshape(len(marks), -1))


class Runner(ABC, Generic[_AnyStage]):
    """Runs one stage. It has an instance of the stage for each number of leads in use so far."""

    name: ClassVar[str]

    def __init__(self, model: Model) -> None:
        self._model, self._work = model, Work(0)
        self._stages: dict[int, _AnyStage] = {}

    def run(self, work: Work) -> None:
        self._work = work
        try:
            self._model.check_leads(work.leads)
        except StreamEcgError as error:  # the streams were opened under another model
            work.errors |= dict.fromkeys(work.setups, f"{self.name}: {error}")
            return
        if work.leads not in self._stages:
            self._stages[work.leads] = self._make_stage(work.leads)
        stage = self._stages[work.leads]
        for slot, setup in work.setups.items():
            self._open(stage, setup, slot)
            if packed := setup.snapshots.pop(self.name, None):
                with self._guard(slot):
                    stage.restore(msgpack.unpackb(packed), slot)
        self._process(stage, work)
        for slot, states in work.snapshots.items():
            states[self.name] = msgpack.packb(stage.snapshot(slot))

    def warm_up(self) -> None:
        """Load the stage's kernels now, so that the first beat does not wait for them."""
        work = Work(self._model.leads or 1, {0: Setup(360.0, AlarmLimits())})
        work.slots, work.chunks = [0], [Chunk(0, 1)]
        marks = np.zeros(2, MARK)
        marks["follows_gap"] = True
        rows = np.zeros((2, work.leads), self._input_dtype())
        rows.view(np.float32)[:] = 1
        work.batch = _pack(Batch(marks, rows))
        self.run(work)

    @contextmanager
    def _guard(self, slot: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # one stream's failure must not stop the others
            _log.exception("the %s failed on a stream", self.name)
            self._work.errors[slot] = f"{self.name}: {error!r}"

    def _input_dtype(self) -> np.dtype[np.void]:
        return SEGMENT

    @abstractmethod
    def _make_stage(self, leads: int) -> _AnyStage: ...

    @abstractmethod
    def _open(self, stage: _AnyStage, setup: Setup, slot: int) -> None: ...

    @abstractmethod
    def _process(self, stage: _AnyStage, work: Work) -> None: ...


class SegmenterRunner(Runner[Segmenter]):
    name = "segmenter"

    def _make_stage(self, leads: int) -> Segmenter:
        return Segmenter(self._model, leads)

    def _open(self, stage: Segmenter, setup: Setup, slot: int) -> None:
        stage.open(setup.fs, slot, WaveSettings(setup.millivolts, marks_each_beat=setup.waves))

    def _process(self, stage: Segmenter, work: Work) -> None:
        batches = []
        if work.chunks:
            ends = list(accumulate(map(attrgetter("length"), work.chunks)))
            packets = np.array([work.slots, ends], np.int64)
            batches.append(stage.push(frames_of(work.chunks, work.leads), packets))
        batches += map(stage.flush, work.flushes)
        work.slots, work.chunks = [], []
        work.batch = _pack(concatenate(batches)) if batches else None


class ProjectorRunner(Runner[_Projector]):
    name = "projector"

    def _make_stage(self, leads: int) -> _Projector:
        # The projector needs river, whose import would add a second to the other stages' restart.
        from streamecg.stages.projector import make_projector

        return make_projector(self._model, leads, self._guard)

    def _open(self, stage: _Projector, setup: Setup, slot: int) -> None:
        stage.open(slot)

    def _process(self, stage: _Projector, work: Work) -> None:
        if work.batch:
            work.batch = _pack(stage.push(_unpack(work.batch, SEGMENT)))


class ClassifierRunner(Runner[Classifier]):
    name = "classifier"

    def _input_dtype(self) -> np.dtype[np.void]:
        return Classifier(self._model).input_dtype

    def _make_stage(self, leads: int) -> Classifier:
        return Classifier(self._model, self._guard)

    def _open(self, stage: Classifier, setup: Setup, slot: int) -> None:
        stage.open(setup.fs, setup.alarms, slot).inherit(setup.inherited, slot)
        with self._guard(slot):
            for label in setup.user_labels:
                self._apply(stage, label, slot)

    def _process(self, stage: Classifier, work: Work) -> None:
        for slot, limits in work.limits.items():
            stage.set_limits(limits, slot)
        if work.batch:
            batch = _unpack(work.batch, stage.input_dtype)
            output = stage.classify(batch, BeatRow)
            slots, known_at = (output.per_event(batch.marks[name]) for name in ("slot", "known_at"))
            events = [
                e if isinstance(e, BeatRow) else to_stored_dict(e, "", fs=1) for e in output.events
            ]
            work.events = list(zip(slots, known_at, events, strict=True))
        for slot, label in work.labels.items():
            with self._guard(slot):
                work.events.append((slot, 0, self._apply(stage, label, slot)))
        work.setups, work.batch, work.labels = {}, None, {}

    def _apply(self, stage: Classifier, given: BeatLabel, slot: int) -> EventDict:
        relabel = stage.label(beat_from_dict(given.beat), given.label, slot)
        event = to_stored_dict(relabel, "", fs=1)
        return event | {"time": given.beat["time"], "previous": given.previous}


RUNNERS = {runner.name: runner for runner in (SegmenterRunner, ProjectorRunner, ClassifierRunner)}
