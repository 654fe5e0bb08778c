"""Removes recordings from a store, and leaves nothing of them in its file."""

import hashlib
import sqlite3

from streamecg.protocol.messages import Open
from streamecg.service.store import journal
from streamecg.service.store.rows import StreamRow
from streamecg.service.store.schema import SPAN_BITS

_PAGES_AT_ONCE = 1024


def session_digest(request: Open) -> bytes:
    """Tells a deleted recording's sender again, without keeping its name."""
    return hashlib.sha256(f"{request.session}\n{request.stream}".encode()).digest()


def delete_recording(database: sqlite3.Connection, row: StreamRow) -> None:
    query = """SELECT first_event, (SELECT max(id) FROM events) FROM streams WHERE id = ?"""
    first, newest = database.execute(query, (row.id,)).fetchone()
    spans = range(first >> SPAN_BITS, ((newest or 0) >> SPAN_BITS) + 1)
    database.executemany(
        f"DELETE FROM events WHERE id >> {SPAN_BITS} = ? AND stream IN (?, ?)",
        ((span, row.id, -row.id) for span in spans),
    )
    journal.remove(database, row.id)
    database.execute("DELETE FROM streams WHERE id = ?", (row.id,))  # the rest cascades
    query = "INSERT OR IGNORE INTO deleted_sessions VALUES (?)"
    database.execute(query, (session_digest(row.request),))


def overwrite_free_pages(database: sqlite3.Connection) -> None:
    """Pages that the first release has freed may still hold old rows."""
    database.execute("CREATE TABLE filler (zeros BLOB)")
    (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    while free := database.execute("PRAGMA freelist_count").fetchone()[0]:
        size = min(free, _PAGES_AT_ONCE) * page_bytes
        database.execute("INSERT INTO filler VALUES (zeroblob(?))", (size,))
    database.execute("DROP TABLE filler")
