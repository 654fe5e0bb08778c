"""The measures of heart rate variability in one window, or in each."""

import math

import numpy as np

from streamecg.events import Hrv
from streamecg.variability.screening import screened
from streamecg.variability.series import NnSeries
from streamecg.variability.settings import ADULT_BANDS, USUAL_WINDOW, Bands, check_window
from streamecg.variability.spectrum import band_powers

#: A five-minute part counts towards SDANN if its NN intervals cover this share of it.
_PART_COVER = 0.5
_NEGLIGIBLE = 1e-9


def _of_successive(series: NnSeries) -> dict[str, float]:
    earlier, later = series.pairs()
    if len(later) < 3:
        return {}
    steps = later - earlier
    sd1, sd2 = (values.std(ddof=1) / math.sqrt(2) for values in (steps, later + earlier))
    return {
        "rmssd": math.sqrt(np.mean(steps**2)),
        # A step of exactly 50 ms must not pass by a rounding error.
        "pnn50": 100 * np.mean(np.abs(steps) > 50 + 1e-6),
        "sd1": sd1,
        "sd2": sd2,
    } | ({"sd1_sd2": sd1 / sd2} if sd2 > _NEGLIGIBLE else {})


def _of_five_minute_parts(series: NnSeries, start: float) -> dict[str, float]:
    starts = np.flatnonzero(np.diff((series.times - start) // USUAL_WINDOW)) + 1
    least = 1000 * _PART_COVER * USUAL_WINDOW
    parts = [part for part in np.split(series.milliseconds, starts) if part.sum() >= least]
    if len(parts) < 2:
        return {}
    return {
        "sdann": float(np.std([part.mean() for part in parts], ddof=1)),
        "sdnn_index": float(np.mean([part.std(ddof=1) for part in parts])),
    }


def _of_spectrum(series: NnSeries, bands: Bands) -> dict[str, float]:
    found = band_powers(series, bands)
    lf, hf = found.get("lf", 0.0), found.get("hf", 0.0)
    if lf + hf > _NEGLIGIBLE:
        found |= {"lf_nu": 100 * lf / (lf + hf), "hf_nu": 100 * hf / (lf + hf)}
    return found | ({"lf_hf": lf / hf} if hf > _NEGLIGIBLE else {})


def measure_as_given(
    series: NnSeries, start: float, end: float, bands: Bands | None = None, rejected: int = 0
) -> Hrv:
    """Measure a whole series without screening it. With no `bands` there is no spectrum."""
    found = _of_successive(series) | _of_five_minute_parts(series, start)
    if len(series.times) > 2:
        found |= {"mean_nn": series.milliseconds.mean(), "sdnn": series.milliseconds.std(ddof=1)}
        found |= _of_spectrum(series, bands) if bands else {}
    rounded = {name: round(float(value), 3) for name, value in found.items()}
    count = len(series.times)
    return Hrv(start=start, end=round(end, 3), count=count, rejected=rejected, **rounded)


def measure(series: NnSeries, start: float, end: float, bands: Bands | None) -> Hrv:
    """Measure the plausible intervals between these seconds. No interval outside is consulted."""
    kept = screened(given := series.between(start, end))
    rejected = len(given.times) - len(kept.times)
    return measure_as_given(kept, start, end, bands, rejected)


def by_window(
    series: NnSeries,
    end: float,
    window: float | None,
    first: float = 0.0,
    bands: Bands = ADULT_BANDS,
) -> list[Hrv]:
    """Measure each window from `first` to `end` seconds, or with None, the whole."""
    if window is None:
        return [measure(series, first, end, bands)] if end else []
    check_window(window)
    window = min(window, end - first or 1)
    starts = (first + number * window for number in range(math.ceil((end - first) / window)))
    return [measure(series, start, min(start + window, end), bands) for start in starts]
