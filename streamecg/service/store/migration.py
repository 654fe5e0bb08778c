"""Opens a store of an older version. A writer converts it, and a reader leaves it as it is."""

import sqlite3
from itertools import starmap

import msgspec

from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.clock import MEMORY_SECONDS
from streamecg.service.store import journal, schema

_EVENT_ID = "coalesce((SELECT {} FROM main.events WHERE stream = s.id), 0)"
_FIRST_EVENT, _LAST_EVENT = _EVENT_ID.format("min(id)"), _EVENT_ID.format("max(id)")
_EXPIRED = """coalesce((SELECT min(id) - 1 FROM main.events),
                       (SELECT seq FROM main.sqlite_sequence WHERE name = 'events'), 0)"""
_NEW_IN_STREAMS = (
    "0 AS waves, 0 AS start_is_local, NULL AS model, 0.0 AS hrv, NULL AS server_limits"
)
#: Version 1's samples and events are valid as they are, so their rows are not rewritten.
_CONVERSION_OF_1 = f"""
ALTER TABLE streams ADD COLUMN first_event INTEGER NOT NULL DEFAULT 0;
ALTER TABLE streams ADD COLUMN last_event INTEGER NOT NULL DEFAULT 0;
ALTER TABLE streams ADD COLUMN start REAL;
ALTER TABLE streams ADD COLUMN limits BLOB;
UPDATE streams AS s SET first_event = {_FIRST_EVENT}, last_event = {_LAST_EVENT};
ALTER TABLE samples ADD COLUMN codec TEXT;
ALTER TABLE samples ADD COLUMN clock BLOB;
ALTER TABLE snapshots ADD COLUMN clock BLOB;
ALTER TABLE snapshots ADD COLUMN jumps BLOB;
DROP INDEX events_by_stream;
{schema.EVENT_INDEX};
{schema.ADDED_IN_2};
INSERT INTO status (id_offset, expired) VALUES (0, {_EXPIRED})
"""
_VIEWS_OF_1 = f"""
CREATE TEMP VIEW streams AS
    SELECT *, {_FIRST_EVENT} AS first_event, {_LAST_EVENT} AS last_event, NULL AS start,
    NULL AS limits, {_NEW_IN_STREAMS} FROM main.streams s;
CREATE TEMP VIEW samples AS SELECT *, NULL AS codec, NULL AS clock FROM main.samples;
CREATE TEMP VIEW snapshots AS SELECT *, NULL AS clock, NULL AS jumps FROM main.snapshots;
CREATE TEMP VIEW status AS SELECT 0 AS id_offset, {_EXPIRED} AS expired, NULL AS lags,
    NULL AS heartbeat, NULL AS problem;
CREATE TEMP TABLE {schema.LATE_SAMPLES};
CREATE TEMP TABLE {schema.STRETCHES};
CREATE TEMP TABLE {schema.JOURNAL}
"""
_VIEWS_OF_2 = """
CREATE TEMP VIEW status AS SELECT *, NULL AS heartbeat, NULL AS problem FROM main.status
"""
_STREAMS_OF_2_AND_3 = f"CREATE TEMP VIEW streams AS SELECT *, {_NEW_IN_STREAMS} FROM main.streams"


def convert(database: sqlite3.Connection) -> None:
    """Convert the store in one transaction, so that a crash leaves it whole."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        if (version := schema.version_of(database)) == 1:
            _run(database, _CONVERSION_OF_1)
            _fill_journal(database)
            _fill_clocks(database)
            _run(database, "DROP TABLE arrivals; DROP INDEX samples_with_time")
        if version < 3:
            _run(database, schema.ADDED_IN_3)
            _fill_alarms(database)
        _run(database, f"{schema.ADDED_IN_4}; PRAGMA user_version = {schema.VERSION}")


def begin_reading(database: sqlite3.Connection) -> None:
    """Begin a transaction in which a store of any version looks like a current one."""
    database.execute("BEGIN")
    if (version := schema.version_of(database)) == schema.VERSION:
        return
    if version == 1:
        _run(database, _VIEWS_OF_1)
        _fill_journal(database)
    else:
        _run(database, _STREAMS_OF_2_AND_3)
    if version == 2:
        _run(database, _VIEWS_OF_2)
    if version < 3:
        _run(database, f"CREATE TEMP TABLE {schema.ALARMS}; {schema.SHOWN_ALARMS}")
        _fill_alarms(database)
    for table in (schema.EXPIRED_CHANGES, schema.RESTORES, schema.RELABELLINGS):
        _run(database, f"CREATE TEMP TABLE {table}")


def _run(database: sqlite3.Connection, script: str) -> None:
    for statement in script.split(";"):  # `executescript` would end the transaction
        database.execute(statement)


def _fill_journal(database: sqlite3.Connection) -> None:
    if rows := database.execute("SELECT * FROM arrivals ORDER BY rowid").fetchall():
        chunks = list(starmap(Chunk, (row[1:] for row in rows)))
        journal.add_row(database, 1, [row[0] for row in rows], chunks)


def _fill_alarms(database: sqlite3.Connection) -> None:
    """Begin the alarm log with the active alarms, each dated to its stream's last beat."""
    query = """SELECT id, coalesce(last_beat, 0), touched, tally FROM main.streams
               WHERE state != 'closed' AND tally IS NOT NULL"""
    insert = """INSERT INTO alarms (stream, start, raised, name, is_late, is_latched, is_shown)
                VALUES (?, ?, ?, ?, 0, 1, 1)"""
    for *row, tally in database.execute(query).fetchall():
        summary = msgspec.msgpack.decode(tally)
        names = filter(None, [*summary.get("alarms", ()), summary.get("fault")])
        database.executemany(insert, [(*row, name) for name in names])


def _fill_clocks(database: sqlite3.Connection) -> None:
    """Give each snapshot the sender's times that version 1 looked up among the samples."""
    streams = """SELECT id, fs, clock_start, clock_time, position FROM streams
                 JOIN snapshots ON stream = id WHERE clock_start < position
                 AND streams.state != 'closed'"""
    timed = "SELECT start, time FROM {} WHERE stream = :id AND time IS NOT NULL AND start < :end"
    both = f"{timed.format('samples')} UNION {timed.format('arrivals')} ORDER BY start DESC"
    for stream, fs, *first, position in database.execute(streams).fetchall():
        latest = []
        for stamp in database.execute(both, {"id": stream, "end": position}):
            latest.append(stamp)
            if stamp[0] < position - MEMORY_SECONDS * fs:
                break
        clock = msgspec.msgpack.encode([first, *reversed(latest)])
        database.execute("UPDATE snapshots SET clock = ? WHERE stream = ?", (clock, stream))
