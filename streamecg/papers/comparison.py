"""The result of an experiment: our figures beside the published ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamecg.utils.tables import table_row
from streamecg.utils.types import JsonObject

Figures = Mapping[str, float | None]


class Row(NamedTuple):
    """One line of results. `key` is its name in JSON."""

    key: str
    title: str
    ours: Figures
    published: Sequence[float] = ()


@dataclass
class Comparison:
    paper: str
    rows: list[Row]
    notes: list[str] = field(default_factory=list)

    def as_data(self) -> JsonObject:
        def data(row: Row) -> JsonObject:
            published = dict(zip(row.ours, row.published, strict=False))
            return {**row.ours, "published": published or None}

        return {
            "paper": self.paper,
            **{row.key: data(row) for row in self.rows},
            "notes": self.notes,
        }

    def as_lines(self) -> Iterator[str]:

        width, columns = max(len(row.title) for row in self.rows) + 2, None
        yield self.paper
        for row in self.rows:
            if list(row.ours) != columns:
                columns = list(row.ours)
                yield from ("", table_row("", columns, width, 10))
            yield table_row(row.title, row.ours.values(), width, 10)
            if row.published:
                yield table_row("  published", row.published, width, 10)
        yield from ("", *self.notes) if self.notes else ()
