"""Appends events to the store in bulk, and caches the latest for up-to-date subscribers."""

import math
import sqlite3
import time
from itertools import chain

from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import MAX_PAGE
from streamecg.service.store import event_rows

#: `OR FAIL` is quicker: with the default, SQLite copies each page that a statement changes.
_INSERT = "INSERT OR FAIL INTO events (id, stream, stored, traits, body) VALUES "
#: Rows are inserted in groups of these sizes, since a statement costs as much as several rows.
_ROWS_AT_ONCE = (64, 8, 1)
_STATEMENTS = {count: _INSERT + ", ".join(["(?, ?, ?, ?, ?)"] * count) for count in _ROWS_AT_ONCE}
_RECENT_EVENTS = MAX_PAGE


class EventTable:
    def __init__(self, database: sqlite3.Connection, last_id: int, offset: int) -> None:
        self._database, self.last_id, self._written = database, last_id, last_id
        self._offset = offset
        #: The latest events and their streams, up to the one with `last_id`.
        self._recent: list[tuple[int, EventDict]] = []

    def add(self, stream: int, event: EventDict) -> int:
        """Return the event's row. `write` moves the event's `traits` to a column of their own."""
        self._recent.append((stream, event))
        self.last_id += 1
        return self.last_id

    def write(self) -> None:
        if not (left := self.last_id - self._written):
            return
        # SQLite keeps a whole number of seconds in half the room.
        now, new = math.ceil(time.time()), enumerate(self._recent[-left:], self._written + 1)
        rows = [
            (at, stream, now, event.pop("traits", None), event_rows.pack(event))
            for at, (stream, event) in new
        ]
        for count, statement in _STATEMENTS.items():
            while left >= count:
                values = list(chain.from_iterable(rows[len(rows) - left :][:count]))
                self._database.execute(statement, values)
                left -= count
        self._written = self.last_id
        del self._recent[:-_RECENT_EVENTS]

    def forget_recent(self) -> None:
        self.write()
        self._recent.clear()

    def recent_page(
        self, after: int, name: str | None, most: int, late: bool
    ) -> tuple[list[EventDict], int] | None:
        """Answer as `StoreReader.page` does, or with None if `after` is too far back."""
        skipped = len(self._recent) - (self.last_id - after)
        if skipped < 0:
            return None
        until = self.last_id if name else min(after + most, self.last_id)
        looked_at = self._recent[skipped : skipped + until - after]
        events = [
            event | {"id": at, "recording": abs(stream)}
            for at, (stream, event) in enumerate(looked_at, after + 1 + self._offset)
            if (name is None or event["stream"] == name) and (stream > 0 or late)
        ][:most]
        return events, events[-1]["id"] - self._offset if len(events) == most else until
