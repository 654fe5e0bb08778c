"""Every alarm that has been raised, and whether someone has acknowledged it.

Beside the stages' alarms, the log has technical alarms: each fault of the signal, and a stall.
An alarm is latched until someone acknowledges it. An alarm in late data latches only if it is
lethal. The latest alarm of each kind is shown for as long as it is active or latched.
"""

import sqlite3
import time
from collections.abc import Callable, Collection
from typing import NamedTuple

from streamecg.alarm_limits import LETHAL
from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import Acknowledge

STALLED = "stalled"
FAULTS = ("flat", "missing", "clipped", "noise")
#: A technical alarm shorter than this is forgotten, or each lost packet would need acknowledging.
BRIEF_SECONDS = 10
#: One request acknowledges at most this many alarms, so that it cannot hold the hub up.
_ACKNOWLEDGED_AT_ONCE = 2000
_INSERT = """INSERT INTO alarms (stream, name, start, utc, raised, is_late, is_latched, is_shown)
             VALUES (?, ?, ?, ?, ?, ?, ?7, ?7)"""
_SHOWN = "alarms INDEXED BY shown_alarms"
#: Whether late samples cover a `missing` alarm, whose ends the stages date to within 0.1 s.
_IS_FILLED = """CASE WHEN a.name = 'missing' THEN a.stop - a.start - 0.1 * s.fs < (
                    SELECT sum(min(t.stop, a.stop) - max(t.start, a.start)) FROM stretches t
                    WHERE t.stream = a.stream AND t.start < a.stop AND a.start < t.stop) END"""
_ENTRIES = f"""SELECT a.id, a.stream, s.name, s.fs, a.name, a.start, a.stop, utc, raised, ended,
               acknowledged, is_late, is_latched, coalesce({_IS_FILLED}, 0), s.last_beat,
               s.start_is_local
               FROM alarms a JOIN streams s ON s.id = a.stream"""


class Entry(NamedTuple):
    """A row of `alarms`, with its stream's name, `fs`, `last_beat` and `start_is_local`."""

    id: int
    recording: int
    stream: str
    fs: float
    name: str
    start: int
    stop: int | None
    utc: float | None
    raised: float
    ended: float | None
    acknowledged: float | None
    is_late: bool
    is_latched: bool
    #: Whether late samples have filled the hole that raised a `missing` alarm.
    is_filled: bool
    last_beat: int | None
    start_is_local: bool

    def seconds_since_end(self, now: float) -> float | None:
        """The largest age by any clock, since the hub may hear of an ending long afterwards."""
        if self.stop is None or self.ended is None:
            return None
        ages = [0, now - self.ended]
        if self.name != STALLED and self.last_beat is not None:
            ages.append((self.last_beat - self.stop) / self.fs)
        if self.is_late and self.utc is not None and not self.start_is_local:
            ages.append(now - self.utc - (self.stop - self.start) / self.fs)
        return max(ages)


class Shown(NamedTuple):
    """A recording's latest live or late alarm of one kind, which is active, latched or both."""

    id: int
    recording: int
    name: str
    is_active: bool
    is_latched: bool
    is_late: bool


class AlarmReader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def shown(self) -> list[Shown]:
        query = f"""SELECT id, stream, name, stop IS NULL, is_latched, is_late FROM {_SHOWN}
                    WHERE is_shown"""
        return list(map(Shown._make, self._database.execute(query)))

    def shown_under(self, stream: str) -> list[Entry]:
        """The shown alarms of all the recordings under a name, oldest first."""
        query = f"{_ENTRIES} WHERE s.name = ? AND is_shown ORDER BY a.id"
        return list(map(Entry._make, self._database.execute(query, (stream,))))

    def count_latched(self, recording: int, name: str, is_late: bool = False) -> int:
        query = """SELECT count(*) FROM alarms
                   WHERE stream = ? AND name = ? AND is_latched = 1 AND +is_late = ?"""
        return int(self._database.execute(query, (recording, name, is_late)).fetchone()[0])

    def late_since(self, recording: int, since: float) -> list[str]:
        """The kinds of alarm that have been found in late data since a Unix time."""
        query = "SELECT DISTINCT +name FROM alarms WHERE stream = ? AND is_late AND raised > ?"
        return [name for (name,) in self._database.execute(query, (recording, since))]

    def history(
        self, stream: str | None, names: Collection[str], before: int, most: int
    ) -> list[Entry]:
        """The newest alarms of these kinds whose ids are below `before`."""
        whose = "s.name = ?" if stream else "? IS NULL"
        query = f"""{_ENTRIES} WHERE {whose} AND a.id < ? AND +a.name IN ({_places(names)})
                    ORDER BY a.id DESC LIMIT ?"""
        return list(map(Entry._make, self._database.execute(query, (stream, before, *names, most))))


