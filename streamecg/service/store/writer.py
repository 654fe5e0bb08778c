"""Writes to a store. Nothing is kept until `commit`."""

import json
import logging
import sqlite3
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import msgspec

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.episodes import ENDLESS
from streamecg.analysis.timeline import Timeline
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.events import Episode
from streamecg.protocol.messages import Open
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.state import StreamSnapshot, UserLabel
from streamecg.service.store import blocks, changes, erasure, migration, restores, retention, schema
from streamecg.service.store.alarm_log import STALLED, AlarmLog
from streamecg.service.store.checkpoints import Checkpointer
from streamecg.service.store.deliveries import Deliveries
from streamecg.service.store.event_table import EventTable
from streamecg.service.store.journal import Journal
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import UNFINISHED, Lags, StreamRow, StreamState
from streamecg.utils.names import look_of
from streamecg.utils.spans import Span

#: `catch_up` brings this many streams' rows up to date with their beats. The rest wait their turn.
_ROWS_AT_ONCE = 32
#: These events are so frequent that a stream's row counts them later, in `catch_up`.
_ROUTINE = frozenset({"beat", "intervals", "waves", "blocked_p"})
#: About how much a commit writes to SQLite's log beside its samples.
_COMMIT_BYTES = 4 * schema.PAGE_BYTES
_encode = msgspec.msgpack.Encoder().encode
_log = logging.getLogger(__name__)


