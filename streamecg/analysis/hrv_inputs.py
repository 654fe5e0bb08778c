"""`hrv`, for a monitor's or a subscriber's events, R peaks or RR intervals."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from streamecg.analysis.hrv import Hrv, NnSeries, by_window, nn_series, series_of
from streamecg.analysis.timeline import Timeline
from streamecg.errors import StreamEcgError
from streamecg.events import EVENT_TYPES, EventDict, from_dict
from streamecg.utils.types import Array

#: A subscriber's events are placed by their times, on a grid of this rate.
_MICROSECONDS = 1_000_000
#: A heart's usual interval is below this in seconds, and above it in milliseconds.
_LONGEST_SECONDS = 10


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values, np.float64)
        if array.ndim == 1:
            return array
    except (TypeError, ValueError):
        pass
    raise StreamEcgError(f"{name} must be a list of numbers")


def _of_times(times: Array, intervals: Array) -> tuple[NnSeries, float]:
    end = float(times[-1]) + 1e-6 if len(times) else 0.0
    return series_of(times, intervals, np.ones(len(times), bool)), end


def _of_peaks(peaks: ArrayLike, fs: float | None) -> tuple[NnSeries, float]:
    if not (isinstance(fs, Real) and fs > 0):
        raise StreamEcgError("peaks are sample numbers, so give their sampling rate as `fs`")
    times = _numbers(peaks, "peaks") / fs
    if not (np.all(np.diff(times) > 0) and np.all((times >= 0) & np.isfinite(times))):
        raise StreamEcgError("peaks must rise from 0 or more; give intervals as `rr`")
    return _of_times(times, np.diff(times, prepend=np.nan))


def _of_intervals(rr: ArrayLike) -> tuple[NnSeries, float]:
    intervals = _numbers(rr, "rr")
    if np.any((intervals <= 0) | np.isinf(intervals)):
        raise StreamEcgError("rr must be positive, with NaN for an interval to leave out")
    known = intervals[~np.isnan(intervals)]
    if len(known) and np.median(known) > _LONGEST_SECONDS:
        intervals, known = intervals / 1000, known / 1000
    if len(known) and np.median(known) > _LONGEST_SECONDS:
        raise StreamEcgError("these are no RR intervals; for R peaks, give `fs`")
    # A missing interval is taken to have lasted as long as a usual one.
    lengths = np.nan_to_num(intervals, nan=np.median(known) if len(known) else 0)
    return _of_times(np.append(0, np.cumsum(lengths)), np.append(np.nan, intervals))


def _of_events(events: list[Any], fs: float | None) -> tuple[NnSeries, float]:
    if events and isinstance(events[0], Mapping):
        if len({(event.get("stream"), event.get("recording")) for event in events}) > 1:
            raise StreamEcgError("these events are of several streams or recordings; give one's")
        live = [e for e in events if e.get("type") in EVENT_TYPES and not e.get("late")]
        if not (live and all("time" in event for event in live)):
            raise StreamEcgError(f"{events[0]!r:.60} is not an event of a Monitor or a subscriber")
        placed = ({**event, "sample": round(event["time"] * _MICROSECONDS)} for event in live)
        events, fs = [from_dict(cast(EventDict, event)) for event in placed], _MICROSECONDS
    if fs is None and events:
        raise StreamEcgError("give the sampling rate of a Monitor's events as `fs`")
    timeline = Timeline.of(events, 1 if fs is None else fs)
    end = (int(timeline.samples[-1]) + 1) / timeline.fs if len(timeline) else 0.0
    return nn_series(timeline), end


def hrv(
    events: Iterable[Any] | None = None,
    fs: float | None = None,
    window: float | None = 300,
    *,
    peaks: ArrayLike | None = None,
    rr: ArrayLike | None = None,
) -> list[Hrv]:
    """Heart rate variability for each `window` seconds of a stream, or with None, for the whole.

    `events` are all of a `Monitor`'s with its `fs`, or one stream's from `subscribe`, in order. An
    interval counts if the last labels of both its beats are N, and it is in no gap, no pause of
    over 3 s and no atrial fibrillation.

    Or give `peaks` as sample numbers with `fs`, or `rr` in seconds or milliseconds. They have no
    labels, so every interval of up to 3 s counts. Numbers in place of `events` are peaks if there
    is an `fs`, and otherwise intervals.

    >>> from streamecg import Monitor
    >>> from streamecg.datasets.synthetic import synthesize
    >>> (whole,) = hrv(Monitor(250).push(synthesize(60, 250, leads=1)[0]), 250, window=None)
    >>> whole.count, round(whole.mean_nn, -1)
    (57, 830.0)
    >>> hrv(rr=[800, 850, 800, 850, 800])[0].rmssd
    50.0
    """
    if sum(given is not None for given in (events, peaks, rr)) != 1:
        raise StreamEcgError("give one of `events`, `peaks` and `rr`")
    listed = [] if events is None else list(events)
    if listed and isinstance(listed[0], Real):
        peaks, rr = (None, listed) if fs is None else (listed, None)
    if peaks is not None:
        return by_window(*_of_peaks(peaks, fs), window)
    return by_window(*(_of_events(listed, fs) if rr is None else _of_intervals(rr)), window)
