"""The geometry of the report's pictures, in millimetres. The template draws it as SVG."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamecg.analysis.report.clock import DAY, Clock
from streamecg.analysis.report.findings import Findings
from streamecg.utils.types import Array, JsonObject

MM_PER_SECOND, MM_PER_MILLIVOLT = 25, 10
WIDTH = 180
STRIP_SECONDS = WIDTH / MM_PER_SECOND
_STRIP_LEADS, _LABEL_ROW = 2, 5
_MIN_LANE, _MAX_LANE = 15, 40

AXIS = 12
_TREND_BINS, _RATE_HEIGHT = 240, 36
_ECTOPY_BINS, _ECTOPY_HEIGHT = 72, 9
_MAX_TICKS = 8
_TICK_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, DAY)
POINCARE_SIZE = 56


def _path(x: Array, y: Array) -> str:
    """Make an SVG path that breaks where `y` is NaN. A lone point becomes a dot."""
    known = ~np.isnan(y)
    starts = known & ~np.append(False, known)[:-1]
    points = zip(x[known].tolist(), y[known].tolist(), starts[known].tolist(), strict=True)
    return "".join(
        f"M{a:.2f} {b:.2f}h0" if start else f"L{a:.2f} {b:.2f}" for a, b, start in points
    )


def strip(findings: Findings, centre: int) -> JsonObject:
    """Lay out an ECG strip. Its gain is halved only if the beats would be too tall."""
    recording, length = findings.recording, round(STRIP_SECONDS * findings.recording.fs)
    start = max(min(centre - length // 2, recording.end - length), recording.first)
    frames = recording.trace(start, start + length)[:, :_STRIP_LEADS]
    lows, highs = np.nanmin(frames, axis=0, initial=0), np.nanmax(frames, axis=0, initial=0)
    tallest = float((highs - lows).max()) or 1.0
    gain = 20 / tallest
    if recording.millivolts:
        gain = MM_PER_MILLIVOLT / 2 ** max(
            math.ceil(math.log2(MM_PER_MILLIVOLT * tallest / _MAX_LANE)), 0
        )

    def x(samples: Array) -> Array:
        return np.asarray((samples - start) * MM_PER_SECOND / recording.fs)

    top, leads = _LABEL_ROW, []
    for name, values, low, high in zip(recording.lead_names, frames.T, lows, highs, strict=False):
        lane = max(5 * math.ceil((gain * (high - low) + 2) / 5), _MIN_LANE)
        y = top + lane / 2 - gain * (values - (low + high) / 2)
        leads.append({"name": name, "top": top, "path": _path(x(start + np.arange(length)), y)})
        top += lane
    shown = slice(*np.searchsorted(findings.samples, [start, start + length]))
    unusable = np.clip(x(findings.unusable), 0, WIDTH)
    return {
        "start": start,
        "height": top,
        "leads": leads,
        "beats": list(
            zip(x(findings.samples[shown]).round(2), findings.labels[shown], strict=True)
        ),
        "unusable": unusable[unusable[:, 1] > unusable[:, 0]].round(2),
        "scale": f"{MM_PER_SECOND} mm/s, "
        + (f"{gain:g} mm/mV" if recording.millivolts else "gain unknown"),
    }


def _ticks(findings: Findings, clock: Clock) -> Iterator[tuple[int, str, str]]:
    """Yield a sample, its time, and its date if that differs from the tick before."""
    seconds, last_day = findings.seconds, ""
    step = next(
        (step for step in _TICK_SECONDS if seconds / step <= _MAX_TICKS + 0.5),
        DAY * math.ceil(seconds / DAY / _MAX_TICKS),
    )
    for sample in clock.marks(step):
        day = clock.day(sample)
        yield sample, clock.time(sample, seconds=step < 60), day if day != last_day else ""
        last_day = day


def trend(findings: Findings, clock: Clock) -> JsonObject:
    """Lay out the heart rate's mean and range, and the S and V counts, over the recording."""
    recording, rates = findings.recording, findings.rates
    length, timed = max(recording.end - recording.first, 1), ~np.isnan(rates)

    def x(samples: Array) -> Array:
        return np.asarray(AXIS + (samples - recording.first) / length * (WIDTH - AXIS)).round(2)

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
    seconds = length / recording.fs
    ectopy = {}
    for label in "SV":
        counts = np.bincount(
            binned(findings.samples[findings.labels == label], _ECTOPY_BINS), minlength=1
        )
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
        "ticks": [(x(np.array(at)), *words) for at, *words in _ticks(findings, clock)],
        "ranges": [
            (
                edges[k],
                round(edges[k + 1] - edges[k], 2),
                y(high[k]),
                round(y(low[k]) - y(high[k]), 2),
            )
            for k in np.flatnonzero(~np.isnan(mean))
        ],
        "mean": _path((edges[1:] + edges[:-1]) / 2, y(mean)),
        "af": x(findings.spans("AF")),
        "unusable": x(findings.unusable),
        "ectopy": ectopy,
        "bar_width": (WIDTH - AXIS) / _ECTOPY_BINS,
        "bar_seconds": seconds / _ECTOPY_BINS,
    }


def poincare(findings: Findings) -> JsonObject:
    """Lay out each interval against the one before, without points that would coincide."""
    pairs = np.column_stack([findings.intervals[:-1], findings.intervals[1:]])
    known = ~np.isnan(pairs).any(axis=1)
    longest = np.quantile(pairs[known], 0.999) if known.any() else 1
    limit = float(np.clip(0.5 * math.ceil(2.1 * longest), 1, 3))
    normal = np.convolve(np.append(False, findings.labels == "N"), np.ones(3))[2:-2] == 3

    def points(chosen: Array) -> Array:
        cells = np.unique(
            np.round(3 * POINCARE_SIZE * pairs[chosen & (pairs <= limit).all(axis=1)] / limit),
            axis=0,
        )
        return np.column_stack([cells[:, 0] / 3, POINCARE_SIZE - cells[:, 1] / 3]).round(1)

    normal = normal[: len(pairs)]
    return {
        "normal": points(known & normal),
        "ectopic": points(known & ~normal),
        "ticks": [
            (POINCARE_SIZE * value / limit, value) for value in np.arange(0, limit + 0.1, 0.5)
        ],
    }
