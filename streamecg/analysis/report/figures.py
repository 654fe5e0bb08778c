"""The geometry of the report's trend and Poincaré plot, in millimetres."""

import math
from functools import partial
from typing import Any

import numpy as np

from streamecg.analysis.report.clock import DAY, Clock
from streamecg.analysis.report.findings import Findings
from streamecg.events import NOT_SINUS
from streamecg.utils.types import Array, JsonObject

WIDTH = 180
AXIS = 14
_TREND_BINS, _RATE_HEIGHT = 240, 36
_ECTOPY_BINS, _ECTOPY_HEIGHT = 72, 9
_LANES = ("VF", "VT", "pause", "SVT", *NOT_SINUS)
_MAX_TICKS = 8
_TICK_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, DAY)
POINCARE_SIZE = 56


def svg_path(x: Array, y: Array) -> str:
    """Make an SVG path that breaks where `y` is NaN. A lone point becomes a dot."""
    known = ~np.isnan(y)
    starts = known & ~np.append(False, known)[:-1]
    points = zip(x[known].tolist(), y[known].tolist(), starts[known].tolist(), strict=True)
    return "".join(
        f"M{a:.2f} {b:.2f}h0" if start else f"L{a:.2f} {b:.2f}" for a, b, start in points
    )


def time_ticks(findings: Findings, clock: Clock) -> list[tuple[Array, str, str]]:
    """Each tick's place, its time, and its date if that differs from the tick before."""
    seconds, last_day, ticks = findings.seconds, "", []
    step = next(
        (step for step in _TICK_SECONDS if seconds / step <= _MAX_TICKS + 0.5),
        DAY * math.ceil(seconds / DAY / _MAX_TICKS),
    )
    for sample in clock.marks(step):
        day, time = clock.day(sample), clock.time(sample, seconds=step < 60)
        ticks.append((time_axis(findings, np.array(sample)), time, day if day != last_day else ""))
        last_day = day
    return ticks


def time_axis(findings: Findings, samples: Array) -> Array:
    length = max(findings.end - findings.first, 1)
    shares = np.minimum((samples - findings.first) / length, 1)  # a pause may outlast the range
    return np.asarray(AXIS + shares * (WIDTH - AXIS)).round(2)


def trend(findings: Findings, clock: Clock) -> JsonObject:
    """Lay out the heart rate's mean and range, and the S and V counts, over the recording."""
    recording, rates = findings.recording, findings.rates
    length, timed = max(recording.end - recording.first, 1), ~np.isnan(rates)
    x = partial(time_axis, findings)

    def binned(samples: Array, bins: int) -> Array:
        return np.asarray(np.minimum((samples - recording.first) * bins // length, bins - 1))

    bins = int(np.clip(length / recording.fs / 4, 1, _TREND_BINS))
    own = binned(findings.samples[timed], bins)
    low, high = np.full((2, bins), np.nan)
    np.fmin.at(low, own, rates[timed])
    np.fmax.at(high, own, rates[timed])
    with np.errstate(invalid="ignore"):
        mean = np.bincount(own, minlength=bins) / np.bincount(own, 1 / rates[timed], bins)
    floor = 20 * math.floor(np.nanmin(low, initial=60) / 20)
    ceiling = 20 * math.ceil(np.nanmax(high, initial=100) / 20)

    def y(rate: Any) -> Any:
        return np.round(_RATE_HEIGHT * (ceiling - rate) / (ceiling - floor), 2)

    edges = x(recording.first + np.arange(bins + 1) * length / bins)
    ectopy = {}
    for label in "VS":
        samples = findings.samples[findings.labels == label]
        counts = np.bincount(binned(samples, _ECTOPY_BINS), minlength=1)
        heights = (_ECTOPY_HEIGHT * counts / max(counts.max(), 1)).round(2)
        ectopy[label] = {
            "most": counts.max(),
            "bars": [(at, h) for at, h in enumerate(heights) if h],
        }
    return {
        "height": _RATE_HEIGHT,
        "levels": [
            (y(rate), rate)
            for rate in range(floor, ceiling + 1, 20 if ceiling - floor <= 140 else 40)
        ],
        "ticks": time_ticks(findings, clock),
        "ranges": [
            (
                edges[k],
                round(edges[k + 1] - edges[k], 2),
                y(high[k]),
                round(y(low[k]) - y(high[k]), 2),
            )
            for k in np.flatnonzero(~np.isnan(mean))
        ],
        "mean": svg_path((edges[1:] + edges[:-1]) / 2, y(mean)),
        "lanes": [
            (name, x(np.array([episode[:2] for episode in episodes])))
            for name in _LANES
            if (episodes := findings.episodes(name))
        ],
        "unusable": x(findings.unusable),
        "ectopy": ectopy,
        "bar_width": (WIDTH - AXIS) / _ECTOPY_BINS,
        "bar_seconds": length / recording.fs / _ECTOPY_BINS,
    }


def poincare(findings: Findings) -> JsonObject:
    """Lay out each interval against the one before, without points that would coincide."""
    pairs = np.column_stack([findings.intervals[:-1], findings.intervals[1:]])
    known = ~np.isnan(pairs).any(axis=1)
    longest = np.quantile(pairs[known], 0.999) if known.any() else 1
    limit = float(np.clip(0.5 * math.ceil(2.1 * longest), 1, 3))
    # A pair of intervals is normal if all three of its beats are N.
    normal = np.convolve(np.append(False, findings.labels == "N"), np.ones(3))[2:-2] == 3

    def points(chosen: Array) -> Array:
        shown = pairs[chosen & (pairs <= limit).all(axis=1)]
        cells = np.unique(np.round(3 * POINCARE_SIZE * shown / limit), axis=0)
        return np.column_stack([cells[:, 0] / 3, POINCARE_SIZE - cells[:, 1] / 3]).round(1)

    normal = normal[: len(pairs)]
    return {
        "normal": points(known & normal),
        "ectopic": points(known & ~normal),
        "ticks": [
            (POINCARE_SIZE * value / limit, value) for value in np.arange(0, limit + 0.1, 0.5)
        ],
    }
