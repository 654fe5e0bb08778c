"""Reading a store, which is safe while a hub writes to it."""

import json
import sqlite3
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, starmap, takewhile
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from streamecg.analysis.summary import StreamSummary
from streamecg.errors import StreamEcgError
from streamecg.events import RELABEL_WINDOW, EventDict
from streamecg.protocol.messages import Open
from streamecg.service.store import schema
from streamecg.service.store.rows import Chunk, LabelRow, SnapshotRow, StreamRow, StreamState
from streamecg.utils.types import Array

_STREAMS = """
    SELECT id, name, session, fs, leads, unit, lead_names, opened, state,
           events, last_beat, clock_start, clock_time, latency, stalled, tally FROM streams
"""
_CHUNKS = "SELECT start, length, format, data, time FROM samples WHERE stream = ? "
#: One page looks at no more ids than this, so a quiet stream's subscriber cannot stall the hub.
_MAX_SCAN = 10_000
_ENDLESS = 2**62


def _stream(row: tuple[Any, ...]) -> StreamRow:
    identity, name, session, fs, leads, unit, lead_names, opened, state, *progress, summary = row
    request = Open(name, session, fs, leads, unit, json.loads(lead_names))
    found = StreamRow(identity, request, opened, StreamState(state), *progress)
    if summary:
        found.summary = StreamSummary(**msgpack.unpackb(summary))
    return found


def _event(body: bytes, embedding: bytes | None) -> EventDict:
    event: EventDict = msgpack.unpackb(body)
    return event | {"traits": embedding} if embedding else event


