"""Reading a store, which is safe while a hub writes to it."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain, starmap
from pathlib import Path
from typing import Any

import msgpack

from streamecg.errors import StreamEcgError
from streamecg.store import schema
from streamecg.store.rows import Chunk, SnapshotRow, State, StreamRow
from streamecg.wire.protocol import Open

_STREAMS = """
    SELECT id, name, session, fs, leads, unit, lead_names, opened, state,
           events, beats, last_beat, clock_start, clock_time FROM streams
"""
_CHUNKS = "SELECT start, length, format, data, time FROM samples WHERE stream = ? "
#: One page looks at no more ids than this, so a quiet stream's subscriber cannot stall the hub.
_LONGEST_SCAN = 10_000
_ENDLESS = 2**62


def _stream(row: tuple[Any, ...]) -> StreamRow:
    identity, name, session, fs, leads, unit, lead_names, opened, state, *progress = row
    request = Open(name, session, fs, leads, unit, json.loads(lead_names))
    return StreamRow(identity, request, opened, State(state), *progress)


class StoreReader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._unfiled = self._read_unfiled()

    def close(self) -> None:
        self._database.close()

    def streams(self) -> list[StreamRow]:
        return [_stream(row) for row in self._database.execute(_STREAMS + "ORDER BY id")]

    def unfinished(self) -> list[StreamRow]:
        rows = self._database.execute(_STREAMS + "WHERE state IN ('open', 'closing') ORDER BY id")
        return [_stream(row) for row in rows]

    def find(self, name: str, session: str | None = None) -> StreamRow | None:
        """The latest stream of this name, or the latest that this session opened under it."""
        query = _STREAMS + "WHERE name = ? AND session = coalesce(?, session) ORDER BY id DESC"
        row = self._database.execute(query, (name, session)).fetchone()
        return _stream(row) if row else None

    def snapshot(self, stream: int) -> SnapshotRow:
        query = """SELECT position, events, origin, first_number, maker, state
                   FROM snapshots WHERE stream = ?"""
        return SnapshotRow(*self._database.execute(query, (stream,)).fetchone())

    def chunk_at(self, stream: int, position: int) -> Chunk | None:
        """The last chunk that starts at or before `position`."""
        recent = (chunk for chunk in self._unfiled.get(stream, ())[::-1] if chunk.start <= position)
        return next(recent, None) or self._filed_at(stream, position)

    def span(self, stream: int) -> tuple[int, int]:
        """The first sample that is still kept, and the number received in all."""
        last = self.chunk_at(stream, _ENDLESS)
        end = last.end if last else self.snapshot(stream).position
        return next((chunk.start for chunk in self.chunks(stream)), end), end

    def chunks(self, stream: int, position: int = 0) -> Iterator[Chunk]:
        """Every sample from `position` on."""
        first = self._filed_at(stream, position)
        query = _CHUNKS + "AND start >= ? ORDER BY start"
        filed = self._database.execute(query, (stream, first.start if first else 0))
        for chunk in chain(starmap(Chunk, filed), self._unfiled.get(stream, ())):
            if chunk.end > position:
                yield chunk.split(position - chunk.start)[1] if chunk.start < position else chunk

    def clock_before(self, stream: int, position: int) -> tuple[int, float] | None:
        """The latest (sample, sender's time) at or before `position`."""
        for chunk in self._unfiled.get(stream, ())[::-1]:
            if chunk.start <= position and chunk.time is not None:
                return chunk.start, chunk.time
        query = """SELECT start, time FROM samples INDEXED BY samples_with_time
                   WHERE stream = ? AND start <= ? AND time IS NOT NULL
                   ORDER BY start DESC LIMIT 1"""
        row: tuple[int, float] | None = self._database.execute(query, (stream, position)).fetchone()
        return row

    def _filed_at(self, stream: int, position: int) -> Chunk | None:
        query = _CHUNKS + "AND start <= ? ORDER BY start DESC LIMIT 1"
        row = self._database.execute(query, (stream, position)).fetchone()
        return Chunk(*row) if row else None

    def _read_unfiled(self) -> dict[int, list[Chunk]]:
        arrived = defaultdict(list)
        for stream, *chunk in self._database.execute("SELECT * FROM arrivals ORDER BY rowid"):
            arrived[stream].append(Chunk(*chunk))
        unfiled = {}
        for stream, chunks in arrived.items():
            filed = self._filed_at(stream, _ENDLESS)
            if rest := [chunk for chunk in chunks if not filed or chunk.start >= filed.end]:
                unfiled[stream] = rest
        return unfiled

    def event_ids(self) -> tuple[int, int]:
        """The last id that retention has removed, and the last that was given out."""
        query = """SELECT (SELECT min(id) FROM events),
                          (SELECT seq FROM sqlite_sequence WHERE name = 'events')"""
        oldest, newest = self._database.execute(query).fetchone()
        return (oldest - 1 if oldest else newest or 0), newest or 0

    def page(self, after: int, name: str | None, most: int) -> tuple[list[dict[str, Any]], int]:
        """Events that follow the id `after`, and the id up to which none was left out."""
        until = min(after + _LONGEST_SCAN, self.event_ids()[1])
        query = """SELECT e.id, e.stream, e.body FROM events e CROSS JOIN streams s
                   ON s.id = e.stream WHERE e.id > ? AND e.id <= ? AND s.name = coalesce(?, s.name)
                   ORDER BY e.id LIMIT ?"""
        rows = self._database.execute(query, (after, until, name, most)).fetchall()
        events = [
            msgpack.unpackb(body) | {"id": at, "recording": stream} for at, stream, body in rows
        ]
        return events, rows[-1][0] if len(rows) == most else until

    def events_of(self, stream: int) -> Iterator[dict[str, Any]]:
        query = "SELECT body FROM events WHERE stream = ? ORDER BY id"
        return (msgpack.unpackb(body) for (body,) in self._database.execute(query, (stream,)))


@contextmanager
def open_for_reading(path: Path) -> Iterator[StoreReader]:
    """The store as it is at this moment, whatever a hub writes meanwhile."""
    with closing(schema.connect(path, create=False)) as database:
        try:
            database.execute("BEGIN")
            yield StoreReader(database)
        except sqlite3.Error as error:
            raise StreamEcgError(f"{path}: cannot be read ({error})") from error
