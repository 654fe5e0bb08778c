"""A stream that keeps its snapshot and its labels in memory."""

from collections.abc import Sequence

from streamecg.protocol.messages import Open
from streamecg.service.engine.state import Progress, StreamSnapshot, UserLabel
from streamecg.service.engine.stream import Stream


class MemoryStream(Stream):
    __slots__ = ("_labels", "_snapshot")

    def __init__(self, request: Open, snapshot: StreamSnapshot, received: int, now: float) -> None:
        super().__init__(request, Progress(), received, now)
        self._snapshot, self._labels = snapshot, list[UserLabel]()

    def all_labels(self) -> Sequence[UserLabel]:
        return self._labels

    def last_snapshot(self) -> StreamSnapshot:
        return self._snapshot

    def save_snapshot(self, snapshot: StreamSnapshot) -> None:
        self._snapshot = snapshot

    def note_release(self) -> None:
        pass
