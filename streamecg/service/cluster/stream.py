"""A stream whose log is the cluster's, and its snapshot in the cluster's bucket."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec
from msgspec import Struct

from streamecg.analysis.summary import StreamSummary
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import Open
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.memory_stream import MemoryStream
from streamecg.service.engine.ordering import EarlyPackets
from streamecg.service.engine.state import OwnLimits, Progress, StreamSnapshot, UserLabel
from streamecg.stages.classifier.personal import MAX_USER_LABELS
from streamecg.utils.spans import Span

SNAPSHOT_VERSION = 3
_HOLES_KEPT = 64


class SavedStream(Struct):
    request: Open
    progress: Progress
    snapshot: StreamSnapshot
    labels: list[UserLabel]
    early: list[Chunk]
    early_since: float
    is_closed: bool
    #: The sequence of the last entry with samples, or 0 once the stream has been flushed.
    unflushed: int
    own_limits: OwnLimits | None = None
    holes: Sequence[Span] = ()


class SavedName(Struct):
    """All that a worker knows of one name, after the log's entry with this `sequence`."""

    sequence: int
    stream: SavedStream | None
    version: int = SNAPSHOT_VERSION


def read_snapshot(saved: dict[str, Any]) -> SavedName:
    if (version := saved.get("version", 1)) > SNAPSHOT_VERSION:
        raise StreamEcgError(f"the cluster has a snapshot of version {version}; upgrade streamecg")
    if version == 1:
        return SavedName(saved["sequence"], _from_version_1(saved) if saved["request"] else None)
    return msgspec.convert(saved, SavedName)


def _from_version_1(saved: dict[str, Any]) -> SavedStream:
    """Convert a snapshot, without the stages' state, which only version 1's code could restore."""
    old = saved["progress"]
    labels = [
        UserLabel(0, old["received"], label, beat["label"], beat) for beat, label in old["labels"]
    ]
    return SavedStream(
        Open(*saved["request"]),
        Progress(summary=StreamSummary(**saved["tally"])),
        StreamSnapshot(fingerprint="version 1", position=old["received"]),
        labels,
        [Chunk(*chunk) for chunk in saved["early"]],
        old["waiting_since"] or 0.0,
        old["is_closed"],
        old["unflushed"],
    )


class ClusterStream(MemoryStream):
    """A worker labels each entry's samples before it takes the next, so it needs no `reread`."""

    __slots__ = ("_output", "holes", "unflushed")

    def __init__(self, request: Open, snapshot: StreamSnapshot, output: list[EventDict]) -> None:
        super().__init__(request, snapshot, snapshot.position, now=0.0)
        # A worker uses the counts only for their total, which is the next beat's number.
        self.progress.summary.counts["N"] = snapshot.first_number
        self._output, self.unflushed = output, 0
        #: The latest holes. An old packet that falls in one is late data, and not a repeat.
        self.holes: Sequence[Span] = ()

    @classmethod
    def restored(cls, saved: SavedStream, output: list[EventDict]) -> Self:
        stream = cls(saved.request, saved.snapshot, output)
        stream.progress, stream._labels = saved.progress, saved.labels
        stream.early = EarlyPackets(saved.early_since, saved.early) if saved.early else None
        stream.is_closing = stream.is_closed = saved.is_closed
        stream.unflushed, stream.is_idle = saved.unflushed, not saved.unflushed
        stream.own_limits, stream.holes = saved.own_limits, saved.holes
        return stream

    def saved(self) -> SavedStream:
        """The stream's state. Call this only when the last snapshot has all samples so far."""
        early = self.early or EarlyPackets(0.0)
        kept = (self.request, self.progress, self._snapshot, self._labels)
        waiting = list(early.by_start.values()), early.since
        return SavedStream(
            *kept, *waiting, self.is_closed, self.unflushed, self.own_limits, self.holes
        )

    def add_label(self, label: UserLabel, now: float) -> None:
        """Add a label, unless it repeats the beat's last label, as a resent label does.

        The latest labels are kept for that check, and for stages that start afresh to learn again.
        """
        earlier = [old.label for old in self._labels if old.beat["number"] == label.beat["number"]]
        if earlier[-1:] != [label.label]:
            self._labels = [*self._labels[1 - MAX_USER_LABELS :], label]
            super().add_label(label, now)

    def keep(self, chunk: Chunk) -> None:
        super().keep(chunk)
        if not chunk.data:
            self.holes = [*self.holes[1 - _HOLES_KEPT :], (chunk.start, chunk.end)]

    def publish(self, event: EventDict) -> None:
        event["session"] = self.request.session
        self._output.append(event)

    def note_release(self) -> None:
        self.unflushed = 0
        if self.is_closed:
            self._snapshot = self._snapshot._replace(state=None, clock=())
            self.publish({"type": "closed", "stream": self.name})
