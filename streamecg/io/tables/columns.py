"""Sorts a table's columns into a clock, counters and signals."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamecg.inputs import MAX_FS, MIN_FS
from streamecg.io.contents import Channel, Contents
from streamecg.io.file import Warner
from streamecg.io.tables.clock import Clock
from streamecg.utils.types import Array

MAX_COLUMNS = 512
#: The unit of a column of dates or times of day, once they are turned into seconds.
DATE = "date"
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, DATE: 1.0}
_TIME_NAME = re.compile(r"time|zeit|temps|tiempo|tempo|tijd|czas|elapsed|date|^utc$|^t$|^ts$", re.I)
_COUNTER_NAME = re.compile(r"#|\b(index|idx|n?seq|count(er)?|nr|no|n|row|frame|packet)\b", re.I)
#: The years 2001 to 2100. A smaller number more likely counts from when a device was started.
_EARLIEST_DATE, _LATEST_DATE = 1e9, 4.1e9
_log = logging.getLogger(__name__)


class Column(NamedTuple):
    name: str = ""
    unit: str = ""


class _Timing(NamedTuple):
    column: int
    clock: Clock
    fs: float | None


def _is_named_time(column: Column) -> bool:
    is_interval = re.search(r"\b(rr|ibi|interval)\b", column.name, re.I)
    return bool(column.unit in _SECONDS or _TIME_NAME.search(column.name)) and not is_interval


def _only_rises(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.sum(steps > 0) > 2 and np.sum(steps < 0) <= 0.01 * np.sum(steps > 0))


def _keeps_its_pace(values: Array) -> bool:
    """Tell a clock from a slow signal, which may also rise through all the first rows."""
    early, late = map(Clock.fit, np.array_split(values, 2))
    if not (early and late):
        return True  # too few stamps to tell
    slack = 0.02 * early.period + 3 * (early.uncertainty + late.uncertainty)
    return abs(early.period - late.period) <= slack


def _is_wrapping_counter(values: Array) -> bool:
    return len(values) > 10 and bool(np.mean(np.diff(values) == 1) > 0.85)


def _rate(column: Column, clock: Clock) -> float | None:
    if column.unit in _SECONDS:
        return clock.rate(_SECONDS[column.unit])
    if abs(clock.period - 1) < 1e-3:
        return None  # sample numbers, or milliseconds at 1,000 Hz
    # The units lie a thousandfold apart, so at most one gives the rate of an ECG.
    rates = (clock.rate(_SECONDS[unit]) for unit in ("s", "ms", "us", "ns"))
    return next((rate for rate in rates if MIN_FS <= rate <= MAX_FS), None)


def _best_timing(columns: Sequence[Column], head: Array, candidates: list[int]) -> _Timing | None:
    timings = []
    for index in candidates:
        is_clock = _is_named_time(columns[index]) or _keeps_its_pace(head[:, index])
        if is_clock and (clock := Clock.fit(head[:, index])):
            is_counter = _COUNTER_NAME.search(columns[index].name)
            timings.append(
                _Timing(index, clock, None if is_counter else _rate(columns[index], clock))
            )
    # A device's own steady clock tells more than a phone's time of arrival.
    return min(
        timings,
        key=lambda t: (t.fs is None, t.clock.uncertainty / t.clock.period),
        default=None,
    )


def tabulate(
    format_name: str,
    columns: Sequence[Column],
    head: Array,
    chunks: Callable[[], Iterator[Array]],
    warn: Warner,
    fs: float | None = None,
    start: float | None = None,
) -> Contents:
    """Find a table's clock and signals. `chunks()` yields all rows, and `head` has the first."""
    with np.errstate(all="ignore"):
        clocks = [
            index
            for index, column in enumerate(columns)
            if _is_named_time(column) or (len(columns) > 1 and _only_rises(head[:, index]))
        ]
        timing = _best_timing(columns, head, clocks)
        signals = [
            index
            for index, column in enumerate(columns)
            if index not in clocks
            and not _is_wrapping_counter(head[:, index])
            and (column.name or _looks_like_signal(head[:, index]) or len(columns) == 1)
        ]
    if timing and timing.fs and not fs:
        fs = timing.fs
        if columns[timing.column].unit not in _SECONDS:
            _log.info("%s: its time column has no unit; assuming %g Hz", warn.source, fs)

    def blocks(chosen: list[int]) -> Iterator[Array]:
        wanted = [signals[index] for index in chosen]
        if timing is None:
            return (chunk[:, wanted] for chunk in chunks())
        stamped = ((chunk[:, timing.column], chunk[:, wanted]) for chunk in chunks())
        return timing.clock.fill_gaps(stamped, warn)

    channels = [Channel(*columns[index], fs) for index in signals]
    if timing:
        why = f"its column {timing.column + 1} could count samples or time, in an unknown unit"
    else:
        why = "it has neither a sampling rate nor a steady time column"
    starts = (_start(head[:, index], fs) for index in clocks if fs)
    return Contents(format_name, channels, blocks, why, start or next(filter(None, starts), None))


def _start(stamps: Array, fs: float) -> float | None:
    """The time of the first row, if the stamps are Unix times that keep pace with the samples."""
    if len(rows := np.flatnonzero(np.isfinite(stamps))) < 2:
        return None
    for unit in ("s", "ms", "us", "ns"):
        first, last = (float(stamps[row]) * _SECONDS[unit] for row in (rows[0], rows[-1]))
        pace = (last - first) * fs / (rows[-1] - rows[0])
        if _EARLIEST_DATE < first < _LATEST_DATE and 0.5 < pace < 100:
            return round(first - int(rows[0]) / fs, 6)
    return None


def _looks_like_signal(values: Array) -> bool:
    """Tell a signal from a flag or a constant, which takes only a few values."""
    return len(np.unique(values[np.isfinite(values)])) > 3
