"""A recording's beats and episodes as `streamecg relabel` has found them.

The new beats supersede the events up to a row. Those events stay, as subscribers were sent them.
"""

import sqlite3
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import msgspec

from streamecg.analysis.episodes import ENDLESS, end_of
from streamecg.analysis.timeline import BeatRows, Timeline
from streamecg.event_dicts import EventDict
from streamecg.events import KINDS, Episode, Intervals
from streamecg.utils.spans import Span

#: A relabelling is stored in parts of this length, so that a beat or a range can be read by itself.
_PART_SECONDS = 600
#: When a part's last samples were stored, so that the part can expire with them.
_STORED = """SELECT max(stored) FROM (
    SELECT * FROM (SELECT stored FROM samples WHERE stream = ?1 AND start < ?3
                   ORDER BY start DESC LIMIT 1)
    UNION ALL SELECT stored FROM late_samples WHERE stream = ?1 AND start >= ?2 AND start < ?3)"""


class Relabelling(NamedTuple):
    id: int
    #: The samples that were labelled.
    start: int
    stop: int
    #: The last row of the superseded events, and the number that the next live beat will have.
    last_event: int
    next_number: int


class Part(msgspec.Struct):
    """`_PART_SECONDS` of a relabelling. An episode is in each part that it reaches."""

    beats: BeatRows
    episodes: list[Episode]
    measured: list[Intervals]

    def __post_init__(self) -> None:
        self.beats = self.beats._replace(kinds=self.beats.kinds or bytes(len(self.beats.labels)))


_decode_part = msgspec.msgpack.Decoder(Part).decode


def _parts(timeline: Timeline, span: Span) -> Iterator[tuple[Span, Part]]:
    step, episodes, rows = round(_PART_SECONDS * timeline.fs), timeline.episodes, timeline.rows()
    for start, stop in pairwise([-ENDLESS, *range(span[0] + step, span[1], step), ENDLESS]):
        own = [episode for episode in episodes if episode.start < stop and end_of(episode) >= start]
        measured = [period for period in timeline.measured if start <= period.sample < stop]
        inside = timeline.between(start, stop)
        beats = BeatRows._make(column[inside.start : inside.stop] for column in rows)
        yield (start, stop), Part(beats, own, measured)


class Relabellings:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def of(self, stream: int) -> Relabelling | None:
        query = "SELECT id, start, stop, last_event, next_number FROM relabellings WHERE stream = ?"
        found = self._database.execute(query, (stream,)).fetchone()
        return Relabelling(*found) if found else None

    def parts(self, stream: int, first: float, last: float) -> Iterator[Part]:
        """The parts that have any of the samples from `first` to `last`, in order."""
        query = """SELECT content FROM relabelled_parts
                   WHERE stream = ? AND stop > ? AND start <= ? ORDER BY start"""
        rows = self._database.execute(query, (stream, first, last))
        return (_decode_part(content) for (content,) in rows)

    def beats(self, stream: int, first: int, last: int) -> Iterator[EventDict]:
        """The beats between two samples, with only some of an event's fields."""
        for part in self.parts(stream, first, last):
            for number, sample, _, probability, label, traits, kind in zip(
                *part.beats, strict=True
            ):
                if first <= sample <= last:
                    beat: EventDict = {"number": number, "sample": sample, "label": chr(label)}
                    yield beat | {"probability": probability, "kind": KINDS[kind], "traits": traits}

    def replace(
        self, stream: int, timeline: Timeline, span: Span, last_event: int, next_number: int
    ) -> None:
        for table in ("relabellings", "relabelled_parts"):
            self._database.execute(f"DELETE FROM {table} WHERE stream = ?", (stream,))
        query = "INSERT INTO relabellings VALUES (NULL, ?, ?, ?, ?, ?)"
        self._database.execute(query, (stream, *span, last_event, next_number))
        for place, part in _parts(timeline, span):
            (stored,) = self._database.execute(_STORED, (stream, *place)).fetchone()
            values = stream, *place, stored or time.time(), msgspec.msgpack.encode(part)
            self._database.execute("INSERT INTO relabelled_parts VALUES (?, ?, ?, ?, ?)", values)
