"""Samples that fill a hole afterwards, and the runs of them (stretches) that have been labelled.

Late samples stay out of the table `samples`, since a recovery must replay the original holes.
"""

import sqlite3
import time
from collections import Counter
from typing import NamedTuple

from streamecg.events import LABELS
from streamecg.service.engine.chunks import Chunk
from streamecg.service.store import blocks, schema
from streamecg.utils.spans import Span, union

#: Late beats are numbered from here, in the order in which they are labelled.
FIRST_LATE_NUMBER = 10**9
_OVERLAPPING = """FROM late_samples WHERE stream = :stream AND start < :stop
    AND start + length > :start AND start >= coalesce(
        (SELECT max(start) FROM late_samples WHERE stream = :stream AND start <= :start), :start)
    ORDER BY start"""


class Stretch(NamedTuple):
    """Late samples that were labelled together. Their events are consecutive rows."""

    start: int
    stop: int
    first_event: int
    last_event: int
    first_number: int


class LateData:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def spans(self, stream: int, start: int, stop: int) -> list[Span]:
        """The samples that are kept, as spans that may reach beyond `start` and `stop`."""
        place = {"stream": stream, "start": start, "stop": stop}
        return union(self._database.execute(f"SELECT start, start + length {_OVERLAPPING}", place))

    def chunks(self, stream: int, start: int, stop: int) -> list[Chunk]:
        """The chunks from `start` on. The last chunk may reach beyond `stop`."""
        place = {"stream": stream, "start": start, "stop": stop}
        rows = self._database.execute(f"SELECT {schema.BLOCK_COLUMNS} {_OVERLAPPING}", place)
        found = (chunk for row in rows for chunk in blocks.unpack(blocks.Block(*row)))
        return [c.starting_at(start) for c in found if c.end > start and c.start < stop]

    def first_sample(self, stream: int) -> int | None:
        query = "SELECT min(start) FROM late_samples WHERE stream = ?"
        first: int | None = self._database.execute(query, (stream,)).fetchone()[0]
        return first

    def stretches(self, stream: int, after: int = 0) -> list[Stretch]:
        """The stretches whose events follow the row `after`, in the order of their labelling."""
        query = """SELECT start, stop, first_event, last_event, first_number FROM stretches
                   WHERE stream = ? AND first_event > ? ORDER BY first_event"""
        return list(map(Stretch._make, self._database.execute(query, (stream, after))))

    def next_number(self, stream: int) -> int:
        """A number above every late beat's, given that no stretch has more beats than events."""
        query = """SELECT first_number + last_event - first_event + 1 FROM stretches
                   WHERE stream = ? ORDER BY first_event DESC LIMIT 1"""
        found = self._database.execute(query, (stream,)).fetchone()
        return int(found[0]) if found else FIRST_LATE_NUMBER

    def counts(self, stream: int | None = None) -> dict[int, Counter[str]]:
        """The late beats by their labels, for one stream or for all that have any."""
        sums = ", ".join(f"sum({label})" for label in LABELS)
        where = "" if stream is None else f"WHERE stream = {stream:d}"
        rows = self._database.execute(f"SELECT stream, {sums} FROM stretches {where} GROUP BY 1")
        return {row[0]: Counter(dict(zip(LABELS, row[1:], strict=True))) for row in rows}

    def unlabelled_streams(self) -> list[int]:
        query = "SELECT DISTINCT stream FROM late_samples WHERE NOT is_labelled"
        return [stream for (stream,) in self._database.execute(query)]

    def has_unlabelled_at(self, stream: int, sample: int) -> bool:
        query = "SELECT 1 FROM late_samples WHERE stream = ? AND start = ? AND NOT is_labelled"
        return bool(self._database.execute(query, (stream, sample)).fetchone())

    def first_unlabelled(self, stream: int, most: int) -> Span | None:
        """The earliest run of unlabelled samples, up to the packet that makes it `most` long."""
        query = """SELECT start, start + length FROM late_samples INDEXED BY unlabelled_samples
                   WHERE stream = ? AND NOT is_labelled ORDER BY start"""
        run = None
        for start, end in self._database.execute(query, (stream,)):
            if run and (start != run[1] or run[1] - run[0] >= most):
                break
            run = run[0] if run else start, end
        return run

    def add(self, stream: int, chunk: Chunk) -> None:
        block = blocks.Block(chunk.start, chunk.length, chunk.format, chunk.data, chunk.time)
        self._insert(stream, [block], is_labelled=False)

    def add_stretch(self, stream: int, stretch: Stretch, counts: Counter[str]) -> None:
        """Note that a stretch is labelled, and compress its samples."""
        chunks = self.chunks(stream, stretch.start, stretch.stop)
        query = "DELETE FROM late_samples WHERE stream = ? AND start >= ? AND start < ?"
        self._database.execute(query, (stream, stretch.start, stretch.stop))
        self._insert(stream, list(blocks.pack(chunks)), is_labelled=True)
        self._database.execute(
            "INSERT INTO stretches VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (stream, *stretch, *(counts[label] for label in LABELS)),
        )

    def recount(self, stream: int, number: int, old: str, new: str) -> None:
        """Move one beat from the count of one label to that of another."""
        changes = ", ".join(f"{x} = {x} + {(x == new) - (x == old)}" for x in LABELS)
        query = f"""UPDATE stretches SET {changes} WHERE stream = ?1 AND first_event = (SELECT
                    max(first_event) FROM stretches WHERE stream = ?1 AND first_number <= ?2)"""
        self._database.execute(query, (stream, number))

    def _insert(self, stream: int, rows: list[blocks.Block], is_labelled: bool) -> None:
        self._database.executemany(
            f"""INSERT INTO late_samples (stream, stored, is_labelled, {schema.BLOCK_COLUMNS})
                VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)""",
            [(stream, time.time(), is_labelled, *block) for block in rows],
        )
