"""Reads text files that hold RR intervals or beats, and no ECG."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.annotations import CLASS_OF, Annotations, classes_of, read_annotations
from streamecg.io.channel_names import Role, role_of_name
from streamecg.io.decoding import detect_encoding, line_batches
from streamecg.io.tables import cells
from streamecg.io.writers import is_our_table
from streamecg.utils.types import Array

_UNIT = r"( ?(ms|msec|milliseconds|s|sec|seconds))?"
#: What each column may be called, in lower case and with spaces for punctuation.
_NAMES = {
    "rr": re.compile(
        rf"((r ?r|n ?n|p ?p)(i|s| ?interval+[se]?)?|ibi|inter ?beat intervals?){_UNIT}"
    ),
    "label": re.compile(r"(beat )?(label|symbol|type|class|annotation)s?"),
    "sample": re.compile(r"sample( (number|index))?s?|(r ?)?peaks?"),
    "probability": re.compile("probability"),
    "time": re.compile(r".*time.*|seconds|onset|date"),
}
#: WFDB's symbols for what is not a beat, such as a change of rhythm.
_NO_BEATS = set('+~|x![]"()ptu')
_DELIMITERS = (";", "\t", ",")
_HEAD_BYTES, _MAX_TITLE_LINES, _MIN_ROWS = 2**15, 30, 3
#: The range of a typical RR interval in any species that is studied, from a mouse up.
SHORTEST_SECONDS, LONGEST_SECONDS = 0.06, 3.0
#: A column with no heading is taken for intervals only if they could be a human's.
_SHORTEST_UNNAMED = 0.25
#: A list of fewer numbers than this is too short to be an ECG.
_MIN_SAMPLES = 1000
#: Times later than this many seconds are Unix times.
UNIX_TIMES = 1e8
#: Beats that are given in seconds are converted to sample numbers at this rate.
_STEPS_A_SECOND = 10_000.0
_EVENT = re.compile(rb'\{"type": ?"\w+", ?"stream"')
_SPEAKS_OF_SIGNAL = re.compile(r"e[ck]g|\bhz\b|sampl|\b[muµ]v\b|adc", re.IGNORECASE)


class NoSignalError(StreamEcgError):
    """The file has no ECG, but beats or intervals, which `hrv` can read."""


class Layout(NamedTuple):
    """Where the rows begin, and the place of each known column in them."""

    start: int
    delimiter: str
    columns: dict[str, int]
    #: Whether the columns were told by their names, and not by their values.
    is_named: bool = True

    @property
    def has_labelled_beats(self) -> bool:
        return "label" in self.columns and ("sample" in self.columns or "time" in self.columns)


@dataclass(frozen=True)
class BeatTable:
    """Each column has a row for each beat, or is None. The units are the file's own."""

    rr: Array | None = None
    time: Array | None = None
    sample: Array | None = None
    probability: Array | None = None
    label: list[str] | None = None

    @property
    def labels_beats(self) -> bool:
        """Tell whether the labels are beat labels, and not, say, a study's conditions."""
        return bool(self.label and np.mean([label in CLASS_OF for label in self.label]) > 0.5)

    def classes(self) -> Array:
        """The labels as indices of `CLASSES`."""
        return classes_of(self.label or ())


def in_seconds(intervals: Array, shortest: float = SHORTEST_SECONDS) -> Array | None:
    """Convert intervals in s or ms to seconds, or return None if neither unit fits a heart."""
    known = intervals[~np.isnan(intervals)]
    usual = np.median(known) if len(known) else 0
    units = (unit for unit in (1, 1000) if shortest <= usual / unit <= LONGEST_SECONDS)
    return next((intervals / unit for unit in units), None)


