"""The part of reading a store that finds its events, by id or by stream."""

import sqlite3
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, TypeAlias

import msgspec

from streamecg.analysis.episodes import ENDLESS
from streamecg.event_dicts import EventDict
from streamecg.events import NEW_LABELS, REVISION_WINDOW, Event
from streamecg.protocol.messages import RequestError
from streamecg.service.store import changes, event_rows
from streamecg.service.store.beat_rows import DATED_IN_ORDER, PackedEvent
from streamecg.service.store.late import FIRST_LATE_NUMBER, LateData, Stretch
from streamecg.service.store.restores import EventIds
from streamecg.service.store.rows import UNFINISHED
from streamecg.service.store.schema import SPAN_BITS
from streamecg.utils.types import JsonObject

#: One page looks at no more ids than this, so a quiet stream's subscriber cannot stall the hub.
_MAX_SCAN = 10_000
#: The fields by which an event can be looked up.
Position: TypeAlias = Literal["time", "sample"]


def _value(event: Mapping[str, Any], field: str) -> float:
    return float(event[field])


class EventReader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self.late = database, LateData(database)

    def event_ids(self) -> tuple[int, int]:
        """The last row of `events` that retention has removed, and the last row that was added."""
        query = """SELECT expired, (SELECT seq FROM main.sqlite_sequence WHERE name = 'events')
                   FROM status"""
        removed, newest = self._database.execute(query).fetchone()
        return removed, newest or 0

    @cached_property
    def _ids(self) -> EventIds:
        return EventIds(self._database)

    @property
    def id_offset(self) -> int:
        """A new event's `id` is its row plus this offset, which changes at each restore."""
        return self._ids.offsets[-1]

    def id_of(self, row: int) -> int:
        return self._ids.id_of(row)

    def row_after(self, after: int | None) -> int:
        """The last row of `events` that a subscriber has had, given the `after` of its request."""
        (removed, newest), id_of = self.event_ids(), self.id_of
        row = newest if after is None else self._ids.row_of(after) if after else removed
        if not 0 <= row <= newest:
            raise RequestError(
                "expired",
                f"id {after} is from another store; this one's events end at id {id_of(newest)}",
            )
        if row < removed:
            raise RequestError(
                "expired", f"events up to id {id_of(removed)} have been deleted (--retention)"
            )
        return row

    def page(
        self, after: int, name: str | None, most: int, late: bool = False
    ) -> tuple[list[EventDict], int]:
        """Events after the row `after`, and the last row that the search has covered."""
        until = min(after + _MAX_SCAN, self.event_ids()[1])
        query = """SELECT e.id, s.id, e.body, s.name, s.start FROM events e
                   CROSS JOIN streams s ON s.id = abs(e.stream) WHERE e.id > ? AND e.id <= ?
                   AND s.name = coalesce(?, s.name) AND (e.stream > 0 OR ?) ORDER BY e.id LIMIT ?"""
        events, id_of = [], self._ids.id_of
        for at, stream, *packed in self._database.execute(query, (after, until, name, late, most)):
            events.append(event := event_rows.unpack(*packed))
            event["id"], event["recording"] = id_of(at), stream
        return events, at if len(events) == most else until

    def page_for_subscriber(
        self, after: int, name: str | None, most: int, late: bool
    ) -> JsonObject:
        """A page as the fields of an `events` message."""
        (events, last), newest = self.page(after, name, most, late), self.event_ids()[1]
        more = last < newest
        if more and len(events) == most:  # the later events may all belong to other streams
            following, reached = self.page(last, name, 1, late)
            more = bool(following) or reached < newest
        return {"last": self.id_of(last), "more": more, "events": events}

    def events_of(
        self, stream: int, after: int = 0, embedding: bool = False
    ) -> Iterator[EventDict]:
        """Yield the stream's events that follow the row `after`, except the late ones."""
        query = "SELECT name, start FROM streams WHERE id = ?"
        name, start = self._database.execute(query, (stream,)).fetchone()
        for body, traits in self.packed_events(stream, after, embedding):
            event = event_rows.unpack(body, name, start)
            yield event | {"traits": traits} if traits else event

    def packed_events(
        self, stream: int, after: int, embedding: bool, until: int = ENDLESS
    ) -> Iterator[PackedEvent]:
        first, last = self._event_range(stream)
        first, last = max(first, after + 1), min(last, until)
        query = f"""SELECT body, CASE WHEN ? THEN traits END FROM events INDEXED BY events_by_stream
                    WHERE id >> {SPAN_BITS} = ? AND stream = ? AND id BETWEEN ? AND ? ORDER BY id"""
        for span in range(first >> SPAN_BITS, (last >> SPAN_BITS) + 1):
            ids = max(span << SPAN_BITS, first), min((span + 1 << SPAN_BITS) - 1, last)
            yield from self._database.execute(query, (embedding, span, stream, *ids))

    def late_events(self, stream: int, stretch: Stretch) -> Iterator[EventDict]:
        for body, traits in self.packed_late_events(stream, stretch):
            event: EventDict = msgspec.msgpack.decode(body)
            yield event | {"traits": traits} if traits else event

    def packed_late_events(self, stream: int, stretch: Stretch) -> Iterator[PackedEvent]:
        query = "SELECT body, traits FROM events WHERE id BETWEEN ? AND ? AND stream = ?"
        return self._database.execute(query, (stretch.first_event, stretch.last_event, -stream))

    def last_changes(self, stream: int, row: int) -> list[Event]:
        """The latest event up to this row for the rhythm, for the signal and for each alarm."""
        first = self._event_range(stream)[0]
        return changes.last_of_each_subject(self._database, stream, first, row)

    def _event_range(self, stream: int) -> tuple[int, int]:
        """The lowest and highest id that one of the stream's events can have."""
        query = "SELECT state, first_event, last_event FROM streams WHERE id = ?"
        state, first, last = self._database.execute(query, (stream,)).fetchone()
        removed, newest = self.event_ids()
        return max(first, removed + 1), newest if state in UNFINISHED else last

    def _beat_in_events(self, stream: int, number: int) -> EventDict | None:
        if number >= FIRST_LATE_NUMBER:
            holding = [s for s in self.late.stretches(stream) if s.first_number <= number][-1:]
            events = (event for stretch in holding for event in self.late_events(stream, stretch))
            return next((e for e in events if e["type"] == "beat" and e["number"] == number), None)
        beat = None
        for event in self.events_of(stream, self._row_before(stream, "number", number), True):
            if event["type"] == "beat" and event["number"] > number + REVISION_WINDOW:
                break
            if event.get("number") != number or "previous" in event:
                continue
            if event["type"] == "beat":
                beat = event
            elif beat and event["type"] in NEW_LABELS:
                beat["label"], beat["probability"] = event["label"], event["probability"]
                beat["kind"], beat["traits"] = event.get("kind"), event["traits"] or beat["traits"]
        return beat

    def live_beats(self, stream: int, start: int) -> Iterator[EventDict]:
        """The beats from the sample `start` on, except the late ones."""
        events = self.events_of(stream, self._row_before(stream, "sample", start))
        return (event for event in events if event["type"] == "beat")

    def place_of(self, stream: int, field: Position, value: float) -> tuple[int, int | None]:
        """Find the last event before `value`. Return a row that precedes it, and its sample."""
        row = max(self._row_before(stream, field, value, DATED_IN_ORDER) - 1, 0)
        event = next(self.events_of(stream, row), None)
        return row, event["sample"] if event and _value(event, field) < value else None

    def _row_before(
        self,
        stream: int,
        field: Position | Literal["number"],
        value: float,
        types: Collection[str] = ("beat",),
    ) -> int:
        """The row after which events of these types reach `value`. `field` rises with the rows."""

        def next_value(after: int) -> float:
            events = (event for event in self.events_of(stream, after) if event["type"] in types)
            return next((_value(event, field) for event in events), ENDLESS)

        first, last = self._event_range(stream)
        return bisect_left(range(last), value, lo=min(first - 1, last), key=next_value)
