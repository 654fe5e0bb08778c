"""Gives a store that was restored from a backup unused ids for events, alarms and recordings.

Nothing says how far the lost store, or an earlier restore of the same backup, had counted. So the
ids jump to a value that is taken from the clock, and that rises faster than any store counts.
"""

import sqlite3
import time
from bisect import bisect_left
from datetime import UTC, datetime
from typing import NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import MAX_JUMP_SECONDS

_EPOCH = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
#: How fast ids rise with the clock. Those of recordings rise slowly, as they must fit in 32 bits.
_EVENTS_PER_SECOND, _ALARMS_PER_SECOND, _RECORDINGS_PER_SECOND = 100_000, 10_000, 1
#: A backup has its Unix time under this name in `cursors`, a table that every version has.
_MARK = "backup"


class LastNumbers(NamedTuple):
    event: int = 0
    alarm: int = 0
    recording: int = 0


class EventIds:
    """An event's id is its row plus an offset, which rises at each restore."""

    def __init__(self, database: sqlite3.Connection) -> None:
        (first,) = database.execute("SELECT id_offset FROM status").fetchone()
        later = database.execute("SELECT last_row, id_offset FROM restores ORDER BY id").fetchall()
        #: For each offset but the present one, the last row that it applies to.
        self._last_rows: list[int] = [row for row, _ in later]
        self.offsets: list[int] = [first, *(offset for _, offset in later)]

    def id_of(self, row: int) -> int:
        return row + self.offsets[bisect_left(self._last_rows, row)]

    def row_of(self, identity: int) -> int:
        """An id that was lost in a restore gives the backup's last row, which new events follow."""
        row = identity - self.offsets[0]
        for last_row, offset in zip(self._last_rows, self.offsets[1:], strict=True):
            row = row if row <= last_row else max(identity - offset, last_row)
        return row


def _last_row(database: sqlite3.Connection, table: str) -> int:
    query = "SELECT coalesce(max(seq), 0) FROM main.sqlite_sequence WHERE name = ?"
    return int(database.execute(query, (table,)).fetchone()[0])


def last_numbers(database: sqlite3.Connection) -> LastNumbers:
    event = _last_row(database, "events") + EventIds(database).offsets[-1]
    return LastNumbers(event, _last_row(database, "alarms"), _last_row(database, "streams"))


def mark_as_backup(database: sqlite3.Connection, made: float) -> None:
    """Note when the backup was made. A copy of a backup keeps the original's time."""
    with database:
        database.execute("INSERT OR IGNORE INTO cursors VALUES (?, ?)", (_MARK, int(made)))


def backup_time(database: sqlite3.Connection) -> int | None:
    found = database.execute("SELECT position FROM cursors WHERE name = ?", (_MARK,)).fetchone()
    return found[0] if found else None


def take_up_backup(database: sqlite3.Connection, replaced: LastNumbers | None = None) -> None:
    """Turn a backup into a store whose new ids are higher than those in `replaced`."""
    if (made := backup_time(database)) is None:
        return
    if (now := time.time()) < max(made, _EPOCH):
        raise StreamEcgError("the clock is behind the backup's time, so ids could repeat; set it")
    seconds = now - _EPOCH
    by_clock = LastNumbers(
        EventIds(database).offsets[0] + int(_EVENTS_PER_SECOND * seconds),
        int(_ALARMS_PER_SECOND * seconds),
        int(_RECORDINGS_PER_SECOND * seconds),
    )
    event, alarm, recording = map(max, by_clock, last_numbers(database), replaced or by_clock)
    with database:
        row = _last_row(database, "events")
        restore = row, event - row, made, now
        database.execute("INSERT INTO restores VALUES (NULL, ?, ?, ?, ?)", restore)
        for sequence in (("alarms", alarm), ("streams", recording)):
            database.execute("DELETE FROM sqlite_sequence WHERE name = ?", sequence[:1])
            database.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", sequence)
        database.execute("DELETE FROM cursors WHERE name = ?", (_MARK,))
        database.execute("UPDATE status SET heartbeat = NULL, problem = NULL, lags = NULL")


def lost_seconds(database: sqlite3.Connection) -> float:
    """The seconds that a recent restore has lost. A sender that returns is this far ahead."""
    query = "SELECT coalesce(max(restored - backed_up), 0) FROM restores WHERE restored > ?"
    return float(database.execute(query, (time.time() - MAX_JUMP_SECONDS,)).fetchone()[0])
