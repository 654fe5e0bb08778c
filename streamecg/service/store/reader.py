"""Reading a store, which is safe while a hub writes to it."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import cache, cached_property
from itertools import chain, takewhile
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.episodes import ENDLESS
from streamecg.analysis.summary import StreamSummary
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.io.contents import BLOCK
from streamecg.protocol.messages import Open
from streamecg.service.engine.chunks import Chunk, cut
from streamecg.service.engine.state import OwnLimits, StreamSnapshot, UserLabel
from streamecg.service.store import blocks, journal, migration, schema
from streamecg.service.store.alarm_log import AlarmReader
from streamecg.service.store.event_reader import EventReader
from streamecg.service.store.relabellings import Relabellings
from streamecg.service.store.rows import Condition, Lags, StreamRow, StreamState
from streamecg.utils.names import look_of
from streamecg.utils.spans import Span, without
from streamecg.utils.types import Array

_STREAMS = """SELECT id, name, session, fs, leads, unit, lead_names, start, opened, state,
              last_event, stalled, events, last_beat, latency, tally, limits, waves, hrv,
              start_is_local, model, server_limits FROM streams """
_LAST_BLOCK = """SELECT start, start + length FROM samples WHERE stream = ? AND start <= ?
                 ORDER BY start DESC LIMIT 1"""


class _Rhythm(msgspec.Struct, gc=False):
    """The one field of a `StreamSummary` that a `Condition` needs."""

    rhythm: str = "N"


_decode_rhythm = msgspec.msgpack.Decoder(_Rhythm).decode
#: Most streams share their server's limits, and a fleet's rows are read often.
_decode_limits = cache(msgspec.msgpack.Decoder(AlarmLimits | None).decode)


def _stream(row: tuple[Any, ...]) -> StreamRow:
    identity, name, session, fs, leads, unit, names, start, opened, state, *rest = row
    *rest, limits, waves, hrv, is_local, model, server_limits = rest
    request = Open(name, session, fs, leads, unit, json.loads(names), start=start, waves=waves > 0)
    request = request._replace(start_is_local=is_local > 0, hrv=hrv)
    found = StreamRow(identity, request, opened, StreamState(state), model_name=model)
    found.last_event, found.stalled, found.events, found.last_beat, found.latency, summary = rest
    if summary:
        found.summary = StreamSummary(**msgspec.msgpack.decode(summary))
    if limits:
        found.limits = msgspec.msgpack.decode(limits, type=OwnLimits)
    if server_limits:
        found.server_limits = _decode_limits(server_limits)
    return found


class StoreReader(EventReader):
    def __init__(self, database: sqlite3.Connection) -> None:
        super().__init__(database)
        self.alarms, self.relabellings = AlarmReader(database), Relabellings(database)
        self._journals: dict[int, list[Chunk]] = {}

    def close(self) -> None:
        self._database.close()

    def streams(self) -> list[StreamRow]:
        return self._select_streams("ORDER BY id")

    def stream(self, identity: int) -> StreamRow | None:
        return next(iter(self._select_streams("WHERE id = ?", identity)), None)

    def known_name(self, name: str) -> str:
        """The store's spelling of a name that may differ in its spaces, or else the name."""
        for spelling in self._spellings(name):
            query = "SELECT 1 FROM streams WHERE name = ?"
            if self._database.execute(query, (spelling,)).fetchone():
                return spelling
        return name

    def _spellings(self, name: str) -> Iterator[str]:
        yield from (name, look := look_of(name))
        yield from self._odd_names.get(look, ())

    @cached_property
    def _odd_names(self) -> dict[str, list[str]]:
        """Names with unusual spaces, by how they look. Some of them may have been deleted since."""
        odd = defaultdict[str, list[str]](list)
        for (name,) in self._database.execute("SELECT DISTINCT name FROM streams"):
            if (look := look_of(name)) != name:
                odd[look].append(name)
        return odd

    def recordings(self, name: str) -> list[StreamRow]:
        return self._select_streams("WHERE name = ? ORDER BY id", name)

    def latest_streams(self) -> list[StreamRow]:
        """The last recording under each name."""
        latest = "WHERE id IN (SELECT max(id) FROM streams GROUP BY name) ORDER BY id"
        return self._select_streams(latest)

    def conditions(self) -> list[Condition]:
        rows = self._database.execute(
            "SELECT id, name, state, stalled, tally FROM streams ORDER BY id"
        )
        return [
            Condition(
                identity, name, state, stalled, _decode_rhythm(tally).rhythm if tally else "N"
            )
            for identity, name, state, stalled, tally in rows
        ]

    def find(self, name: str, session: str | None = None) -> StreamRow | None:
        """The latest stream of this name, or the latest that this session opened under it."""
        clauses = "WHERE name = ? AND session = coalesce(?, session) ORDER BY id DESC LIMIT 1"
        return next(iter(self._select_streams(clauses, name, session)), None)

    def recording_of(self, spelling: str, number: int | None = None) -> StreamRow | None:
        """The latest recording under a name as a client spells it, or the one with this number."""
        name = self.known_name(spelling)
        row = self.find(name) if number is None else self.stream(number)
        return row if row and row.request.stream == name else None

    def _select_streams(self, clauses: str, *values: object) -> list[StreamRow]:
        return [_stream(row) for row in self._database.execute(_STREAMS + clauses, values)]

    def lags(self) -> Lags:
        (packed,) = self._database.execute("SELECT lags FROM status").fetchone()
        return Lags(*msgspec.msgpack.decode(packed)) if packed else Lags(0, {})

    def hub_health(self) -> tuple[int | None, str | None]:
        """When the hub last ran with streams, and the problem that kept it from its work."""
        heartbeat, problem = self._database.execute(
            "SELECT heartbeat, problem FROM status"
        ).fetchone()
        return heartbeat, problem

    def snapshot(self, stream: int) -> StreamSnapshot:
        query = f"SELECT {schema.SNAPSHOT_COLUMNS} FROM snapshots WHERE stream = ?"
        *row, clock, jumps = self._database.execute(query, (stream,)).fetchone()
        times = (msgspec.msgpack.decode(packed) if packed else () for packed in (clock, jumps))
        return StreamSnapshot._make([*row, *times])

    def span(self, stream: int) -> tuple[int, int]:
        """The first sample that is still kept, and the number received in all."""
        latest, (_, packed) = self._journalled(stream), self._block_at(stream, ENDLESS)
        end = latest[-1].end if latest else packed or self.snapshot(stream).position
        query = "SELECT min(start) FROM samples WHERE stream = ?"
        (oldest,) = self._database.execute(query, (stream,)).fetchone()
        starts = oldest, self.late.first_sample(stream), latest[0].start if latest else end
        return min(start for start in starts if start is not None), end

    def missing(self, stream: int, start: int, stop: int) -> list[Span]:
        """The parts from `start` to `stop` for which no samples are kept."""
        query = """SELECT start, start + length FROM samples
                   WHERE stream = ? AND start >= ? AND start < ? AND format IS NOT NULL"""
        kept = self._database.execute(query, (stream, self._block_at(stream, start)[0], stop))
        latest = ((chunk.start, chunk.end) for chunk in self._journalled(stream) if chunk.data)
        return without((start, stop), chain(kept, latest, self.late.spans(stream, start, stop)))

    def chunks(self, stream: int, position: int = 0) -> Iterator[Chunk]:
        """Every sample from `position` on as the stages had it, and so without late samples."""
        found: Iterator[Chunk] = iter(latest := self._journalled(stream))
        if not latest or position < latest[0].start:
            query = f"""SELECT {schema.BLOCK_COLUMNS} FROM samples
                        WHERE stream = ? AND start >= ? ORDER BY start"""
            rows = self._database.execute(query, (stream, self._block_at(stream, position)[0]))
            found = chain((c for row in rows for c in blocks.unpack(blocks.Block(*row))), found)
        return (chunk.starting_at(position) for chunk in found if chunk.end > position)

    def tails(self, wanted: Mapping[int, journal.Tail]) -> dict[int, list[Chunk]]:
        """The last chunks of several streams. This is far quicker than `chunks` for each."""
        found = {}
        for stream, chunks in journal.tails(self._database, wanted).items():
            _, packed = self._block_at(stream, ENDLESS)
            start = wanted[stream].start_before(chunks[-1].end if chunks else packed)
            if not chunks or chunks[0].start > start:  # the journal has no more of this stream
                self._journals[stream] = [chunk for chunk in chunks if chunk.start >= packed]
                found[stream] = list(self.chunks(stream, start))
            else:
                found[stream] = [chunk.starting_at(start) for chunk in chunks if chunk.end > start]
        return found

    def _block_at(self, stream: int, position: int) -> tuple[int, int]:
        """The start and end of the last block that starts at or before `position`, or zeros."""
        return self._database.execute(_LAST_BLOCK, (stream, position)).fetchone() or (0, 0)

    def _journalled(self, stream: int) -> Sequence[Chunk]:
        """The chunks that follow the stream's last block."""
        if stream not in self._journals:
            chunks = journal.chunks_of(self._database, stream)
            _, packed = self._block_at(stream, ENDLESS)
            self._journals[stream] = [chunk for chunk in chunks if chunk.start >= packed]
        return self._journals[stream]

    def frames(self, row: StreamRow, start: int, stop: int) -> Array:
        """The samples from `start` to `stop`, with NaN where there are none."""
        start, stop = int(start), int(stop)  # sqlite3 would bind a NumPy integer as a blob
        frames = np.full((max(stop - start, 0), row.request.leads), np.nan)
        for chunk in self.kept_chunks(row.id, start, stop):
            part = chunk.frames(row.request.leads)[: stop - chunk.start]
            frames[chunk.start - start :][: len(part)] = part
        return frames

    def kept_chunks(self, stream: int, start: int, stop: int) -> list[Chunk]:
        """The chunks from `start` on, late ones too, and no holes. The last may pass `stop`."""
        live = takewhile(lambda chunk: chunk.start < stop, self.chunks(stream, start))
        kept = chain(filter(attrgetter("data"), live), self.late.chunks(stream, start, stop))
        return sorted(kept, key=attrgetter("start"))

    def chunks_covering(self, stream: int, span: Span) -> Iterator[list[Chunk]]:
        """Yield all of the span a few chunks at a time, late ones too. Any hole is one chunk."""
        holes = self.missing(stream, *span)
        for first, stop in sorted([*holes, *without(span, holes)]):
            if not self.kept_chunks(stream, first, first + 1):
                yield [Chunk(first, stop - first)]
                continue
            for start in range(first, stop, BLOCK):
                end = min(start + BLOCK, stop)
                yield cut(self.kept_chunks(stream, start, end), end)[0]

    def beat(self, stream: int, number: int) -> EventDict | None:
        """Find a beat by its number. It has the last label from a model, and never a user's."""
        beat = self._beat_in_events(stream, number)
        if beat and self.relabellings.of(stream) and (row := self.stream(stream)):
            second = round(row.request.fs)
            near = self.relabellings.beats(stream, beat["sample"] - second, beat["sample"] + second)
            for twin in (twin for twin in near if twin["number"] == number):
                beat = beat | twin | {"sample": beat["sample"]}
        return beat

    def labels(self, stream: int) -> list[UserLabel]:
        query = (
            "SELECT id, position, label, previous, beat FROM labels WHERE stream = ? ORDER BY id"
        )
        rows = self._database.execute(query, (stream,))
        return [UserLabel._make([*row, msgspec.msgpack.decode(beat)]) for *row, beat in rows]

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
            migration.begin_reading(database)
            yield StoreReader(database)
        except sqlite3.Error as error:
            raise StreamEcgError(f"{path}: cannot be read ({error})") from error
