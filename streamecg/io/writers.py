"""Writes a stream's beats, with their final labels, as CSV and as WFDB annotations."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.events import Beat
from streamecg.io import lazy_wfdb as wfdb
from streamecg.utils.atomic import atomic_csv, atomic_write
from streamecg.utils.types import Array

ANNOTATOR = "secg"
EPISODES_SUFFIX, RHYTHMS_SUFFIX = ".episodes.csv", ".rhy"
INTERVALS_SUFFIX, WAVES_SUFFIX = ".intervals.csv", ".wave"
FHIR_SUFFIX = ".fhir.json"
RESULT_SUFFIXES = (
    *(".csv", f".{ANNOTATOR}", EPISODES_SUFFIX, RHYTHMS_SUFFIX),
    *(INTERVALS_SUFFIX, WAVES_SUFFIX),
)
#: The name of the table that sums up a folder of results.
SUMMARY_NAME = "summary"
#: The first bytes of our tables, of an export's description and of our FHIR Bundles.
_OUR_HEADS = (
    b"number,sample,",
    b"type,name,start,",
    b"sample,time,bpm,",
    b"streamecg-labels-",
    b"number,time,nn_ms",
    b"name,source,check,",
    b'{\n  "version"',
    b'{"meta": {"source": "streamecg"}',
)
_CSV_HEADER = "number,sample,time,label,probability,rr"
#: MIT-BIH's symbols for a beat of this kind and label.
_FINE_SYMBOLS: dict[tuple[str | None, str], str] = {
    **{("paced", label): "/" for label in "NSV"},
    **{("fusion", label): "F" for label in "NV"},
    **{("escape", "S"): "j", ("escape", "V"): "E", ("aberrant", "S"): "a"},
}
_MAX_NAME = 100
_END_OF_ANNOTATIONS = b"\0\0"
_BEATS_PER_WRITE = 4096
#: Gives the Unix time of a sample, or of an array of them.
UtcClock: TypeAlias = Callable[[Any], Any]


def record_name(name: str) -> str:
    """Reduce a name to the characters and the length that WFDB accepts for a record."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_-]+", "_", plain).strip("_-")[:_MAX_NAME] or "record"


def numbered_names(name: str) -> Iterator[str]:
    """`name`, `name_2`, `name_3` and so on, for when a name is taken."""
    yield name
    yield from (f"{name}_{number}" for number in range(2, 2**31))


def as_text(cell: str) -> str:
    """Escape a CSV cell, so that no spreadsheet runs it as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def is_our_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(32).replace(b"\r", b"").startswith(_OUR_HEADS)


class OutputFolder:
    """Hands out record names whose files replace nothing but our own earlier results."""

    def __init__(
        self, folder: Path, sources: Iterable[str] = (), taken: Iterable[str] = ()
    ) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StreamEcgError(
                f"{folder}: cannot be the output folder ({error.strerror})"
            ) from error
        self._folder = folder
        self._sources = {Path(source).resolve() for source in sources}
        self._taken = set(taken)

    def claim(self, name: str, *new_suffixes: str) -> Path:
        """Reserve a path without a suffix, at which no file with one of `new_suffixes` exists."""
        free = next(n for n in numbered_names(record_name(name)) if self._is_free(n, new_suffixes))
        self._taken.add(free.lower())  # some file systems ignore case
        return self._folder / free

    def _is_free(self, name: str, new_suffixes: tuple[str, ...]) -> bool:
        table, annotations = self._folder / f"{name}.csv", self._folder / f"{name}.{ANNOTATOR}"
        if name.lower() in self._taken or {table.resolve(), annotations.resolve()} & self._sources:
            return False
        if any((self._folder / f"{name}{suffix}").exists() for suffix in new_suffixes):
            return False
        for suffixes in ((EPISODES_SUFFIX, RHYTHMS_SUFFIX), (INTERVALS_SUFFIX, WAVES_SUFFIX)):
            own_table, beside = (self._folder / f"{name}{suffix}" for suffix in suffixes)
            if (own_table.exists() or beside.exists()) and not is_our_table(own_table):
                return False
        if (bundle := self._folder / f"{name}{FHIR_SUFFIX}").exists() and not is_our_table(bundle):
            return False
        if not table.is_file():
            return not table.exists()
        with table.open("rb") as file:
            header = file.readline(100).strip().removesuffix(b",kind").removesuffix(b",utc")
        return header == _CSV_HEADER.encode()


@contextmanager
def annotation_writer(path: Path, fs: float) -> Iterator[Callable[..., None]]:
    """Yield a function that appends to a WFDB annotation file, which wfdb can only write whole.

    The function takes samples, their symbols, and any further arguments of `wfdb.wrann`.
    """
    last_sample = 0

    def append(samples: Array, symbols: list[str], **fields: Any) -> None:
        nonlocal last_sample
        # The file stores the steps between samples, and states its rate only at the start.
        shifted, rate = samples - last_sample, None if file.tell() else fs
        wfdb.wrann("part", ANNOTATOR, shifted, symbols, fs=rate, write_dir=folder, **fields)
        file.write(Path(folder, f"part.{ANNOTATOR}").read_bytes().removesuffix(_END_OF_ANNOTATIONS))
        last_sample = samples[-1]

    with TemporaryDirectory() as folder, atomic_write(path) as partial, partial.open("wb") as file:
        yield append
        file.write(_END_OF_ANNOTATIONS)


def steady_clock(start: float | None, fs: float) -> UtcClock | None:
    return None if start is None else lambda sample: start + sample / fs


def _fine_symbol(beat: Beat) -> str:
    return _FINE_SYMBOLS.get((beat.kind, beat.label), beat.label)


def write_beats(
    stem: Path,
    beats: Iterable[Beat],
    fs: float,
    utc: UtcClock | None = None,
    fine_symbols: bool = False,
) -> None:
    """Write `stem.csv` and `stem.secg`, in bounded memory."""
    remaining, symbol_of = iter(beats), _fine_symbol if fine_symbols else attrgetter("label")
    with (
        atomic_csv(stem.with_suffix(".csv")) as writer,
        annotation_writer(stem.with_suffix(f".{ANNOTATOR}"), fs) as annotate,
    ):
        writer.writerow(_CSV_HEADER.split(",") + ["utc"] * bool(utc) + ["kind"])
        while part := list(islice(remaining, _BEATS_PER_WRITE)):
            for beat in part:
                rr = "" if beat.rr is None else f"{beat.rr:.4f}"
                time = f"{beat.sample / fs:.4f}"
                row = [beat.number, beat.sample, time, beat.label, beat.probability, rr]
                row += [f"{utc(beat.sample):.4f}"] if utc else []
                writer.writerow([*row, beat.kind])
            annotate(np.array([beat.sample for beat in part]), list(map(symbol_of, part)))
