"""Finds the columns that tell the time, and picks the best one."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from streamecg.inputs import MAX_FS, MIN_FS
from streamecg.io.file import Warner
from streamecg.io.tables import row_order
from streamecg.io.tables.clock import Clock
from streamecg.io.tables.dialect import DATE, SECONDS, Column
from streamecg.utils.dates import utc_datetime
from streamecg.utils.types import Array

_TIME_NAME = re.compile(r"time|zeit|temps|tiempo|tempo|tijd|czas|elapsed|date|^utc$|^t$|^ts$", re.I)
_RATE_NAME = re.compile(
    r"(e[ck]g)?(fs|sr|s?freq(uency)?|s?rate|sampl(e|ing)(rate|freq(uency)?)|hz)(hz|e[ck]g)?", re.I
)
_COUNTER_NAME = re.compile(r"#|\b(index|idx|n?seq|count(er)?|nr|no|n|row|frame|packet)\b", re.I)
#: The years 2001 to 2100. A smaller number more likely counts from when a device was started.
_EARLIEST_DATE, _LATEST_DATE = 1e9, 4.1e9
#: A time column whose rate is further than this from the stated rate does not time the samples.
_RATE_TOLERANCE = 0.05


class Timing(NamedTuple):
    column: int
    clock: Clock
    fs: float | None
    #: Whether each row has a stamp that no other row shares.
    has_own_stamps: bool


def is_named_time(column: Column) -> bool:
    is_interval = re.search(r"\b(rr|ibi|interval)\b", column.name, re.I)
    return bool(column.unit in SECONDS or _TIME_NAME.search(column.name)) and not is_interval


def is_named_rate(name: str) -> bool:
    return bool(_RATE_NAME.fullmatch(re.sub(r"[\W_]", "", name)))


def only_rises(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.sum(steps > 0) > 2 and np.sum(steps < 0) <= 0.01 * np.sum(steps > 0))


def clock_columns(columns: Sequence[Column], head: Array) -> list[int]:
    """The indices of the columns that count time or samples."""
    with np.errstate(all="ignore"):
        rising = [len(columns) > 1 and only_rises(values) for values in head.T]
    return [index for index, column in enumerate(columns) if is_named_time(column) or rising[index]]


def _keeps_its_pace(values: Array) -> bool:
    """Tell a clock from a slow signal, which may also rise through all the first rows."""
    early, late = map(Clock.fit, np.array_split(values, 2))
    if not (early and late):
        return True  # too few stamps to tell
    slack = 0.02 * early.period + 3 * (early.uncertainty + late.uncertainty)
    return abs(early.period - late.period) <= slack


def _rate(column: Column, clock: Clock) -> float | None:
    if column.unit in SECONDS:
        return clock.rate(SECONDS[column.unit])
    if abs(clock.period - 1) < 1e-3:
        return None  # sample numbers, or milliseconds at 1,000 Hz
    # The units lie a thousandfold apart, so at most one gives the rate of an ECG.
    rates = (clock.rate(SECONDS[unit]) for unit in ("s", "ms", "us", "ns"))
    return next((rate for rate in rates if MIN_FS <= rate <= MAX_FS), None)


def _timing(column: Column, index: int, head: Array) -> Timing | None:
    table = np.column_stack([head[:, index], head])
    has_own_stamps = row_order.has_a_stamp_for_each_row(table)
    stamps = table[~row_order.is_repeat(table), 0] if has_own_stamps else table[:, 0]
    if (is_named_time(column) or _keeps_its_pace(stamps)) and (clock := Clock.fit(stamps)):
        fs = None if _COUNTER_NAME.search(column.name) else _rate(column, clock)
        return Timing(index, clock, fs, has_own_stamps and not clock.wait)
    return None


def best_timing(
    columns: Sequence[Column], head: Array, clocks: list[int], fs: float | None, warn: Warner
) -> Timing | None:
    """Pick the steadiest time column: a device's stamps are better than times of arrival."""
    timings = filter(None, (_timing(columns[index], index, head) for index in clocks))
    ranked = sorted(timings, key=lambda t: (t.fs is None, t.clock.uncertainty / t.clock.period))
    for timing in ranked:
        if not (fs and timing.fs) or math.isclose(fs, timing.fs, rel_tol=_RATE_TOLERANCE):
            return timing
        warn(f"its header says {fs:g} Hz and its time column {timing.fs:g} Hz; using the header's")
    return None


def runs_newest_first(columns: Sequence[Column], head: Array) -> bool:
    def tells_time(rows: Array) -> bool:
        rising = [k for k in range(len(columns)) if only_rises(rows[:, k])]
        timings = filter(None, (_timing(columns[k], k, rows) for k in rising))
        return any(timing.fs or is_named_time(columns[timing.column]) for timing in timings)

    return len(columns) > 1 and tells_time(head[::-1]) and not tells_time(head)


def start_time(column: Column, stamps: Array, fs: float) -> datetime | None:
    """The time of the first row, if the stamps are dates or Unix times that keep pace with `fs`."""
    if len(rows := np.flatnonzero(np.isfinite(stamps))) < 2:
        return None
    for unit in ("s", "ms", "us", "ns"):
        first, last = (float(stamps[row]) * SECONDS[unit] for row in (rows[0], rows[-1]))
        pace = (last - first) * fs / (rows[-1] - rows[0])
        if _EARLIEST_DATE < first < _LATEST_DATE and 0.5 < pace < 100:
            start = utc_datetime(first - int(rows[0]) / fs)
            is_local = column.unit == DATE and not re.search("utc|gmt", column.name, re.I)
            return start.replace(tzinfo=None) if is_local else start
    return None
