"""The latest packets, committed as one row for all streams until they are compressed as blocks."""

import math
import sqlite3
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, islice
from typing import NamedTuple

import msgspec
import numpy as np

from streamecg.service.engine.chunks import Chunk

#: Each stream's chunks are compressed into a block this often, or when they are this large.
BLOCK_SECONDS, _BLOCK_BYTES, _MIN_CHUNK_BYTES = 20.0, 2**17, 128
#: After a stall, the blocks that fell due in it are spread over later commits.
_MAX_STEP_SECONDS = 0.25
_ID = np.dtype("<u4")
_decode_chunks = msgspec.msgpack.Decoder(list[Chunk]).decode
_decode_chunk = msgspec.msgpack.Decoder(Chunk).decode
_split_chunks = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


def add_row(
    database: sqlite3.Connection, number: int, streams: list[int], chunks: list[Chunk]
) -> int:
    """Return the row's size in bytes."""
    row = (number, np.array(streams, _ID).tobytes(), packed := msgspec.msgpack.encode(chunks))
    database.execute("INSERT INTO journal VALUES (?, ?, ?)", row)
    return len(packed)


def chunks_of(database: sqlite3.Connection, stream: int) -> Iterator[Chunk]:
    """Yield one stream's chunks, including some that are already in blocks."""
    query = "SELECT streams, chunks FROM journal WHERE instr(streams, ?) ORDER BY id"
    for streams, packed in database.execute(query, (np.array(stream, _ID).tobytes(),)):
        chunks = _split_chunks(packed)
        for at in np.flatnonzero(np.frombuffer(streams, _ID) == stream):
            yield _decode_chunk(chunks[at])


class Tail(NamedTuple):
    """A stream's samples from `start` on, but at most its last `most`."""

    start: int
    most: int

    def start_before(self, end: int) -> int:
        return max(self.start, end - self.most)


def tails(database: sqlite3.Connection, wanted: Mapping[int, Tail]) -> dict[int, list[Chunk]]:
    """Each stream's last chunks, back to the start of its tail or as far as the journal goes.

    With many streams a row is large. So each row is read once for all, and only if it is needed.
    """
    found: dict[int, list[Chunk]] = {stream: [] for stream in wanted}
    is_wanted, left = np.zeros(max(wanted, default=0) + 2, bool), len(wanted)
    is_wanted[list(wanted)] = True
    for number, streams in database.execute("SELECT id, streams FROM journal ORDER BY id DESC"):
        if not left:
            break
        ids = np.frombuffer(streams, _ID)
        if not (places := np.flatnonzero(is_wanted.take(ids, mode="clip")).tolist()):
            continue
        query = "SELECT chunks FROM journal WHERE id = ?"
        chunks = _split_chunks(database.execute(query, (number,)).fetchone()[0])
        for at in reversed(places):
            if is_wanted[stream := int(ids[at])]:
                (own := found[stream]).append(_decode_chunk(chunks[at]))
                if own[-1].start <= wanted[stream].start_before(own[0].end):
                    is_wanted[stream], left = False, left - 1
    return {stream: own[::-1] for stream, own in found.items()}


def remove(database: sqlite3.Connection, stream: int) -> None:
    """Take a stream's chunks out of the rows that it shares with others."""
    query = "SELECT id FROM journal WHERE instr(streams, ?)"
    for (number,) in database.execute(query, (np.array(stream, _ID).tobytes(),)).fetchall():
        query = "SELECT streams, chunks FROM journal WHERE id = ?"
        streams, packed = database.execute(query, (number,)).fetchone()
        ids = np.frombuffer(streams, _ID)
        chunks = list(compress(_decode_chunks(packed), ids != stream))
        database.execute("DELETE FROM journal WHERE id = ?", (number,))
        add_row(database, number, ids[ids != stream].tolist(), chunks)


class _Unpacked(list[Chunk]):
    """A stream's chunks that are in no block yet, and the journal row that has the first."""

    __slots__ = ("first_row",)
    first_row: int


class _ByStream(OrderedDict[int, _Unpacked]):
    """Each stream's `_Unpacked`, oldest first. A plain dict finds its oldest entry too slowly."""

    #: The row that new chunks will be in.
    row = 0

    def __missing__(self, stream: int) -> _Unpacked:
        own = self[stream] = _Unpacked()
        own.first_row = self.row
        return own


class Journal:
    """The writer's copy of the journal, which decides when a stream's chunks become a block."""

    def __init__(self, database: sqlite3.Connection, packed_until: dict[int, int]) -> None:
        """`packed_until` has the end of each stream's last block."""
        self._database = database
        self._unpacked = _ByStream()
        self._streams: list[int] = []
        self._chunks: list[Chunk] = []
        self._due, self._last_step, self._first_row = 0.0, -math.inf, -1
        for row, streams, packed in database.execute("SELECT * FROM journal ORDER BY id"):
            self._unpacked.row, ids = row, np.frombuffer(streams, _ID).tolist()
            for stream, chunk in zip(ids, _decode_chunks(packed), strict=True):
                if chunk.start >= packed_until.get(stream, math.inf):
                    self._unpacked[stream].append(chunk)
        self._unpacked.row += 1

    def add(self, stream: int, chunk: Chunk) -> bool:
        """Return whether the stream now has about enough for a block."""
        (own := self._unpacked[stream]).append(chunk)
        self._streams.append(stream)
        self._chunks.append(chunk)
        return len(own) * max(len(chunk.data or b""), _MIN_CHUNK_BYTES) >= _BLOCK_BYTES

    def extend(self, streams: list[int], chunks: list[Chunk]) -> None:
        """Add a chunk for each of these streams, in a loop that runs no Python."""
        deque(map(list.append, map(self._unpacked.__getitem__, streams), chunks), maxlen=0)
        self._streams += streams
        self._chunks += chunks

    def chunks_of(self, stream: int) -> Sequence[Chunk]:
        return self._unpacked.get(stream, ())

    def take(self, stream: int) -> list[Chunk]:
        """Remove and return a stream's chunks, which the caller stores as blocks."""
        return self._unpacked.pop(stream, [])

    def due(self, now: float) -> Iterable[int]:
        """The streams that are due for a block. They come at an even pace, so no commit is long."""
        step, self._last_step = min(now - self._last_step, _MAX_STEP_SECONDS), now
        count, self._due = divmod(self._due + len(self._unpacked) * step / BLOCK_SECONDS, 1)
        return list(islice(self._unpacked, int(count)))

    def write(self) -> int:
        """Add a row with the chunks that came since the last row, and return its size in bytes."""
        if not self._chunks:
            return 0
        size = add_row(self._database, self._unpacked.row, self._streams, self._chunks)
        self._streams, self._chunks = [], []
        self._unpacked.row += 1
        return size

    def prune(self) -> None:
        """Delete the rows whose chunks are all in blocks."""
        needed = next((own.first_row for own in self._unpacked.values()), self._unpacked.row)
        if needed > self._first_row:  # a needless DELETE would give an idle hub commits to make
            self._database.execute("DELETE FROM journal WHERE id < ?", (needed,))
            self._first_row = needed
