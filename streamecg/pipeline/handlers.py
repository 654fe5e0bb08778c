"""How each stage takes a job's input and makes the next stage's. Each imports only its own."""

from typing import Any, Protocol

import numpy as np

from streamecg.arrays import Array
from streamecg.events import to_record
from streamecg.models import Model
from streamecg.stages.batches import MARK, SEGMENT, Batch, Kind, concatenate
from streamecg.stages.features import PROJECTION
from streamecg.stages.state import Snapshot
from streamecg.store.rows import Chunk


class Stage(Protocol):
    def snapshot(self) -> Snapshot: ...
    def restore(self, snapshot: Snapshot) -> None: ...


class Handler(Protocol):
    """One stream in one stage. An empty list is no input, and no output."""

    @property
    def stage(self) -> Stage: ...
    def __init__(self, model: Model, fs: float, leads: int) -> None: ...
    def handle(self, given: list[Any], flush: bool) -> list[Any]: ...


def _pack(batch: Batch) -> list[bytes]:
    return [array.tobytes() for array in batch] if len(batch.marks) else []


def _unpack(given: list[bytes], dtype: np.dtype[np.void], leads: int) -> Batch:
    def array(content: bytes, dtype: np.dtype[np.void]) -> Array:
        return np.frombuffer(bytearray(content), dtype)  # writable, as the kernels expect

    marks = array(given[0], MARK)
    return Batch(marks, array(given[1], dtype).reshape(len(marks), leads))


class _Segmenting:
    def __init__(self, model: Model, fs: float, leads: int) -> None:
        from streamecg.stages.segmenter import Segmenter

        self.stage, self._leads = Segmenter(model, fs, leads), leads

    def handle(self, given: list[Any], flush: bool) -> list[Any]:
        batches = [self.stage.push(Chunk(*chunk).frames(self._leads)) for chunk in given]
        if flush:
            batches.append(self.stage.flush())
        return _pack(concatenate(batches)) if batches else []


class _Projecting:
    def __init__(self, model: Model, fs: float, leads: int) -> None:
        from streamecg.stages.projector import Projector

        self.stage, self._leads = Projector(model, leads), leads

    def handle(self, given: list[Any], flush: bool) -> list[Any]:
        return _pack(self.stage.push(_unpack(given, SEGMENT, self._leads))) if given else []


class _Classifying:
    def __init__(self, model: Model, fs: float, leads: int) -> None:
        from streamecg.stages.classifier import Classifier

        self.stage, self._fs, self._leads = Classifier(model, fs), fs, leads

    def handle(self, given: list[Any], flush: bool) -> list[Any]:
        events = self.stage.push(_unpack(given, PROJECTION, self._leads)) if given else []
        return [to_record(event, "", self._fs) for event in events]


HANDLERS: dict[str, type[Handler]] = {
    "segmenter": _Segmenting,
    "projector": _Projecting,
    "classifier": _Classifying,
}


def warm_up(name: str, model: Model) -> None:
    """Load the stage's kernel now, so that the first beat does not wait for it."""
    marks = np.zeros(1, MARK)
    marks["kind"] = Kind.QUALITY
    inputs: dict[str, list[Any]] = {
        "segmenter": [Chunk(0, 1)],
        "projector": _pack(Batch(marks, np.zeros((1, 1), SEGMENT))),
        "classifier": _pack(Batch(marks, np.zeros((1, 1), PROJECTION))),
    }
    HANDLERS[name](model, 360.0, 1).handle(inputs[name], flush=False)
