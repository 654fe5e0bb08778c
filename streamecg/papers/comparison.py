"""What a reproduction comes to: our figures beside the published ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Figures = Mapping[str, float | None]


class Row(NamedTuple):
    """`key` names it in JSON."""

    key: str
    title: str
    ours: Figures
    published: Sequence[float] = ()


@dataclass
class Comparison:
    paper: str
    rows: list[Row]
    notes: list[str] = field(default_factory=list)

    def as_data(self) -> dict[str, Any]:
        def data(row: Row) -> dict[str, Any]:
            published = dict(zip(row.ours, row.published, strict=False))
            return {**row.ours, "published": published or None}

        return {
            "paper": self.paper,
            **{row.key: data(row) for row in self.rows},
            "notes": self.notes,
        }

    def as_lines(self) -> Iterator[str]:
        def line(title: str, cells: Sequence[object]) -> str:
            texts = ("-" if cell is None else str(cell) for cell in cells)
            return f"{title:<{width}}" + "".join(f"{text:>10}" for text in texts)

        width, columns = max(len(row.title) for row in self.rows) + 2, None
        yield self.paper
        for row in self.rows:
            if list(row.ours) != columns:
                columns = list(row.ours)
                yield from ("", line("", columns))
            yield line(row.title, list(row.ours.values()))
            if row.published:
                yield line("  published", row.published)
        yield from ("", *self.notes) if self.notes else ()