class Store(StoreReader):
    """With no `path` the store is in memory. `retention` is in seconds, or None to keep all."""

    def __init__(self, path: Path | None, retention: float | None, fsync: bool = False) -> None:
        super().__init__(schema.connect(path, create=True))
        #: The kinds of event that are also added to `deliveries`.
        self.webhook_kinds = frozenset[str]()
        #: The model that labels the beats which are added.
        self.model_name: str | None = None
        self._retention, self._lock, self._checkpointer = retention, None, None
        try:
            self._lock = schema.lock_for_writing(path) if path else None
            self._prepare(fsync)
        except (StreamEcgError, sqlite3.Error) as error:
            self.close()
            if isinstance(error, StreamEcgError):
                raise
            raise StreamEcgError(f"{path}: cannot be opened for writing ({error})") from error
        self._checkpointer = Checkpointer(self._database, path) if path else None

    def _prepare(self, fsync: bool) -> None:
        for setting in (
            "journal_mode = WAL",
            f"synchronous = {'FULL' if fsync else 'NORMAL'}",
            "foreign_keys = ON",
            "secure_delete = ON",  # reused pages would otherwise keep parts of deleted rows
            "cache_size = -32000",
        ):
            self._database.execute(f"PRAGMA {setting}")
        if schema.version_of(self._database) < schema.VERSION:
            _log.info("converting the store to version %d", schema.VERSION)
            migration.convert(self._database)
        restores.take_up_backup(self._database)  # a backup may be in place without `restore`
        self.rollback()

    def close(self) -> None:
        if self._checkpointer:
            self._checkpointer.stop()
        super().close()
        if self._checkpointer:
            self._checkpointer.close()
        if self._lock:
            self._lock.close()

    def catch_up(self) -> None:
        """Compress some streams' samples, and count some streams' beats. Call this often."""
        for stream in self._journal.due(time.monotonic()):
            self._make_blocks(stream)
        for row in self._next_stale_rows():
            self.update(row)

    def commit(self, other_bytes: int = 0) -> None:
        """Commit. `other_bytes` estimates how much has been changed beside samples and events."""
        # SQLite blanks the pages of deleted rows. Reusing them at once saves writing them twice.
        self._journal.prune()
        size = self._journal.write()
        self.write_events()
        if self._checkpointer and self._database.in_transaction:
            self._checkpointer.commit(_COMMIT_BYTES + 2 * size + other_bytes)
        else:
            self._database.commit()

    def rollback(self) -> None:
        self._database.rollback()
        query = """SELECT id, coalesce((SELECT start + length FROM samples WHERE stream = streams.id
                   ORDER BY start DESC LIMIT 1), 0) FROM streams"""
        self._journal = Journal(self._database, dict(self._database.execute(query)))
        self._events = EventTable(self._database, self.event_ids()[1], self.id_offset)
        self.deliveries = Deliveries(self._database)
        self.alarms: AlarmLog = AlarmLog(self._database, self._deliver_stall)
        self._stale: dict[int, StreamRow] = {}
        self._stale_order: Iterator[int] = iter(())

    def unfinished(self) -> list[StreamRow]:
        """The open and closing streams, with the events that their rows had yet to count."""
        rows = self._select_streams("WHERE state IN ('open', 'closing') ORDER BY id")
        for row in rows:
            for event in self.events_of(row.id, row.last_event):
                row.events += 1
                row.add(event)
            row.last_event = self._events.last_id
        return rows

    def add_stream(
        self, request: Open, fingerprint: str, server_limits: AlarmLimits | None = None
    ) -> StreamRow:
        now, last, model = time.time(), self._events.last_id, self.model_name
        stream, session, fs, leads, unit, lead_names, *_ = request
        given = stream, session, fs, leads, unit, json.dumps(lead_names), request.start, request.hrv
        settings = request.waves, request.start_is_local, _encode(server_limits)
        cursor = self._database.execute(
            """INSERT INTO streams (name, session, fs, leads, unit, lead_names, start, hrv, waves,
               start_is_local, server_limits, model, opened, touched, first_event, last_event)
               VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)""",
            (*given, *settings, model, now, now, last + 1, last),
        )
        if (look := look_of(stream)) != stream and stream not in self._odd_names[look]:
            self._odd_names[look].append(stream)
        row = StreamRow(cursor.lastrowid or 0, request, now, last_event=last, model_name=model)
        row.server_limits = server_limits
        self.save_snapshot(row.id, StreamSnapshot(fingerprint))
        return row

    def update(self, row: StreamRow) -> None:
        self._stale.pop(row.id, None)
        progress = (row.events, row.last_beat, row.last_event, row.latency, _encode(row.summary))
        self._database.execute(
            """UPDATE streams SET touched = ?, state = ?, stalled = ?, events = ?, last_beat = ?,
               last_event = ?, latency = ?, tally = ? WHERE id = ?""",
            (time.time(), str(row.state), row.stalled, *progress, row.id),
        )

    def save_limits(self, row: StreamRow) -> None:
        query = "UPDATE streams SET limits = ? WHERE id = ?"
        self._database.execute(query, (_encode(row.limits), row.id))

    def save_server_limits(self, limits: AlarmLimits) -> None:
        """Note the limits for the unclosed streams, which an earlier server may have opened."""
        query = """UPDATE streams SET server_limits = :limits
                   WHERE state != 'closed' AND server_limits IS NOT :limits"""
        self._database.execute(query, {"limits": _encode(limits)})

    def add_chunk(self, stream: int, chunk: Chunk) -> None:
        if self._journal.add(stream, chunk):
            self._make_blocks(stream)

    def add_chunks(self, streams: list[int], chunks: list[Chunk]) -> None:
        """Add one short chunk for each of these streams."""
        self._journal.extend(streams, chunks)

    def add_event(self, row: StreamRow, event: EventDict) -> None:
        """Add an event that `row` has counted. Its `traits` move to a column of their own.

        Call `write_events` before reading the event back. Only routine events may be missing from
        a stream's stored row, so that alarms show at once, and `unfinished` knows what to add.
        """
        row.last_event = self._events.add(row.id, event)
        if row.model_name != self.model_name and event["type"] == "beat":
            self._note_model(row)
        if event["type"] in _ROUTINE and row.state in UNFINISHED:
            self._stale[row.id] = row
            return
        self.update(row)
        if event["type"] in ("alarm", "quality"):
            lag = self._seconds_after(row, event["sample"])
            self.alarms.add(row.id, event, row.request.fs, lag)
        if changes.subject_of(event) in self.webhook_kinds:
            self.deliveries.add(event | {"id": self.id_of(row.last_event), "recording": row.id})

    def write_events(self) -> None:
        self._events.write()

    def add_late_event(self, row: StreamRow, event: EventDict) -> int:
        """Add an event of late data, and return its row in `events`."""
        if event["type"] == "beat":
            self._note_model(row)
        at = self._events.add(-row.id, event := event | {"late": True})
        if self._is_late_alarm_to_deliver(event):
            self.deliveries.add(event | {"id": self.id_of(at), "recording": row.id})
        return at

    def add_late_alarm(self, row: StreamRow, onset: EventDict, stop: int) -> None:
        """Put an alarm of late data in the history."""
        self.alarms.add_late(row.id, onset, stop, self._seconds_after(row, stop))

    def episodes_since(self, stream: int, sample: int) -> list[Episode]:
        self.write_events()
        row, stretches = self.stream(stream), self.late.stretches(stream)
        return changes.episodes_since(self._database, row, stretches, sample) if row else []

    def page(
        self, after: int, name: str | None, most: int, late: bool = False
    ) -> tuple[list[EventDict], int]:
        asked = after, name, most, late
        return self._events.recent_page(*asked) or super().page(*asked)

    def add_label(
        self, stream: int, position: int, label: str | None, previous: str, beat: EventDict
    ) -> UserLabel:
        cursor = self._database.execute(
            "INSERT INTO labels VALUES (NULL, ?, ?, ?, ?, ?, ?)",
            (stream, beat["number"], position, label, previous, _encode(beat)),
        )
        return UserLabel(cursor.lastrowid or 0, position, label, previous, beat)

    def save_snapshot(self, stream: int, snapshot: StreamSnapshot) -> None:
        self._database.execute(
            f"""INSERT OR REPLACE INTO snapshots (stream, {schema.SNAPSHOT_COLUMNS})
                VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)""",
            (stream, *snapshot[:-2], _encode(snapshot.clock), _encode(snapshot.jumps)),
        )

    def save_relabelled(self, row: StreamRow, timeline: Timeline, span: Span) -> None:
        """Have this timeline supersede all of the stream's events so far."""
        self.relabellings.replace(row.id, timeline, span, self._events.last_id, row.summary.beats)
        self._database.execute(
            "UPDATE streams SET model = ?, tally = ?, server_limits = ? WHERE id = ?",
            (row.model_name, _encode(row.summary), _encode(row.server_limits), row.id),
        )

    def end_stream(self, row: StreamRow) -> None:
        """Compress the rest of a closed stream, and free what only a recovery would need."""
        self._make_blocks(row.id)
        self.alarms.end_all(row.id, self._block_at(row.id, ENDLESS)[1], row.request.fs)
        query = "UPDATE snapshots SET state = NULL, clock = NULL WHERE stream = ?"
        self._database.execute(query, (row.id,))

    def retire(self, row: StreamRow) -> None:
        """Close a recording in such a way that its session, if it comes back, starts a new one."""
        row.state = StreamState.CLOSED
        self.update(row)
        self.end_stream(row)
        # No sender's session can have a newline.
        query = "UPDATE streams SET session = session || char(10) WHERE id = ?"
        self._database.execute(query, (row.id,))

    def lost_seconds(self) -> float:
        return restores.lost_seconds(self._database)

    def last_changed(self, stream: int) -> float:
        query = "SELECT touched FROM streams WHERE id = ?"
        return float(self._database.execute(query, (stream,)).fetchone()[0])

    def delete(self, streams: Iterable[int]) -> Iterator[None]:
        """Remove closed streams in small steps. They remain in SQLite's log until `empty_log`."""
        if not self._ids.offsets[0]:  # only the first release made stores without an offset
            yield from erasure.overwrite_free_pages(self._database)
        for row in filter(None, map(self.stream, streams)):
            yield from erasure.delete_recording(self._database, row)
            self._stale.pop(row.id, None)
            self._events.forget_recent()
            self.deliveries.reload()

    def empty_log(self) -> bool:
        """Empty SQLite's log, or return False if a reader is in the way. Commit first."""
        return not self._checkpointer or self._checkpointer.truncate()

    def was_deleted(self, request: Open) -> bool:
        query = "SELECT 1 FROM deleted_sessions WHERE digest = ?"
        return bool(self._database.execute(query, (erasure.session_digest(request),)).fetchone())

    def cursor(self, name: str) -> int:
        query = "SELECT coalesce(max(position), 0) FROM cursors WHERE name = ?"
        return int(self._database.execute(query, (name,)).fetchone()[0])

    def set_cursor(self, name: str, position: int) -> None:
        self._database.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", (name, position))

    def set_lags(self, lags: Lags) -> None:
        self._database.execute("UPDATE status SET lags = ?1 WHERE lags IS NOT ?1", (_encode(lags),))

    def set_hub_health(self, heartbeat: int | None, problem: str | None) -> None:
        query = """UPDATE status SET heartbeat = ?1, problem = ?2
                   WHERE heartbeat IS NOT ?1 OR problem IS NOT ?2"""
        self._database.execute(query, (heartbeat, problem))

    def prune(self, now: float) -> None:
        """Delete some expired data that no recovery needs."""
        if self._retention is not None:
            self.write_events()
            retention.delete_expired(self._database, now, self._retention)

    def _is_late_alarm_to_deliver(self, event: EventDict) -> bool:
        """Withhold a late alarm's end while a live alarm of that name is active.

        A receiver could take the event for the end of the live alarm.
        """
        if not {"late", event.get("alarm")} <= self.webhook_kinds:
            return False
        live = self.find(event["stream"])
        return event["active"] or not (live and event["alarm"] in live.summary.alarms)

    def _deliver_stall(self, stream: int, sample: int, is_active: bool) -> None:
        """Queue a stall for the webhook. A stall is not a stored event, so it gets a random id."""
        if STALLED in self.webhook_kinds and (row := self.stream(stream)):
            event: EventDict = {
                "type": STALLED,
                "stream": row.request.stream,
                "time": round(sample / row.request.fs, 6),
                "sample": sample,
                "active": is_active,
                "id": uuid.uuid4().hex,
                "recording": stream,
            }
            self.deliveries.add(event)

    def _note_model(self, row: StreamRow) -> None:
        """Add the present model's name to the row, if the stream began under another model."""
        if row.model_name and self.model_name and self.model_name not in row.model_name:
            row.model_name += f" / {self.model_name}"
            query = "UPDATE streams SET model = ? WHERE id = ?"
            self._database.execute(query, (row.model_name, row.id))

    def _seconds_after(self, row: StreamRow, sample: int) -> float:
        return max(self.span(row.id)[1] - sample, 0) / row.request.fs

    def _journalled(self, stream: int) -> Sequence[Chunk]:
        return self._journal.chunks_of(stream)

    def _make_blocks(self, stream: int) -> None:
        rows = [(stream, time.time(), *block) for block in blocks.pack(self._journal.take(stream))]
        self._database.executemany(
            f"""INSERT INTO samples (stream, stored, {schema.BLOCK_COLUMNS})
                VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)""",
            rows,
        )

    def _next_stale_rows(self) -> list[StreamRow]:
        """The next rows to update, in the order of their ids, so that they touch few pages."""
        if not (ids := list(islice(self._stale_order, _ROWS_AT_ONCE))):
            self._stale_order = iter(sorted(self._stale))
            ids = list(islice(self._stale_order, _ROWS_AT_ONCE))
        return [self._stale[stream] for stream in ids if stream in self._stale]
