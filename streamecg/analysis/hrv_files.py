"""The NN intervals of a file that has no ECG: RR intervals, beats, or events as JSON Lines."""

import csv
import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.analysis.hrv import series_of_events
from streamecg.analysis.timeline import inside
from streamecg.errors import StreamEcgError
from streamecg.events import NOT_SINUS
from streamecg.io.annotations import CLASS_OF
from streamecg.io.beat_tables import (
    BeatTable,
    beat_seconds,
    find_layout,
    in_seconds,
    is_event_file,
    read_beat_table,
)
from streamecg.io.writers import EPISODES_SUFFIX, is_our_table
from streamecg.utils.types import Array
from streamecg.variability.series import NnSeries, series_of

#: Beats were lost where a file's clock has run this many seconds longer than the RR interval. The
#: second figure is for a clock that stamps packets as they arrive.
_EXACT_SLACK, _ARRIVAL_SLACK = 0.15, 3.0
#: No recording is longer than this, so a larger jump means that the clock was reset.
_MAX_GAP_SECONDS = 30 * 86_400
_log = logging.getLogger(__name__)


def beats_of_intervals(intervals: Array) -> tuple[Array, Array]:
    """Each beat's time, and the interval before it. A missing interval lasts the median time."""
    known = intervals[~np.isnan(intervals)]
    lengths = np.nan_to_num(intervals, nan=np.median(known) if len(known) else 0)
    return np.append(0, np.cumsum(lengths)), np.append(np.nan, intervals)


def _lost_seconds(clock: Array, intervals: Array) -> Array:
    """For each interval, the seconds lost before it: time on the clock that no interval covers."""
    steps = np.diff(clock)
    if not np.any(steps > 0):
        return np.zeros(len(intervals))
    # The clock may count seconds, milliseconds, microseconds or nanoseconds.
    pace = np.median(steps[steps > 0]) / np.nanmedian(intervals)
    steps = steps / 1000 ** round(np.log(pace) / np.log(1000))
    excess = np.nan_to_num(steps - intervals[1:])
    slack = _EXACT_SLACK if np.percentile(np.abs(excess), 75) < 0.01 else _ARRIVAL_SLACK
    return np.append(0, np.where((excess > slack) & (excess < _MAX_GAP_SECONDS), excess, 0))


def _checked_seconds(rr: Array) -> Array:
    if (intervals := in_seconds(rr)) is None:
        raise StreamEcgError("its intervals are no heart's, in seconds or in milliseconds")
    return intervals


def _of_intervals(rr: Array, table: BeatTable) -> tuple[NnSeries, float]:
    # A logger writes 0 or nothing for an interval that it has missed.
    intervals = _checked_seconds(np.where(rr > 0, rr, np.nan))
    lost = np.zeros(len(rr)) if table.time is None else _lost_seconds(table.time, intervals)
    times, intervals = beats_of_intervals(intervals)
    times[1:] += np.cumsum(lost)
    series = series_of(times, intervals, np.ones(len(times), bool))
    skipped = np.cumsum(np.append(0, lost > 0))  # so that no pair of intervals spans a gap
    return series._replace(beats=series.beats + skipped[series.beats]), times[-1]


def _not_sinus_spans(path: Path) -> Array:
    """The seconds without sinus rhythm, by the episodes that `classify` wrote."""
    episodes = path.with_suffix(EPISODES_SUFFIX)
    if not is_our_table(episodes):
        if is_our_table(path):
            _log.warning("%s: there is no %s beside it, so any AF counts too", path, episodes.name)
        return np.zeros((0, 2))
    with episodes.open(newline="", errors="replace") as file:
        try:
            rows = [row for row in csv.DictReader(file) if row["name"] in NOT_SINUS]
            return np.array([(row["start"], row["end"]) for row in rows], float).reshape(-1, 2)
        except (ValueError, TypeError, KeyError, csv.Error) as error:
            raise StreamEcgError(f"{episodes.name} is damaged: {error}") from error


def _of_beats(table: BeatTable, path: Path, fs: float | None) -> tuple[NnSeries, float]:
    times = beat_seconds(table, fs)
    if np.any(np.diff(times) <= 0):
        raise StreamEcgError("its beats are not in order")
    intervals = np.diff(times, prepend=np.nan) if table.rr is None else _checked_seconds(table.rr)
    normal = np.ones(len(times), bool)
    if table.label:
        normal = (table.classes() == CLASS_OF["N"]) & ~inside(_not_sinus_spans(path), times)
    return series_of(times, intervals, normal, table.probability), times[-1]


def _of_event_file(path: Path) -> tuple[NnSeries, float]:
    try:
        with path.open("rb") as file:
            events = [json.loads(line) for line in file if line.strip()]
    except ValueError as error:
        raise StreamEcgError(f"its events are damaged: {error}") from error
    return series_of_events(events, None)


def _read(path: Path, fs: float | None) -> tuple[NnSeries, float]:
    if not path.is_file():
        raise StreamEcgError("no such file")
    if is_event_file(path):
        return _of_event_file(path)
    if not (layout := find_layout(path)):
        raise StreamEcgError("it has no RR intervals or beats; for an ECG, use `analyze(path).hrv`")
    table = read_beat_table(path, layout)
    table = table if table.labels_beats else replace(table, label=None)
    has_times = table.time is not None or table.sample is not None
    if table.rr is None or (table.label and has_times):
        return _of_beats(table, path, fs)
    series, end = _of_intervals(table.rr, table)
    if table.label:  # each label is that of the beat that ends its row's interval
        normal = table.classes() == CLASS_OF["N"]
        is_nn = normal & np.append(True, normal[:-1])
        series = series.take(is_nn[series.beats - 1])
    return series, end


def read_series(path: Path, fs: float | None = None) -> tuple[NnSeries, float]:
    """The series, and where its beats end in seconds. `fs` is for beats given as sample numbers."""
    try:
        series, last = _read(path, fs)
    except StreamEcgError as error:
        raise StreamEcgError(f"{path}: {error}") from error
    return series, float(last) + 1e-6
