"""How each stage takes a job's input and makes the next stage's. Each imports only its own."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from streamecg.alarm_limits import AlarmLimits
from streamecg.events import beat_from_dict, to_stored_dict
from streamecg.models import Model
from streamecg.service.pipeline.jobs import Job
from streamecg.service.store.rows import Chunk
from streamecg.stages.batches import MARK, SEGMENT, Batch, concatenate
from streamecg.stages.snapshots import Snapshot
from streamecg.utils.arrays import Array


class Setup(NamedTuple):
    model: Model
    fs: float
    leads: int
    alarms: dict[str, float | None]


class Stage(Protocol):
    def snapshot(self) -> Snapshot: ...
    def restore(self, snapshot: Snapshot) -> None: ...


class Handler(Protocol):
    """One stream in one stage. An empty list is no input, and no output."""

    @property
    def stage(self) -> Stage: ...
    def __init__(self, setup: Setup) -> None: ...
    def handle(self, job: Job) -> list[Any]: ...


def _pack(batch: Batch) -> list[bytes]:
    return [array.tobytes() for array in batch] if len(batch.marks) else []


def _unpack(given: list[bytes], dtype: np.dtype[np.void], leads: int) -> Batch:
    def array(content: bytes, dtype: np.dtype[np.void]) -> Array:
        return np.frombuffer(bytearray(content), dtype)  # writable, as the kernels expect

    marks = array(given[0], MARK)
    return Batch(marks, array(given[1], dtype).reshape(len(marks), leads))


class _SegmenterHandler:
    def __init__(self, setup: Setup) -> None:
        from streamecg.stages.segmenter import Segmenter

        self.stage, self._leads = Segmenter(setup.model, setup.fs, setup.leads), setup.leads

    def handle(self, job: Job) -> list[Any]:
        batches = [self.stage.push(Chunk(*chunk).frames(self._leads)) for chunk in job["input"]]
        if "flush" in job:
            batches.append(self.stage.flush())
        return _pack(concatenate(batches)) if batches else []


class _ProjectorHandler:
    def __init__(self, setup: Setup) -> None:
        from streamecg.stages.projector import make_projector

        self.stage, self._leads = make_projector(setup.model, setup.leads), setup.leads

    def handle(self, job: Job) -> list[Any]:
        given = job["input"]
        return _pack(self.stage.push(_unpack(given, SEGMENT, self._leads))) if given else []


class _ClassifierHandler:
    def __init__(self, setup: Setup) -> None:
        from streamecg.stages.classifier import Classifier

        self.stage = Classifier(setup.model, setup.fs, AlarmLimits(**setup.alarms))
        self._fs, self._leads = setup.fs, setup.leads

    def handle(self, job: Job) -> list[Any]:
        for user_label in job["open"]["lessons"] if "open" in job else ():
            self._label(*user_label)
        records = []
        if given := job["input"]:
            events = self.stage.push(_unpack(given, self.stage.input_dtype, self._leads))
            records = [to_stored_dict(event, "", self._fs) for event in events]
        return [*records, self._label(*job["label"])] if "label" in job else records

    def _label(self, beat: dict[str, Any], label: str | None, previous: str) -> dict[str, Any]:
        event = self.stage.label(beat_from_dict(beat), label)
        return to_stored_dict(event, "", self._fs) | {"previous": previous}


HANDLERS: dict[str, type[Handler]] = {
    "segmenter": _SegmenterHandler,
    "projector": _ProjectorHandler,
    "classifier": _ClassifierHandler,
}


def warm_up(name: str, model: Model) -> None:
    """Load the stage's kernels now, so that the first beat does not wait for them."""
    leads = model.leads or 1
    handler = HANDLERS[name](Setup(model, 360.0, leads, {}))
    if isinstance(handler, _SegmenterHandler):
        handler.handle({"input": [Chunk(0, 1)]})
        return
    marks = np.zeros(2, MARK)
    marks["follows_gap"] = True
    rows = np.zeros(
        (2, leads),
        handler.stage.input_dtype if isinstance(handler, _ClassifierHandler) else SEGMENT,
    )
    rows.view(np.float32)[:] = 1
    handler.handle({"input": _pack(Batch(marks, rows))})