class StoreReader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def close(self) -> None:
        self._database.close()

    def streams(self) -> list[StreamRow]:
        return [_stream(row) for row in self._database.execute(_STREAMS + "ORDER BY id")]

    def stream(self, identity: int) -> StreamRow | None:
        row = self._database.execute(_STREAMS + "WHERE id = ?", (identity,)).fetchone()
        return _stream(row) if row else None

    def latest_streams(self) -> list[StreamRow]:
        """The last recording under each name."""
        query = _STREAMS + "WHERE id IN (SELECT max(id) FROM streams GROUP BY name) ORDER BY id"
        return [_stream(row) for row in self._database.execute(query)]

    def unfinished(self) -> list[StreamRow]:
        rows = self._database.execute(_STREAMS + "WHERE state IN ('open', 'closing') ORDER BY id")
        return [_stream(row) for row in rows]

    def find(self, name: str, session: str | None = None) -> StreamRow | None:
        """The latest stream of this name, or the latest that this session opened under it."""
        query = _STREAMS + "WHERE name = ? AND session = coalesce(?, session) ORDER BY id DESC"
        row = self._database.execute(query, (name, session)).fetchone()
        return _stream(row) if row else None

    def snapshot(self, stream: int) -> SnapshotRow:
        query = """SELECT position, events, origin, first_number, label, maker, state
                   FROM snapshots WHERE stream = ?"""
        return SnapshotRow(*self._database.execute(query, (stream,)).fetchone())

    def chunk_at(self, stream: int, position: int) -> Chunk | None:
        """The last chunk that starts at or before `position`."""
        recent = (chunk for chunk in self._staged_of(stream)[::-1] if chunk.start <= position)
        return next(recent, None) or self._merged_at(stream, position)

    def span(self, stream: int) -> tuple[int, int]:
        """The first sample that is still kept, and the number received in all."""
        last = self.chunk_at(stream, _ENDLESS)
        end = last.end if last else self.snapshot(stream).position
        return next((chunk.start for chunk in self.chunks(stream)), end), end

    def chunks(self, stream: int, position: int = 0) -> Iterator[Chunk]:
        """Every sample from `position` on."""
        first = self._merged_at(stream, position)
        query = _CHUNKS + "AND start >= ? ORDER BY start"
        merged = self._database.execute(query, (stream, first.start if first else 0))
        for chunk in chain(starmap(Chunk, merged), self._staged_of(stream)):
            if chunk.end > position:
                yield chunk.split(position - chunk.start)[1] if chunk.start < position else chunk

    def clock_before(self, stream: int, position: int) -> tuple[int, float] | None:
        """The latest (sample, sender's time) at or before `position`."""
        for chunk in self._staged_of(stream)[::-1]:
            if chunk.start <= position and chunk.time is not None:
                return chunk.start, chunk.time
        query = """SELECT start, time FROM samples INDEXED BY samples_with_time
                   WHERE stream = ? AND start <= ? AND time IS NOT NULL
                   ORDER BY start DESC LIMIT 1"""
        row: tuple[int, float] | None = self._database.execute(query, (stream, position)).fetchone()
        return row

    def _merged_at(self, stream: int, position: int) -> Chunk | None:
        query = _CHUNKS + "AND start <= ? ORDER BY start DESC LIMIT 1"
        row = self._database.execute(query, (stream, position)).fetchone()
        return Chunk(*row) if row else None

    def _staged_of(self, stream: int) -> Sequence[Chunk]:
        query = """SELECT start, length, format, data, time FROM arrivals
                   WHERE stream = ? ORDER BY rowid"""
        return self._not_merged(stream, starmap(Chunk, self._database.execute(query, (stream,))))

    def _not_merged(self, stream: int, arrivals: Iterable[Chunk]) -> list[Chunk]:
        merged = self._merged_at(stream, _ENDLESS)
        return [chunk for chunk in arrivals if not merged or chunk.start >= merged.end]

    def frames(self, row: StreamRow, start: int, stop: int) -> Array:
        """The samples from `start` to `stop`, with NaN where there are none."""
        start, stop = int(start), int(stop)  # sqlite3 would bind a NumPy integer as a blob
        frames = np.full((max(stop - start, 0), row.request.leads), np.nan)
        for chunk in takewhile(lambda chunk: chunk.start < stop, self.chunks(row.id, start)):
            if chunk.data:
                part = chunk.frames(row.request.leads)[: stop - chunk.start]
                frames[chunk.start - start :][: len(part)] = part
        return frames

    def event_ids(self) -> tuple[int, int]:
        """The last id that retention has removed, and the last that was given out."""
        query = """SELECT (SELECT min(id) FROM events),
                          (SELECT seq FROM sqlite_sequence WHERE name = 'events')"""
        oldest, newest = self._database.execute(query).fetchone()
        return (oldest - 1 if oldest else newest or 0), newest or 0

    def page(self, after: int, name: str | None, most: int) -> tuple[list[EventDict], int]:
        """Events that follow the id `after`, and the id up to which none was left out."""
        until = min(after + _MAX_SCAN, self.event_ids()[1])
        query = """SELECT e.id, e.stream, e.body FROM events e CROSS JOIN streams s
                   ON s.id = e.stream WHERE e.id > ? AND e.id <= ? AND s.name = coalesce(?, s.name)
                   ORDER BY e.id LIMIT ?"""
        rows = self._database.execute(query, (after, until, name, most)).fetchall()
        events = [
            msgpack.unpackb(body) | {"id": at, "recording": stream} for at, stream, body in rows
        ]
        return events, rows[-1][0] if len(rows) == most else until

    def events_of(
        self, stream: int, after: int = 0, embedding: bool = False
    ) -> Iterator[EventDict]:
        """Yield the stream's events that follow the id `after`."""
        query = """SELECT body, CASE WHEN ? THEN traits END FROM events
                   WHERE stream = ? AND id > ? ORDER BY id"""
        return starmap(_event, self._database.execute(query, (embedding, stream, after)))

    def beat(self, stream: int, number: int) -> EventDict | None:
        """Find a beat with the model's final label, by bisection, since numbers rise with ids."""

        def next_number(after: int) -> int:
            beats = (event for event in self.events_of(stream, after) if event["type"] == "beat")
            return next((beat["number"] for beat in beats), _ENDLESS)

        beat = None
        after = bisect_left(range(self.event_ids()[1]), number, key=next_number)
        for event in self.events_of(stream, after, embedding=True):
            if event["type"] == "beat" and event["number"] > number + RELABEL_WINDOW:
                break
            if event.get("number") != number or "previous" in event:
                continue
            if event["type"] == "beat":
                beat = event
            elif beat:
                beat["label"], beat["probability"] = event["label"], event["probability"]
                beat["traits"] = event["traits"]
        return beat

    def labels(self, stream: int) -> list[LabelRow]:
        query = (
            "SELECT id, position, label, previous, beat FROM labels WHERE stream = ? ORDER BY id"
        )
        rows = self._database.execute(query, (stream,))
        return [LabelRow._make([*row, msgpack.unpackb(beat)]) for *row, beat in rows]

    def label_of(self, stream: int, number: int) -> str | None:
        """The label that a user has given this beat and not taken back."""
        query = "SELECT label FROM labels WHERE stream = ? AND number = ? ORDER BY id DESC"
        row = self._database.execute(query, (stream, number)).fetchone()
        return row[0] if row else None


@contextmanager
def open_for_reading(path: Path) -> Iterator[StoreReader]:
    """Yield a view of the store as it is now, whatever a hub writes meanwhile."""
    with closing(schema.connect(path, create=False)) as database:
        try:
            database.execute("BEGIN")
            yield StoreReader(database)
        except sqlite3.Error as error:
            raise StreamEcgError(f"{path}: cannot be read ({error})") from error
