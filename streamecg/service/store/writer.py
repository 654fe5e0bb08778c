"""Writes to a store. Nothing is kept until `commit`.

Packets are staged in the table `arrivals`, and merged into `samples` a few seconds later.
"""

import json
import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgpack

from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.protocol.messages import Open
from streamecg.service.store import schema
from streamecg.service.store.checkpoints import WRITER_PAGES, Checkpointer
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import Chunk, LabelRow, SnapshotRow, StreamRow, joined

#: Samples this far behind a snapshot are kept: events that come after it are dated by them.
_MARGIN_SECONDS = 30
#: A stream's own row outlives a short retention, so that its sender can still come back to it.
_MIN_MEMORY_SECONDS = 24 * 3600
_DELETED_AT_ONCE = 20_000
#: A stream's arrivals are merged when they are this old, this many, or one is this large.
_STAGED_SECONDS, _MAX_STAGED, _LARGE_BYTES = 5.0, 64, 2**14
_MERGED_AT_ONCE = 16


class _Waiting(NamedTuple):
    """A stream's oldest staged packet."""

    rowid: int
    since: float


class Store(StoreReader):
    """With no `path` it lives in memory. `retention` is in seconds, and None keeps everything."""

    def __init__(self, path: Path | None, retention: float | None, fsync: bool = False) -> None:
        database = schema.connect(path, create=True)
        try:
            self._lock = schema.lock_for_writing(path) if path else None
            super().__init__(database)
            self._staged = self._read_staged()
        except (StreamEcgError, sqlite3.Error):
            database.close()
            raise
        self._retention = retention
        self._waiting = self._waiting_already()
        self._database.execute("PRAGMA journal_mode = WAL")
        self._database.execute(f"PRAGMA synchronous = {'FULL' if fsync else 'NORMAL'}")
        self._database.execute("PRAGMA foreign_keys = ON")
        self._database.execute(f"PRAGMA wal_autocheckpoint = {WRITER_PAGES}")
        self._checkpointer = Checkpointer(path) if path else None

    def close(self) -> None:
        if self._checkpointer:
            self._checkpointer.close()
        super().close()
        if self._lock:
            self._lock.close()

    def commit(self) -> None:
        due = time.monotonic() - _STAGED_SECONDS
        for stream, waiting in list(islice(self._waiting.items(), _MERGED_AT_ONCE)):
            if waiting.since < due:
                self._merge(stream)
        self._database.commit()
        if self._checkpointer:
            self._checkpointer.note(self._database.total_changes)

    def rollback(self) -> None:
        self._database.rollback()
        self._staged = self._read_staged()
        self._waiting = self._waiting_already()

    def add_stream(self, request: Open, fingerprint: str) -> StreamRow:
        now = time.time()
        stream, session, fs, leads, unit, lead_names, _ = request
        cursor = self._database.execute(
            """INSERT INTO streams (name, session, fs, leads, unit, lead_names, opened, touched)
               VALUES (?, ?, ?, ?, ?, ?, ?, ?)""",
            (stream, session, fs, leads, unit, json.dumps(lead_names), now, now),
        )
        row = StreamRow(cursor.lastrowid or 0, request, now)
        self.save_snapshot(row.id, SnapshotRow(0, 0, 0, 0, 0, fingerprint, None))
        return row

    def update(self, row: StreamRow) -> None:
        progress = (row.events, row.last_beat, row.clock_start, row.clock_time)
        status = (row.latency, row.stalled, msgpack.packb(vars(row.summary)))
        self._database.execute(
            """UPDATE streams SET touched = ?, state = ?, events = ?, last_beat = ?,
               clock_start = ?, clock_time = ?, latency = ?, stalled = ?, tally = ? WHERE id = ?""",
            (time.time(), str(row.state), *progress, *status, row.id),
        )

    def add_chunk(self, stream: int, chunk: Chunk) -> None:
        query = "INSERT INTO arrivals VALUES (?, ?, ?, ?, ?, ?)"
        rowid = self._database.execute(query, (stream, *chunk)).lastrowid or 0
        if stream not in self._staged:
            self._staged[stream], self._waiting[stream] = [], _Waiting(rowid, time.monotonic())
        staged = self._staged[stream]
        staged.append(chunk)
        if len(staged) >= _MAX_STAGED or len(chunk.data or b"") > _LARGE_BYTES:
            self._merge(stream)

    def _merge(self, stream: int) -> None:
        del self._waiting[stream]
        rows = ((stream, *chunk, time.time()) for chunk in joined(self._staged.pop(stream)))
        self._database.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def _staged_of(self, stream: int) -> Sequence[Chunk]:
        return self._staged.get(stream, ())

    def _read_staged(self) -> dict[int, list[Chunk]]:
        arrived = defaultdict(list)
        for stream, *chunk in self._database.execute("SELECT * FROM arrivals ORDER BY rowid"):
            arrived[stream].append(Chunk(*chunk))
        staged = {stream: self._not_merged(stream, chunks) for stream, chunks in arrived.items()}
        return {stream: chunks for stream, chunks in staged.items() if chunks}

    def _waiting_already(self) -> dict[int, _Waiting]:
        return dict.fromkeys(self._staged, _Waiting(rowid=0, since=-math.inf))

    def add_events(self, stream: int, events: Iterable[EventDict]) -> None:
        """Insert events. Each embedding is removed from its event, and kept in its own column."""
        now = time.time()
        rows = ((stream, now, event.pop("traits", None), msgpack.packb(event)) for event in events)
        query = "INSERT INTO events (stream, stored, traits, body) VALUES (?, ?, ?, ?)"
        self._database.executemany(query, rows)

    def add_label(
        self, stream: int, position: int, label: str | None, previous: str, beat: EventDict
    ) -> LabelRow:
        cursor = self._database.execute(
            "INSERT INTO labels VALUES (NULL, ?, ?, ?, ?, ?, ?)",
            (stream, beat["number"], position, label, previous, msgpack.packb(beat)),
        )
        return LabelRow(cursor.lastrowid or 0, position, label, previous, beat)

    def save_snapshot(self, stream: int, snapshot: SnapshotRow) -> None:
        query = "INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        self._database.execute(query, (stream, *snapshot))

    def cursor(self, name: str) -> int:
        query = "SELECT coalesce(max(position), 0) FROM cursors WHERE name = ?"
        return int(self._database.execute(query, (name,)).fetchone()[0])

    def set_cursor(self, name: str, position: int) -> None:
        self._database.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", (name, position))

    def drop_state(self, stream: int) -> None:
        self._database.execute("UPDATE snapshots SET state = NULL WHERE stream = ?", (stream,))

    def prune(self, now: float) -> None:
        """Delete merged arrivals, and some of the expired data that no recovery needs."""
        oldest = next((waiting.rowid for waiting in self._waiting.values()), math.inf)
        self._database.execute("DELETE FROM arrivals WHERE rowid < ?", (oldest,))
        if self._retention is None:
            return
        limits = {
            "before": now - self._retention,
            "forgotten": now - max(self._retention, _MIN_MEMORY_SECONDS),
            "margin": _MARGIN_SECONDS,
            "most": _DELETED_AT_ONCE,
        }
        for statement in (
            """DELETE FROM samples WHERE rowid IN (
                   SELECT a.rowid FROM samples a CROSS JOIN streams s ON s.id = a.stream
                   CROSS JOIN snapshots n ON n.stream = a.stream WHERE a.stored < :before
                   AND (s.state = 'closed' OR a.start + a.length < n.position - :margin * s.fs)
                   ORDER BY a.stored LIMIT :most)""",
            # Only ever the lowest ids, so that a subscriber can tell whether it missed any.
            """DELETE FROM events WHERE id < coalesce(
                   (SELECT id FROM events WHERE stored >= :before
                    AND id < (SELECT min(id) FROM events) + :most ORDER BY id LIMIT 1),
                   (SELECT min(id) FROM events) + :most)""",
            """DELETE FROM streams WHERE state IN ('idle', 'closed') AND touched < :forgotten
               AND NOT EXISTS (SELECT 1 FROM events WHERE stream = streams.id)""",
        ):
            self._database.execute(statement, limits)
