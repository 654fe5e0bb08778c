"""`hrv`, for a monitor's or a subscriber's events, R peaks, RR intervals or a file of them."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamecg.analysis.hrv import series_of_events
from streamecg.analysis.hrv_files import beats_of_intervals, read_series
from streamecg.errors import StreamEcgError
from streamecg.events import Hrv
from streamecg.io.beat_tables import LONGEST_SECONDS, SHORTEST_SECONDS, UNIX_TIMES, in_seconds
from streamecg.utils.types import Array
from streamecg.variability.measures import by_window
from streamecg.variability.series import NnSeries, series_of
from streamecg.variability.settings import Bands, bands_with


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
    if not (fs is None or (isinstance(fs, Real) and fs > 0)):
        raise StreamEcgError(f"`fs` must be a positive number, not {fs!r:.40}")
    times = _numbers(peaks, "peaks")
    if not (np.all(np.diff(times) > 0) and np.all((times >= 0) & np.isfinite(times))):
        raise StreamEcgError("peaks must rise from 0 or more; give intervals as `rr`")
    usual = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    if fs and usual / fs >= SHORTEST_SECONDS:
        times = times / fs
    elif not SHORTEST_SECONDS <= usual <= LONGEST_SECONDS:
        raise StreamEcgError(
            f"peaks {usual:g} apart are no heart's, in seconds or at {fs:g} Hz; check `fs`"
            if fs
            else "these peaks are not in seconds, so give their sampling rate as `fs`"
        )
    if len(times) and times[0] > UNIX_TIMES:
        times = times - times[0]
    return _of_times(times, np.diff(times, prepend=np.nan))


def _of_intervals(rr: ArrayLike) -> tuple[NnSeries, float]:
    given = _numbers(rr, "rr")
    if np.any((given <= 0) | np.isinf(given)):
        raise StreamEcgError("rr must be positive, with NaN for an interval to leave out")
    intervals = given if np.isnan(given).all() else in_seconds(given)
    if intervals is None:
        raise StreamEcgError("these are no RR intervals in s or ms; for R peaks, give `fs`")
    return _of_times(*beats_of_intervals(intervals))


def hrv(
    events: Iterable[Any] | str | os.PathLike[str] | None = None,
    fs: float | None = None,
    window: float | None = 300,
    *,
    peaks: ArrayLike | None = None,
    rr: ArrayLike | None = None,
    bands: Bands | None = None,
) -> list[Hrv]:
    """Heart rate variability for each `window` seconds of a stream, or with None, for the whole.

    `events` are all of a `Monitor`'s with its `fs`, or one stream's from `subscribe`, in order. An
    interval counts if the last labels of both its beats are N, and it is in no gap, no pause of
    over 3 s and no atrial fibrillation.

    Or give `peaks` in seconds or as sample numbers with `fs`, or `rr` in seconds or milliseconds.
    Numbers in place of `events` are peaks if there is an `fs`, and otherwise intervals. A path in
    place of `events` names a file of RR intervals, or of the beats that `classify` wrote.

    Implausible intervals are left out, and counted. `bands` replaces some of the adult frequency
    bands, as in {"hf": (0.24, 1.04)}.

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
    chosen = bands_with(bands)
    if isinstance(events, str | os.PathLike):
        return by_window(*read_series(Path(events), fs), window, bands=chosen)
    if not isinstance(events, Iterable | None):
        raise StreamEcgError(f"`events` must be a list or a path, not {events!r:.40}")
    listed = [] if events is None else list(events)
    if listed and isinstance(listed[0], Real):
        peaks, rr = (None, listed) if fs is None else (listed, None)
    if peaks is not None:
        series, end = _of_peaks(peaks, fs)
    else:
        series, end = series_of_events(listed, fs) if rr is None else _of_intervals(rr)
    return by_window(series, end, window, bands=chosen)