class AlarmLog(AlarmReader):
    def __init__(
        self, database: sqlite3.Connection, on_stall: Callable[[int, int, bool], None]
    ) -> None:
        """`on_stall` gets the stream, the sample that it awaits, and whether the stall begins."""
        super().__init__(database)
        self._on_stall = on_stall
        query = f"SELECT stream, start FROM {_SHOWN} WHERE is_shown AND name = ? AND stop IS NULL"
        #: The streams that have stalled, and the sample that each is waiting for.
        self.stalls: dict[int, int] = dict(database.execute(query, (STALLED,)))

    def add(self, stream: int, event: EventDict, fs: float, lag: float = 0.0) -> None:
        """Take a live `alarm` or `quality` event, which has `lag` seconds of signal after it."""
        sample = event["sample"]
        if event["type"] == "alarm":
            begun, over = event["alarm"] if event["active"] else None, [event["alarm"]]
        else:
            begun, over = event["reason"], list(FAULTS)
        ongoing = self._ongoing(stream)
        for name in ongoing.intersection(over) - {begun}:
            # A fault that turns into another is part of a longer fault, and so is kept if brief.
            self._end(stream, name, sample, None if begun else fs, lag)
        if begun and begun not in ongoing:
            self._begin(stream, begun, sample, event.get("utc"))

    def add_late(self, stream: int, onset: EventDict, stop: int, lag: float) -> None:
        """Take an alarm of late data, which has `lag` seconds of signal after its `stop`."""
        self._begin(stream, onset["alarm"], onset["sample"], onset.get("utc"), is_late=True)
        query = "UPDATE alarms SET stop = ?, ended = ? WHERE id = last_insert_rowid()"
        self._database.execute(query, (stop, time.time() - lag))

    def begin_stall(self, stream: int, sample: int) -> None:
        if stream not in self.stalls:
            self.stalls[stream] = sample
            self._begin(stream, STALLED, sample, None)
            self._on_stall(stream, sample, True)

    def end_stall(self, stream: int) -> None:
        self._end(stream, STALLED, sample := self.stalls.pop(stream), None)
        self._on_stall(stream, sample, False)

    def end_all(self, stream: int, sample: int, fs: float) -> None:
        if stream in self.stalls:
            self.end_stall(stream)
        for name in self._ongoing(stream):
            self._end(stream, name, sample, fs)

    def acknowledge(self, request: Acknowledge) -> bool:
        """Acknowledge alarms, and return whether some may be left for another request."""
        clauses, values = "is_latched = 1 AND +id <= ?", list[object]([request.until])
        if request.stream:
            clauses = f"+{clauses} AND stream IN (SELECT id FROM streams WHERE name = ?)"
            values.append(request.stream)
        if request.alarms is not None:
            clauses += f" AND name IN ({_places(request.alarms)})"
            values += request.alarms
        query = f"""UPDATE alarms SET acknowledged = ?, is_latched = 0,
                    is_shown = is_shown AND stop IS NULL
                    WHERE id IN (SELECT id FROM alarms WHERE {clauses} LIMIT ?)"""
        done = self._database.execute(query, (time.time(), *values, _ACKNOWLEDGED_AT_ONCE))
        return done.rowcount == _ACKNOWLEDGED_AT_ONCE

    def _ongoing(self, stream: int) -> set[str]:
        query = f"SELECT name FROM {_SHOWN} WHERE stream = ? AND is_shown AND stop IS NULL"
        return {name for (name,) in self._database.execute(query, (stream,))}

    def _begin(
        self, stream: int, name: str, sample: int, utc: float | None, is_late: bool = False
    ) -> None:
        query = f"""UPDATE {_SHOWN} SET is_shown = 0
                    WHERE stream = ? AND name = ? AND is_shown AND is_late = ?"""
        self._database.execute(query, (stream, name, is_late))
        latches = name in LETHAL or not is_late
        self._database.execute(_INSERT, (stream, name, sample, utc, time.time(), is_late, latches))

    def _end(self, stream: int, name: str, sample: int, fs: float | None, lag: float = 0.0) -> None:
        """End an alarm, or forget a brief technical one. With no `fs`, any fault is kept."""
        query = f"""SELECT id, start, raised FROM {_SHOWN}
                    WHERE stream = ? AND name = ? AND is_shown AND stop IS NULL"""
        if not (found := self._database.execute(query, (stream, name)).fetchone()):
            return
        (identity, start, raised), now = found, time.time()
        if (name == STALLED and now - raised < BRIEF_SECONDS) or (
            name in FAULTS and fs and sample - start < BRIEF_SECONDS * fs
        ):
            self._forget(identity, stream, name)
            return
        query = "UPDATE alarms SET stop = ?, ended = ?, is_shown = is_latched WHERE id = ?"
        self._database.execute(query, (max(sample, start), now - lag, identity))

    def _forget(self, identity: int, stream: int, name: str) -> None:
        """Remove an alarm, and show again the latched alarm that it had hidden."""
        self._database.execute("DELETE FROM alarms WHERE id = ?", (identity,))
        query = """UPDATE alarms SET is_shown = 1 WHERE id =
                   (SELECT max(id) FROM alarms WHERE stream = ? AND name = ? AND is_latched = 1)"""
        self._database.execute(query, (stream, name))


def _places(values: Collection[str]) -> str:
    return ", ".join("?" * len(values))
