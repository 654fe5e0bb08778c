"""The result of an experiment: our figures beside the published ones."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamecg.utils.tables import table_row
from streamecg.utils.types import Array, JsonObject

Figures = Mapping[str, float | None]


class Row(NamedTuple):
    """One line of results. `key` is its name in JSON."""

    key: str
    title: str
    ours: Figures
    published: Sequence[float] = ()
    #: If `ours` are means over random draws, their standard deviations.
    spread: Figures | None = None


def mean_of_draws(draws: Sequence[Row]) -> Row:
    figures = {name: np.array([row.ours[name] for row in draws], float) for name in draws[0].ours}

    def each(measure: Callable[[Array], float]) -> Figures:
        found = {name: float(measure(values)) for name, values in figures.items()}
        return {name: None if math.isnan(x) else round(x, 3) for name, x in found.items()}

    return draws[0]._replace(ours=each(np.mean), spread=each(lambda x: x.std(ddof=1)))


@dataclass
class Comparison:
    paper: str
    rows: list[Row]
    notes: list[str] = field(default_factory=list)

    def as_data(self) -> JsonObject:
        def data(row: Row) -> JsonObject:
            published = dict(zip(row.ours, row.published, strict=False))
            return {**row.ours, "published": published or None} | (
                {"sd": row.spread} if row.spread else {}
            )

        return {
            "paper": self.paper,
            **{row.key: data(row) for row in self.rows},
            "notes": self.notes,
        }

    def as_lines(self) -> Iterator[str]:
        width, columns = max(20, *(len(row.title) for row in self.rows)) + 2, None
        yield self.paper
        for row in self.rows:
            if list(row.ours) != columns:
                columns = list(row.ours)
                yield from ("", table_row("", columns, width, 10))
            yield table_row(row.title, row.ours.values(), width, 10)
            if row.spread:
                yield table_row("  standard deviation", row.spread.values(), width, 10)
            if row.published:
                yield table_row("  published", row.published, width, 10)
        yield from ("", *self.notes) if self.notes else ()
