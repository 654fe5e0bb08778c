"""Reads a text file, or standard input, in whichever dialect it is."""

import io
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import cast

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import Contents
from streamecg.io.decoding import line_batches
from streamecg.io.file import File, Warner
from streamecg.io.tables import dialects, plain
from streamecg.io.tables.columns import tabulate
from streamecg.io.tables.dialect import Dialect
from streamecg.io.tables.rows import RowParser
from streamecg.io.tables.time_columns import clock_columns
from streamecg.utils.modules import modules_in
from streamecg.utils.types import Array

SUFFIXES = (".csv", ".tsv", ".txt")
#: The layout and the rate are worked out from this many lines. A live source must not wait long.
_FILE_HEAD, _LIVE_HEAD = 20_000, 200

_Batches = Iterator[list[str]]
_Detector = Callable[[Sequence[str]], Dialect]


def recognises(file: File) -> bool:
    controls = sum(character < " " and character not in "\t\n\r" for character in file.head_text)
    return controls <= len(file.head_text) / 50


def _take(batches: _Batches, count: int) -> list[str]:
    head: list[str] = []
    while len(head) < count and (lines := next(batches, None)):
        head += lines
    return head


def _detect(lines: Sequence[str]) -> Dialect:
    detected = (module.detect(lines) for module in modules_in(dialects.__name__))
    return next(filter(None, detected), None) or plain.detect(lines)


def _contents(
    head: list[str], count: int, rest: Callable[[], _Batches], warn: Warner, detect: _Detector
) -> Contents:
    """Detect the dialect from exactly `count` lines, however many have arrived."""
    if not any(line.strip() for line in head):
        raise StreamEcgError("it is empty")
    examined = head[:count]
    dialect = detect(examined)
    # The first rows serve only to classify the columns, so no gaps are filled in among them.
    parser = RowParser(replace(dialect, block_time=None), examined, warn, is_timed=True)
    first_rows = list(parser.chunks([examined[dialect.start :]]))
    if not first_rows:
        raise StreamEcgError("it has no samples")
    columns, rows = list(dialect.columns.values()), np.concatenate(first_rows)

    def chunks() -> Iterator[Array]:
        parser = RowParser(dialect, examined, warn, is_timed=bool(clock_columns(columns, rows)))
        return parser.chunks(chain([head[dialect.start :]], rest()))

    return tabulate(dialect.format, columns, rows, chunks, warn, dialect.fs, dialect.recorded)


def read(file: File, detect: _Detector = _detect) -> Contents:
    def rest() -> _Batches:
        batches = file.line_batches()
        _take(batches, _FILE_HEAD)
        yield from batches

    return _contents(_take(file.line_batches(), _FILE_HEAD), _FILE_HEAD, rest, file.warn, detect)


def read_standard_input(warn: Warner) -> Contents:
    """Open standard input. Its blocks come as the lines do, and can be read only once."""
    # Standard input is opened anew, as a thread blocked in `sys.stdin` would hold up the exit.
    stream = cast(io.BufferedIOBase, open(sys.stdin.fileno(), "rb", closefd=False))  # noqa: SIM115
    batches = line_batches(stream)
    contents = _contents(_take(batches, _LIVE_HEAD), _LIVE_HEAD, lambda: batches, warn, _detect)
    return replace(contents, is_live=True)
