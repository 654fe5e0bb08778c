"""How each stage turns a job's input into the input of the next stage."""

from typing import Protocol

import numpy as np

from streamecg.events import EventDict, beat_from_dict, to_stored_dict
from streamecg.models import Model
from streamecg.service.pipeline.jobs import BeatLabel, Job, StreamSetup
from streamecg.service.store.rows import Chunk
from streamecg.stages.batches import MARK, SEGMENT, Batch, concatenate
from streamecg.stages.classifier import Classifier
from streamecg.stages.segmenter import Segmenter
from streamecg.stages.state_table import Snapshot


class Stage(Protocol):
    def snapshot(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot) -> None: ...


class Handler(Protocol):
    """One stream in one stage."""

    @property
    def stage(self) -> Stage: ...

    def __init__(self, model: Model, setup: StreamSetup) -> None: ...

    def handle(self, job: Job) -> None: ...


def _pack(batch: Batch) -> list[bytes] | None:
    return [array.tobytes() for array in batch] if len(batch.marks) else None


def _unpack(packed: list[bytes], dtype: np.dtype[np.void]) -> Batch:
    # The kernels expect writable arrays.
    marks = np.frombuffer(bytearray(packed[0]), MARK)
    return Batch(marks, np.frombuffer(bytearray(packed[1]), dtype).reshape(len(marks), -1))


class _SegmenterHandler:
    def __init__(self, model: Model, setup: StreamSetup) -> None:
        self.stage, self._leads = Segmenter(model, setup.leads).open(setup.fs), setup.leads

    def handle(self, job: Job) -> None:
        batches = [self.stage.push(chunk.frames(self._leads)) for chunk in job.chunks or ()]
        if job.flush:
            batches.append(self.stage.flush())
        job.chunks, job.batch = None, _pack(concatenate(batches)) if batches else None


class _ProjectorHandler:
    def __init__(self, model: Model, setup: StreamSetup) -> None:
        # It needs river, which would add a second to the restart of the other two stages.
        from streamecg.stages.projector import make_projector

        self.stage = make_projector(model, setup.leads).open()

    def handle(self, job: Job) -> None:
        if job.batch:
            job.batch = _pack(self.stage.push(_unpack(job.batch, SEGMENT)))


class _ClassifierHandler:
    def __init__(self, model: Model, setup: StreamSetup) -> None:
        self.stage, self._fs = Classifier(model).open(setup.fs, setup.alarms), setup.fs
        for label in setup.user_labels:
            self._apply(label)

    def handle(self, job: Job) -> None:
        new = self.stage.push(_unpack(job.batch, self.stage.input_dtype)) if job.batch else []
        events = [to_stored_dict(event, "", self._fs) for event in new]
        if job.label:
            events.append(self._apply(job.label))
        job.batch, job.events = None, events or None

    def _apply(self, given: BeatLabel) -> EventDict:
        event = self.stage.label(beat_from_dict(given.beat), given.label)
        return to_stored_dict(event, "", self._fs) | {"previous": given.previous}


HANDLERS: dict[str, type[Handler]] = {
    "segmenter": _SegmenterHandler,
    "projector": _ProjectorHandler,
    "classifier": _ClassifierHandler,
}


def warm_up(name: str, model: Model) -> None:
    """Load the stage's kernels now, so that the first beat does not wait for them."""
    leads = model.leads or 1
    handler = HANDLERS[name](model, StreamSetup(360.0, leads))
    dtype = handler.stage.input_dtype if isinstance(handler, _ClassifierHandler) else SEGMENT
    marks, rows = np.zeros(2, MARK), np.zeros((2, leads), dtype)
    marks["follows_gap"] = True
    rows.view(np.float32)[:] = 1
    handler.handle(Job(0, chunks=[Chunk(0, 1)], batch=_pack(Batch(marks, rows))))
