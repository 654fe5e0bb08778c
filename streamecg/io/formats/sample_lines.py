"""Text in which the samples lie along a line, with a line for each lead."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.channel_names import Role, role_of_name
from streamecg.io.contents import BLOCK, Contents
from streamecg.io.file import File, Scratch
from streamecg.io.tables import cells
from streamecg.io.tables.columns import MAX_COLUMNS, tabulate
from streamecg.io.tables.dialect import Column, stated_rate, unit_in
from streamecg.io.tables.time_columns import is_named_time
from streamecg.utils.types import Array

SUFFIXES = ()
IS_GENERIC = True
_MAX_LINES, _MAX_CELL, _MAX_TITLES = 64, 1000, 200
_PADDING = " \t\"'[]()"


@dataclass
class _Line:
    path: Path
    name: str = ""
    length: int = 0

    def rows(self, start: int, count: int) -> Array:
        values = np.fromfile(self.path, count=count, offset=8 * min(start, self.length))
        return np.append(values, np.full(count - len(values), np.nan))


def _delimiter(line: str) -> str:
    middle = line[len(line) // 2 :].strip()
    if re.search(r"\d,\d+ +-?\d+,\d", middle):  # decimal commas
        return cells.WHITESPACE
    return next((mark for mark in "\t;|," if middle.count(mark) > 50), cells.WHITESPACE)


def _longest_line(file: File) -> str:
    return max(file.head_text.splitlines() or [""], key=len)


def recognises(file: File) -> bool:
    line = _longest_line(file)
    row = cells.split(line.replace('"', ""), _delimiter(line))
    numbers = (cell and any(cells.number(cell, mark) is not None for mark in ".,") for cell in row)
    return len(row) > MAX_COLUMNS and sum(map(bool, numbers)) > 0.8 * len(row)


def _pieces(file: File, delimiter: str) -> Iterator[tuple[list[str], bool]]:
    """Yield the cells of each line, a part at a time, and whether the line ends there."""
    separator, rest = None if delimiter == cells.WHITESPACE else delimiter, ""
    for text in file.text_parts():
        *whole, rest = (rest + text).split("\n")
        yield from ((line.split(separator), True) for line in whole)
        done, found, rest = rest.rpartition(delimiter)
        if found:
            yield done.split(separator), False
        if len(rest) > _MAX_CELL:
            raise StreamEcgError("it is not an ECG in any format that streamecg reads")
    yield rest.split(separator), True


def _spool(file: File, scratch: Scratch) -> tuple[list[_Line], list[str]]:
    """Return the lines of samples, each copied to a binary file, and the other lines."""
    sample = _longest_line(file)
    delimiter = _delimiter(sample)
    decimal = "." if delimiter == "," else cells.decimal_mark(cells.split(sample, delimiter))
    lines, titles, line = list[_Line](), list[str](), None
    for piece, is_end in _pieces(file, delimiter):
        texts = [cell.strip(_PADDING + "\x1a\0") for cell in piece]
        while is_end and texts and not texts[-1]:
            texts.pop()
        if line is None and is_end and len(texts) <= MAX_COLUMNS:
            if len(titles) < _MAX_TITLES:
                titles.append(" ".join(texts))
            continue
        values = [cells.number(text, decimal) for text in texts]
        if line is None:
            lines.append(line := _Line(scratch.folder / str(len(lines))))
            while values and (values[0] is None or not texts[0]):  # the lead's name
                line.name, values = f"{line.name} {texts.pop(0)}".strip(" :="), values[1:]
        if len(lines) > _MAX_LINES:
            raise StreamEcgError("it has too many long lines to be the leads of one recording")
        if None in values:
            file.warn("it has text where a number belongs")
        with line.path.open("ab") as target:
            target.write(np.array(values, float).tobytes())
        line.length += len(values)
        line = None if is_end else line
    return [line for line in lines if line.length > MAX_COLUMNS], titles


def _column(label: str) -> Column:
    """Keep a label only if it names a time or a signal, as any other may be a patient's name."""
    column = Column(label, unit_in(label))
    is_known = is_named_time(column) or role_of_name(label) is not Role.UNKNOWN
    return column if is_known and len(label.split()) <= 2 else Column()


def read(file: File) -> Contents:
    scratch = Scratch()
    lines, titles = _spool(file, scratch)
    if not lines:
        raise StreamEcgError("it has no samples")
    length = max(line.length for line in lines)
    if any(line.length < length for line in lines):
        file.warn("its lines differ in length, but are read as leads that start together")

    def chunks(_kept: Scratch = scratch) -> Iterator[Array]:
        """`_kept` refers to the lines' folder, which would otherwise be deleted."""
        for start in range(0, length, BLOCK):
            yield np.column_stack([line.rows(start, min(BLOCK, length - start)) for line in lines])

    columns = [_column(line.name) for line in lines]
    return tabulate("table", columns, next(chunks()), chunks, file.warn, stated_rate(titles))