def _named_layout(lines: Sequence[str]) -> Layout | None:
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        marks = [mark for mark in _DELIMITERS if mark in line]
        for delimiter in marks[:1] or (cells.WHOLE_LINE, cells.WHITESPACE):
            headings = cells.split(line, delimiter)
            names = [re.sub(r"[\W_]+", " ", heading.lower()).strip() for heading in headings]
            columns = {
                kind: places[0]
                for kind, pattern in _NAMES.items()
                if (places := [at for at, name in enumerate(names) if pattern.fullmatch(name)])
            }
            layout = Layout(index + 1, delimiter, columns)
            has_beats = "rr" in columns or layout.has_labelled_beats
            if has_beats and all(role_of_name(name) is not Role.ECG for name in names):
                return layout
    return None


def _list_layout(lines: Sequence[str]) -> Layout | None:
    """Find a layout of one number a line, perhaps under a title."""
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if re.fullmatch(r"\+?\d[\d.,' \xa0\u202f]*(e[-+]?\d+)?", cells.split(line, "")[0], re.I):
            return Layout(index, cells.WHOLE_LINE, {"rr": 0}, is_named=False)
        if _SPEAKS_OF_SIGNAL.search(line):
            break
    return None


def _numbers(column: Sequence[str], kind: str, line_numbers: Sequence[int]) -> Array:
    decimal, values = cells.decimal_mark(column[:1000]), []
    for cell, line in zip(column, line_numbers, strict=True):
        value = cells.number(re.sub(r"(?<=\d) ?m?s$", "", cell), decimal)
        value = cells.timestamp(cell) if value is None and kind == "time" else value
        if value is None or np.isinf(value):
            raise StreamEcgError(f"line {line}: {cell!r:.40} is not a number")
        values.append(value)
    return np.array(values, np.float64)


def _parse(lines: Iterable[str], layout: Layout) -> BeatTable:
    """Empty lines, comments, and a header that is repeated are passed over."""
    rows, header = {}, None
    for number, line in enumerate(lines, 1):
        header = line if number == layout.start and layout.is_named else header
        if number > layout.start and line != header and not line.lstrip().startswith("#"):
            rows[number] = cells.split(line, layout.delimiter)
    at = layout.columns.get("label", 0)
    rows = {n: row for n, row in rows.items() if any(row) and not _NO_BEATS & {*row[at : at + 1]}}
    found = {
        kind: [row[at] if at < len(row) else "" for row in rows.values()]
        for kind, at in layout.columns.items()
    }
    labels = found.pop("label", None)
    numbers = {kind: _numbers(column, kind, list(rows)) for kind, column in found.items()}
    if not layout.is_named and len(rows) >= _MIN_ROWS and np.all(np.diff(numbers["rr"]) > 0):
        is_times = in_seconds(np.diff(numbers["rr"]), _SHORTEST_UNNAMED) is not None
        numbers = {"time": numbers["rr"]} if is_times and numbers["rr"][-1] > 5 else numbers
    return BeatTable(**numbers, label=labels)


def _moves_like_a_signal(values: Array) -> bool:
    """Tell an ECG in a converter's counts from intervals in milliseconds, which are of like size.

    An ECG's QRS makes a few very large steps, and its steps come in runs or are mostly tiny.
    """
    steps = np.diff(values := values[~np.isnan(values)])
    if len(values) < _MIN_SAMPLES or not steps.any():
        return len(values) >= _MIN_SAMPLES
    in_runs = np.mean(steps[1:] * steps[:-1]) / np.mean(steps**2)
    kurtosis = np.mean(steps**4) / np.mean(steps**2) ** 2
    is_smooth = (
        np.median(np.abs(steps)) < 0.003 * np.median(values) and steps.var() < 0.2 * values.var()
    )
    return bool(kurtosis > 5 and (in_runs > 0.3 or is_smooth))


def _is_of_beats(table: BeatTable, is_named: bool) -> bool:
    """Tell a table of beats from a signal that has a column of labels, or of held RR values."""
    if (rr := table.rr) is not None:
        if len(rr) < _MIN_ROWS or np.mean(rr > 0) < (0.5 if is_named else 0.9):
            return False
        if is_named:
            is_held = len(rr) > 100 and np.mean(np.diff(rr) == 0) > 0.9
            return in_seconds(rr) is not None and not is_held
        return in_seconds(rr, _SHORTEST_UNNAMED) is not None and not _moves_like_a_signal(rr)
    places = table.sample if table.time is None else table.time
    if places is None or len(places) < _MIN_ROWS:
        return False
    is_labelled = not table.label or table.labels_beats
    return bool(is_labelled and np.ptp(np.diff(places)) > 0.01 * np.median(np.diff(places)) > 0)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise StreamEcgError(f"{path}: {error.strerror}") from error


