"""What the hub knows of a stream while it is in use."""

import zlib
from collections import deque
from dataclasses import dataclass, field

from streamecg.store.rows import Chunk, StreamRow

#: A hole takes no memory but does take time, so it counts towards the backlog up to this much.
_HEAVIEST_HOLE = 2**18
#: Even an empty packet costs about this much to keep.
_OVERHEAD = 200


def _weight(chunk: Chunk) -> int:
    return _OVERHEAD + (len(chunk.data) if chunk.data else min(4 * chunk.length, _HEAVIEST_HOLE))


class Backlog:
    """Stored chunks that the stages have yet to be given, each with the time it arrived."""

    __slots__ = ("_chunks", "bytes")

    def __init__(self) -> None:
        self._chunks: deque[tuple[Chunk, float]] = deque()
        self.bytes = 0

    def __bool__(self) -> bool:
        return bool(self._chunks)

    @property
    def waiting_since(self) -> float:
        return self._chunks[0][1]

    def add(self, chunk: Chunk, arrived: float) -> None:
        self._chunks.append((chunk, arrived))
        self.bytes += _weight(chunk)

    def take(self, samples: int, most_chunks: int) -> list[Chunk]:
        taken: list[Chunk] = []
        while self._chunks and samples > 0 and len(taken) < most_chunks:
            chunk, arrived = self._chunks.popleft()
            self.bytes -= _weight(chunk)
            if chunk.length > samples:
                chunk, rest = chunk.split(samples)
                self._chunks.appendleft((rest, arrived))
                self.bytes += _weight(rest)
            taken.append(chunk)
            samples -= chunk.length
        return taken


@dataclass(eq=False, slots=True)
class Stream:
    """Positions count samples, and times are on the hub's monotonic clock."""

    row: StreamRow
    received: int
    heard: float
    last_samples: float
    #: The connection that opened it.
    route: bytes | None = None
    acknowledged: int = 0
    wants_stamps: bool = False
    #: Packets that overtook an earlier one, by their start.
    early: dict[int, Chunk] = field(default_factory=dict)
    backlog: Backlog = field(default_factory=Backlog)

    #: Whether the stages hold its state, and whether they have been told to flush and forget it.
    in_stages: bool = False
    flushing: bool = False
    idle: bool = False
    fed: int = 0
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
