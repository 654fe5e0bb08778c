"""Heart rate variability, from the intervals between normal beats alone."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.signal import welch

from streamecg.analysis.timeline import Timeline, inside
from streamecg.errors import StreamEcgError
from streamecg.utils.types import Array

LOW_BAND_HZ, HIGH_BAND_HZ = (0.04, 0.15), (0.15, 0.4)
MIN_WINDOW = 10
#: A longer interval is a pause, or has a missed beat in it.
_MAX_SECONDS = 3.0
_SPECTRUM_HZ = 4
_SEGMENT_SECONDS = 150
#: A spectrum needs this long a stretch, and NN intervals for this share of it.
_SPECTRUM_SECONDS, _SPECTRUM_COVER = 110, 0.8


@dataclass(frozen=True, slots=True, kw_only=True)
class Hrv:
    """One window, from `start` to `end` seconds, which had `count` NN intervals.

    `pnn50` is in percent, `lf` and `hf` in ms², `lf_hf` and `sd1_sd2` are ratios, and the rest
    are in milliseconds. A measure is None if there were too few intervals for it.
    """

    start: float
    end: float
    count: int
    mean_nn: float | None = None
    sdnn: float | None = None
    rmssd: float | None = None
    pnn50: float | None = None
    sd1: float | None = None
    sd2: float | None = None
    sd1_sd2: float | None = None
    lf: float | None = None
    hf: float | None = None
    lf_hf: float | None = None


class NnSeries(NamedTuple):
    """For each NN interval: its end in seconds, its length, and the index of its last beat."""

    times: Array
    milliseconds: Array
    beats: Array

    def between(self, start: float, end: float) -> "NnSeries":
        first, last = np.searchsorted(self.times, [start, end])
        return NnSeries(*(column[first:last] for column in self))

    def pairs(self) -> tuple[Array, Array]:
        """Return the earlier and the later of each two intervals that share a beat."""
        successive = np.diff(self.beats) == 1
        return self.milliseconds[:-1][successive], self.milliseconds[1:][successive]


def series_of(times: Array, intervals: Array, normal: Array) -> NnSeries:
    """Select the intervals, given in seconds or NaN, that have a `normal` beat at both ends."""
    beats = np.flatnonzero(normal & np.append(False, normal)[:-1] & (intervals <= _MAX_SECONDS))
    return NnSeries(times[beats], 1000 * intervals[beats], beats)


def nn_series(timeline: Timeline) -> NnSeries:
    """Return the NN intervals. Beats in AF are labelled N, but they are left out."""
    samples = timeline.samples
    in_af = inside(timeline.spans(samples.max(initial=0) + 1, "AF"), samples)
    return series_of(samples / timeline.fs, timeline.intervals, (timeline.labels == "N") & ~in_af)


def _spectral(series: NnSeries) -> dict[str, float]:
    """Estimate LF and HF by Welch's method, with Hann windows of at most 150 s."""
    seconds = series.times[-1] - series.times[0]
    if seconds < _SPECTRUM_SECONDS or series.milliseconds.sum() < 1000 * _SPECTRUM_COVER * seconds:
        return {}
    grid = np.arange(series.times[0], series.times[-1], 1 / _SPECTRUM_HZ)
    # A spline loses least of the high band, but would swing wildly across a hole.
    in_hole = np.diff(series.beats)[np.searchsorted(series.times, grid, "right") - 1] > 1
    even = np.where(
        in_hole,
        PchipInterpolator(series.times, series.milliseconds)(grid),
        CubicSpline(series.times, series.milliseconds)(grid),
    )
    # Of even length, or the last of three half-overlapping windows would not fit and be dropped.
    length = min(len(even) // 4 * 2, _SEGMENT_SECONDS * _SPECTRUM_HZ)
    hertz, power = welch(even, _SPECTRUM_HZ, nperseg=length, nfft=4096)
    lf, hf = (
        float(power[(hertz >= low) & (hertz < high)].sum() * hertz[1])
        for low, high in (LOW_BAND_HZ, HIGH_BAND_HZ)
    )
    return {"lf": lf, "hf": hf} | ({"lf_hf": lf / hf} if hf > 1e-9 else {})


def measure(series: NnSeries, start: float, end: float, spectral: bool = True) -> Hrv:
    series = series.between(start, end)
    found: dict[str, float] = {}
    if len(series.times) > 2:
        found = {"mean_nn": series.milliseconds.mean(), "sdnn": series.milliseconds.std(ddof=1)}
        found |= _spectral(series) if spectral else {}
    earlier, later = series.pairs()
    if len(later) > 2:
        steps = later - earlier
        found |= {
            "rmssd": math.sqrt(np.mean(steps**2)),
            # A step of exactly 50 ms must not pass by a rounding error.
            "pnn50": 100 * np.mean(np.abs(steps) > 50 + 1e-6),
            "sd1": steps.std(ddof=1) / math.sqrt(2),
            "sd2": (later + earlier).std(ddof=1) / math.sqrt(2),
        }
        found |= {"sd1_sd2": found["sd1"] / found["sd2"]} if found["sd2"] > 1e-9 else {}
    rounded = {name: round(float(value), 3) for name, value in found.items()}
    return Hrv(start=start, end=round(end, 3), count=len(series.times), **rounded)


def check_window(window: object) -> None:
    if not (isinstance(window, Real) and float(window) >= MIN_WINDOW):
        raise StreamEcgError(f"the window must be at least {MIN_WINDOW} s, not {window!r:.40}")


def by_window(series: NnSeries, end: float, window: float | None, first: float = 0.0) -> list[Hrv]:
    """Measure each window from `first` to `end` seconds, or with None, the whole."""
    if window is None:
        return [measure(series, first, end)] if end else []
    check_window(window)
    window = min(window, end - first or 1)
    starts = (first + number * window for number in range(math.ceil((end - first) / window)))
    return [measure(series, start, min(start + window, end)) for start in starts]