def _head_lines(path: Path) -> list[str]:
    head = _head(path)
    lines = head.decode(detect_encoding(head), "replace").splitlines()
    return lines[:-1] if len(head) == _HEAD_BYTES else lines


def find_layout(path: Path, by_values: bool = True) -> Layout | None:
    """Find the layout of a file of intervals or beats. Without `by_values`, it needs headings."""
    lines = _head_lines(path)
    if not _is_text(lines):
        return None
    layout = _named_layout(lines) or (_list_layout(lines) if by_values else None)
    try:
        return layout if layout and _is_of_beats(_parse(lines, layout), layout.is_named) else None
    except StreamEcgError:  # a column named RR is enough, and the full read will report the error
        return layout if layout and layout.is_named and "rr" in layout.columns else None


def is_event_file(path: Path) -> bool:
    """Tell whether the file has events as `--jsonl` prints them."""
    return bool(_EVENT.match(_head(path)))


def require_signal(path: Path, by_values: bool) -> None:
    """Refuse a file of results, some column of which could otherwise pass for a lead."""
    if is_event_file(path):
        raise NoSignalError(f"{path}: it has events, and no ECG; `hrv` can read it")
    if layout := find_layout(path, by_values):
        is_intervals = "rr" in layout.columns and "label" not in layout.columns
        kind = "RR intervals" if is_intervals else "beats"
        doubt = "" if layout.is_named else ", but if it is an ECG, give its rate with --fs"
        raise NoSignalError(f"{path}: it has {kind}, and no ECG; `hrv` can read it{doubt}")
    if path.suffix == ".csv" and is_our_table(path):
        raise StreamEcgError(f"{path}: it is a table of streamecg's results, and has no ECG")


def read_beat_table(path: Path, layout: Layout) -> BeatTable:
    with path.open("rb") as file:
        return _parse(chain.from_iterable(line_batches(file)), layout)


def beat_seconds(table: BeatTable, fs: float | None) -> Array:
    """The beats' times in seconds. Unix times are counted from the first beat."""
    if table.time is None:
        if not fs or table.sample is None:
            raise StreamEcgError("its beats are sample numbers, so give their rate with --fs")
        times = table.sample / fs
    else:
        is_in_ms = len(table.time) > 1 and np.median(np.diff(table.time)) > SHORTEST_SECONDS * 1000
        times = table.time / 1000 if is_in_ms else table.time
    if np.isnan(times).any():
        raise StreamEcgError(f"its beat {np.isnan(times).argmax() + 1} has no time")
    return times - times[0] if len(times) and times[0] > UNIX_TIMES else times


def is_text_file(path: Path) -> bool:
    return path.is_file() and _is_text(_head_lines(path))


def read_beats(path: Path) -> Annotations:
    """Read WFDB annotations, or a table that has each beat's sample or time, and its label."""
    if not is_text_file(path):
        return read_annotations(path)
    try:
        layout = _named_layout(_head_lines(path))
        if not (layout and layout.has_labelled_beats):
            raise StreamEcgError(
                "a table of beats needs the columns `label`, and `sample` or `time`"
            )
        table = read_beat_table(path, layout)
        if table.sample is not None:
            return Annotations.from_table(table.sample, table.label or ())
        steps = np.round(beat_seconds(table, None) * _STEPS_A_SECOND)
        return Annotations.from_table(steps, table.label or (), _STEPS_A_SECOND)
    except StreamEcgError as error:
        raise StreamEcgError(f"{path}: {error}") from error


def _is_text(lines: Sequence[str]) -> bool:
    """WFDB annotations end with two zero bytes, and have control characters all through."""
    return bool(lines) and not re.search(r"[\0-\x08]", "".join(lines))
