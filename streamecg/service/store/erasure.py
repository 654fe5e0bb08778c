"""Removes recordings from a store, and leaves nothing of them in its file.

Each function yields after every small step, when the caller may commit and do other work.
"""

import hashlib
import sqlite3
from collections.abc import Iterator

from streamecg.protocol.messages import Open
from streamecg.service.store import journal
from streamecg.service.store.rows import StreamRow
from streamecg.service.store.schema import SPAN_BITS

_EVENTS_AT_ONCE, _BLOCKS_AT_ONCE, _PAGES_AT_ONCE = 64, 8, 8


def session_digest(request: Open) -> bytes:
    """A hash that recognises a deleted recording's sender, without keeping the stream's name."""
    return hashlib.sha256(f"{request.session}\n{request.stream}".encode()).digest()


def _delete_rows(database: sqlite3.Connection, table: str, chosen: str) -> Iterator[None]:
    query = f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} {chosen})"
    while database.execute(query).rowcount:
        yield
    yield


def delete_recording(database: sqlite3.Connection, row: StreamRow) -> Iterator[None]:
    """Delete the oldest data first, so that a crash leaves what retention could have left."""
    query = (
        "SELECT first_event, (SELECT coalesce(max(id), 0) FROM events) FROM streams WHERE id = ?"
    )
    if not (ids := database.execute(query, (row.id,)).fetchone()):
        return
    query = "INSERT OR IGNORE INTO deleted_sessions VALUES (?)"
    database.execute(query, (session_digest(row.request),))
    own = f"stream IN ({row.id:d}, {-row.id:d})"
    span = ids[0] >> SPAN_BITS
    for table in ("relabelled_parts", "late_samples", "samples"):
        oldest = f"WHERE stream = {row.id:d} ORDER BY start LIMIT {_BLOCKS_AT_ONCE}"
        yield from _delete_rows(database, table, oldest)
    while span <= ids[1] >> SPAN_BITS:
        oldest = f"WHERE id >> {SPAN_BITS} = {span} AND {own} ORDER BY +id LIMIT {_EVENTS_AT_ONCE}"
        yield from _delete_rows(database, "events", oldest)
        span += 1
    # A label may have added an event meanwhile.
    database.execute(f"DELETE FROM events WHERE id > ? AND {own}", (ids[1],))
    journal.remove(database, row.id)
    database.execute("DELETE FROM streams WHERE id = ?", (row.id,))  # the other tables cascade


def overwrite_free_pages(database: sqlite3.Connection) -> Iterator[None]:
    """Zero the free pages, in which a store of the first release may still hold deleted rows."""
    database.execute("CREATE TABLE IF NOT EXISTS filler (zeros BLOB)")
    (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    while free := database.execute("PRAGMA freelist_count").fetchone()[0]:
        size = min(free, _PAGES_AT_ONCE) * page_bytes
        database.execute("INSERT INTO filler VALUES (zeroblob(?))", (size,))
        yield
    yield from _delete_rows(database, "filler", "LIMIT 1")
    database.execute("DROP TABLE filler")
