"""Writing to a store. Nothing counts until `commit`."""

import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from streamecg.errors import StreamEcgError
from streamecg.store import schema
from streamecg.store.reader import StoreReader
from streamecg.store.rows import Chunk, SnapshotRow, StreamRow
from streamecg.wire.protocol import Open

#: Samples this far behind a snapshot are kept: events that come after it are dated by them.
_MARGIN_SECONDS = 30
#: A stream's own row outlives a short retention, so that its sender can still come back to it.
_SHORTEST_MEMORY_SECONDS = 24 * 3600
_DELETED_AT_ONCE = 20_000


class Store(StoreReader):
    """`path` None keeps everything in memory. `retention` is in seconds; None keeps all."""

    def __init__(self, path: Path | None, retention: float | None, fsync: bool = False) -> None:
        super().__init__(schema.connect(path, create=True))
        try:
            self._lock = schema.claim(path) if path else None
        except StreamEcgError:
            super().close()
            raise
        self._retention = retention
        self._database.execute("PRAGMA journal_mode = WAL")
        self._database.execute(f"PRAGMA synchronous = {'FULL' if fsync else 'NORMAL'}")
        self._database.execute("PRAGMA foreign_keys = ON")

    def close(self) -> None:
        super().close()
        if self._lock:
            self._lock.close()

    def commit(self) -> None:
        self._database.commit()

    def rollback(self) -> None:
        self._database.rollback()

    def add_stream(self, request: Open, maker: str) -> StreamRow:
        now = time.time()
        stream, session, fs, leads, unit, lead_names, _ = request
        cursor = self._database.execute(
            """INSERT INTO streams (name, session, fs, leads, unit, lead_names, opened, touched)
               VALUES (?, ?, ?, ?, ?, ?, ?, ?)""",
            (stream, session, fs, leads, unit, json.dumps(lead_names), now, now),
        )
        row = StreamRow(cursor.lastrowid or 0, request, now)
        self.save_snapshot(row.id, SnapshotRow(0, 0, 0, 0, maker, None))
        return row

    def update(self, row: StreamRow) -> None:
        self._database.execute(
            """UPDATE streams SET touched = :now, state = :state, events = :events, beats = :beats,
               last_beat = :last_beat, clock_start = :clock_start, clock_time = :clock_time
               WHERE id = :id""",
            vars(row) | {"now": time.time(), "state": row.state.value},
        )

    def add_chunk(self, stream: int, chunk: Chunk) -> None:
        query = "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)"
        self._database.execute(query, (stream, *chunk, time.time()))

    def add_events(self, stream: int, events: Iterable[dict[str, Any]]) -> None:
        now = time.time()
        rows = ((stream, now, json.dumps(event)) for event in events)
        self._database.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?)", rows)

    def save_snapshot(self, stream: int, snapshot: SnapshotRow) -> None:
        query = "INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?)"
        self._database.execute(query, (stream, *snapshot))

    def drop_state(self, stream: int) -> None:
        self._database.execute("UPDATE snapshots SET state = NULL WHERE stream = ?", (stream,))

    def prune(self, now: float) -> None:
        """Delete some of what is past the retention, but nothing that a recovery would need."""
        if self._retention is None:
            return
        limits = {
            "before": now - self._retention,
            "forgotten": now - max(self._retention, _SHORTEST_MEMORY_SECONDS),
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
