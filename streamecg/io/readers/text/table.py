"""Reads a text file, or standard input, in whichever dialect it is."""

import io
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.readers.columns import tabulate
from streamecg.io.readers.contents import Contents
from streamecg.io.readers.text import apple_watch, biosppy, opensignals, plain
from streamecg.io.readers.text.decoding import detect_encoding, line_batches
from streamecg.io.readers.text.rows import RowParser
from streamecg.utils.types import Array

#: The layout and the rate are worked out from this many lines. A live source must not wait long.
_FILE_HEAD, _LIVE_HEAD = 20_000, 200

_Batches = Iterator[list[str]]


def recognises(head: bytes) -> bool:
    text = head.decode(detect_encoding(head), "replace")
    return (
        sum(character < " " and character not in "\t\n\r" for character in text) <= len(text) / 50
    )


def _take(batches: _Batches, count: int) -> list[str]:
    head: list[str] = []
    while len(head) < count and (lines := next(batches, None)):
        head += lines
    return head


def _contents(head: list[str], count: int, rest: Callable[[], _Batches], source: str) -> Contents:
    """Detect the dialect from exactly `count` lines, however many have arrived."""
    if not any(line.strip() for line in head):
        raise StreamEcgError("it is empty")
    examined = head[:count]
    dialects = (reader.detect(examined) for reader in (opensignals, biosppy, apple_watch))
    dialect = next(filter(None, dialects), None) or plain.detect(examined)
    first_rows = list(RowParser(dialect, examined, None).chunks([examined[dialect.start :]]))
    if not first_rows:
        raise StreamEcgError("it has no samples")

    def chunks() -> Iterator[Array]:
        return RowParser(dialect, examined, source).chunks(chain([head[dialect.start :]], rest()))

    columns = list(dialect.columns.values())
    rows = np.concatenate(first_rows)
    return tabulate(dialect.format, columns, rows, chunks, source, dialect.fs, dialect.recorded)


def read(path: Path) -> Contents:
    def rest() -> _Batches:
        with path.open("rb") as file:
            batches = line_batches(file)
            _take(batches, _FILE_HEAD)
            yield from batches

    with path.open("rb") as file:
        return _contents(_take(line_batches(file), _FILE_HEAD), _FILE_HEAD, rest, str(path))


def read_standard_input() -> Contents:
    """Open standard input. Its blocks come as the lines do, and can be read only once."""
    # A reader of its own: a thread that is blocked in `sys.stdin` would hold up the exit.
    stream = cast(io.BufferedIOBase, open(sys.stdin.fileno(), "rb", closefd=False))  # noqa: SIM115
    batches = line_batches(stream)
    return _contents(_take(batches, _LIVE_HEAD), _LIVE_HEAD, lambda: batches, "standard input")
