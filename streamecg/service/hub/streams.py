"""What the hub knows of a stream while it is in use."""

import zlib
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from streamecg.events import EventDict
from streamecg.service.store.rows import Chunk, LabelRow, StreamRow

#: A hole takes no memory but does take time, so it counts towards the backlog up to this much.
_MAX_HOLE = 2**18
#: Even an empty packet costs about this much to keep.
_OVERHEAD = 200


def _weight(chunk: Chunk) -> int:
    return _OVERHEAD + (len(chunk.data) if chunk.data else min(4 * chunk.length, _MAX_HOLE))


class Backlog:
    """Stored chunks and labels that the stages have yet to be given, and when each arrived."""

    __slots__ = ("_items", "bytes")

    def __init__(self) -> None:
        self._items: deque[tuple[Chunk | LabelRow, float]] = deque()
        self.bytes = 0

    @classmethod
    def merged(cls, chunks: Iterable[Chunk], labels: Iterable[LabelRow], now: float) -> Self:
        """Build a backlog with each label at its original position among the samples."""
        backlog, waiting = cls(), deque(labels)
        for chunk in chunks:
            while waiting and waiting[0].position < chunk.end:
                if waiting[0].position > chunk.start:
                    before, chunk = chunk.split(waiting[0].position - chunk.start)
                    backlog.add(before, now)
                backlog.add_label(waiting.popleft(), now)
            backlog.add(chunk, now)
        backlog._items.extend((label, now) for label in waiting)
        return backlog

    def __bool__(self) -> bool:
        return bool(self._items)

    @property
    def waiting_since(self) -> float:
        return self._items[0][1]

    def add(self, chunk: Chunk, arrived: float) -> None:
        self._items.append((chunk, arrived))
        self.bytes += _weight(chunk)

    def add_label(self, label: LabelRow, arrived: float) -> None:
        self._items.append((label, arrived))

    def take_label(self) -> LabelRow | None:
        """Remove and return the next item if it is a label."""
        if self._items and isinstance(label := self._items[0][0], LabelRow):
            self._items.popleft()
            return label
        return None

    def take(self, samples: int, most_chunks: int) -> list[Chunk]:
        """Remove and return chunks, up to the limits or the next label."""
        taken: list[Chunk] = []
        while self._items and samples > 0 and len(taken) < most_chunks:
            chunk, arrived = self._items[0]
            if isinstance(chunk, LabelRow):
                break
            self._items.popleft()
            self.bytes -= _weight(chunk)
            if chunk.length > samples:
                chunk, rest = chunk.split(samples)
                self._items.appendleft((rest, arrived))
                self.bytes += _weight(rest)
            taken.append(chunk)
            samples -= chunk.length
        return taken


@dataclass(eq=False, slots=True)
class Stream:
    """A stream in use. Positions count samples, and times are on the hub's monotonic clock."""

    row: StreamRow
    received: int
    last_heard: float
    last_samples: float
    #: The connection that opened it.
    client: bytes | None = None
    acknowledged: int = 0
    wants_stamps: bool = False
    acks_in_bulk: bool = False
    #: Packets that overtook an earlier one, by their start.
    out_of_order: dict[int, Chunk] = field(default_factory=dict)
    backlog: Backlog = field(default_factory=Backlog)

    #: Whether the stages hold its state, and whether they have been told to flush and forget it.
    in_stages: bool = False
    flushing: bool = False
    idle: bool = False
    fed: int = 0
    fed_label: int = 0
    next_snapshot: int = 0
    #: Events that the stages have given. After a recovery this is behind `row.events`.
    produced: int = 0
    origin: int = 0
    first_number: int = 0

    name: str = field(init=False)
    #: Decides which set of stages has the stream.
    digest: int = field(init=False)

    def __post_init__(self) -> None:
        self.name = self.row.request.stream
        self.digest = zlib.crc32(self.name.encode())


class PendingEvents(NamedTuple):
    """The events and closed streams of this cycle, which the hub has yet to announce."""

    events: list[tuple[Stream, list[EventDict]]]
    closed: list[Stream]
