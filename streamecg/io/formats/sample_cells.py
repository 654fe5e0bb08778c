"""Tables with a list of samples in one cell of each row.

A row is a whole recording in the exports of Withings and Fitbit, and a packet in loggers' files.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import BLOCK, Channel, Contents, blocks_of, regrouped
from streamecg.io.file import File
from streamecg.io.tables import cells
from streamecg.io.tables.columns import tabulate
from streamecg.io.tables.dialect import Column, date_unit, stated_time, unit_in
from streamecg.io.tables.time_columns import is_named_rate, is_named_time
from streamecg.utils.types import Array

SUFFIXES = ()
_SAMPLES_HEADING = re.compile(r"signal|samples|waveform|e[ck]g|data|values|voltage", re.I)
_NUMBER = r"(?:-?+[\d.]++(?:e[-+]?\d++)?+|nan|null)"
_OPENING = r'(?:(?<=[;\t])|["\[]++ *+)'
#: Matches eight or more numbers in quotes, in brackets, or between delimiters of another kind.
_LIST = re.compile(rf'{_OPENING}((?:{_NUMBER}(?:, *+| ++)){{7,}}+{_NUMBER}?+)[ \]"]*')
_EXAMINED_LINES = 20
#: A list with more samples than this is a whole recording, and not a packet.
_MAX_PACKET = 1500
#: This many missing samples separate the recordings of one file.
_SAMPLES_BETWEEN = 1500


class _Layout(NamedTuple):
    delimiter: str
    headings: list[str]
    samples_at: int


class _Row(NamedTuple):
    fields: list[str]
    samples: Array


def _cut(line: str, delimiter: str) -> tuple[list[str], str] | None:
    """Return the cells, with `*` for the list, and the list, whose commas may not be quoted."""
    if not (found := _LIST.search(line)):
        return None
    return cells.split(f"{line[: found.start()]}*{line[found.end() :]}", delimiter), found[1]


def _layout(file: File) -> _Layout | None:
    # The file's head may end inside a number, so a dangling sign, exponent or "nan" is dropped.
    lines = file.head_text.rstrip("-+enaul").splitlines()[:_EXAMINED_LINES]
    first = next((at for at, line in enumerate(lines) if _LIST.search(line)), 0)
    for heading in lines[:first]:
        delimiter = max(",;\t", key=heading.count)
        fields, _ = _cut(lines[first], delimiter) or ([], "")
        headings, at = cells.split(heading, delimiter), fields.index("*") if "*" in fields else -1
        if len(fields) <= len(headings) > at >= 0 and _SAMPLES_HEADING.search(headings[at]):
            return _Layout(delimiter, headings, at)
    return None


def recognises(file: File) -> bool:
    return _layout(file) is not None


def _rows(file: File, layout: _Layout) -> Iterator[_Row]:
    for fields, listed in filter(None, (_cut(line, layout.delimiter) for line in file.lines())):
        if fields[layout.samples_at : layout.samples_at + 1] != ["*"]:
            file.warn("a row's list of samples is damaged, and is read up to there")
        values = [cells.number(text, ".") for text in listed.replace(",", " ").split()]
        yield _Row(fields + [""] * len(layout.headings), np.array(values, float))


def _rate(row: _Row, layout: _Layout) -> float | None:
    stated = (row.fields[at] for at, name in enumerate(layout.headings) if is_named_rate(name))
    return next((fs for text in stated if (fs := cells.number(text, ".")) and fs > 0), None)


def _of_recordings(file: File, layout: _Layout) -> Contents:
    rows = list(_rows(file, layout))
    signal, fs, start = rows[0].samples, _rate(rows[0], layout), stated_time(rows[0].fields)
    if len(rows) > 1:
        if any(_rate(row, layout) != fs for row in rows):
            raise StreamEcgError("its recordings differ in rate; save each row as a file")
        file.warn(f"its {len(rows)} recordings are read in turn, with a gap after each")
        gap = np.full(_SAMPLES_BETWEEN, np.nan)
        signal, start = np.concatenate([a for row in rows for a in (gap, row.samples)][1:]), None
    name, unit = ("Withings", "uV") if "wearposition" in layout.headings else ("table", "")
    return Contents(name, [Channel("ECG", unit, fs)], blocks_of([signal]), start=start)


def _of_packets(file: File, layout: _Layout, first: _Row) -> Contents:
    named = [Column(name, unit_in(name)) for name in layout.headings]
    at = next((at for at, column in enumerate(named) if is_named_time(column)), layout.samples_at)
    is_date = ":" in first.fields[at]
    parse = cells.timestamp if is_date else partial(cells.number, decimal=".")

    def stamped(row: _Row) -> Array:
        stamps = np.full(len(row.samples), parse(row.fields[at]), float)
        return np.column_stack([stamps, row.samples])

    def chunks() -> Iterator[Array]:
        return regrouped(map(stamped, _rows(file, layout)), BLOCK, len(columns))

    unit = date_unit(first.fields[at]) if is_date else named[at].unit
    columns = [Column("time", unit), named[layout.samples_at]]
    return tabulate("table", columns, next(chunks()), chunks, file.warn, _rate(first, layout))


def read(file: File) -> Contents:
    layout = _layout(file)
    if not (layout and (first := next(_rows(file, layout), None))):
        raise StreamEcgError("it has no samples")
    if len(first.samples) > _MAX_PACKET:
        return _of_recordings(file, layout)
    return _of_packets(file, layout, first)
