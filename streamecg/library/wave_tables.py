"""A recording's waves and intervals as tables."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas

from streamecg.events import INTERVALS, WAVE_MARKS, Intervals
from streamecg.stages.waves.settings import PERIOD_SECONDS, QTC_EXPONENTS
from streamecg.utils.types import Array

#: The QT is corrected only once this many RR intervals give a heart rate.
_MIN_INTERVALS = 2
_MAX_RR_SECONDS = 3


def _recent_rr(beats: pandas.DataFrame) -> Array:
    """Each beat's mean RR interval over the period that ends with it."""
    plausible = beats["rr"].where(beats["rr"] < _MAX_RR_SECONDS)
    timed = plausible.set_axis(pandas.to_timedelta(beats["time"], "s")).sort_index()
    window = pandas.Timedelta(seconds=PERIOD_SECONDS)
    return np.asarray(timed.rolling(window, min_periods=_MIN_INTERVALS).mean())


def waves_table(marks: Array, beats: pandas.DataFrame, fs: float, qtc: str) -> pandas.DataFrame:
    table = pandas.DataFrame(marks, columns=WAVE_MARKS, index=beats.index)
    table["pr_ms"] = (table["qrs_onset"] - table["p_onset"]) * 1000 / fs
    table["qrs_ms"] = (table["qrs_offset"] - table["qrs_onset"]) * 1000 / fs
    table["qt_ms"] = (table["t_offset"] - table["qrs_onset"]) * 1000 / fs
    table["qtc_ms"] = table["qt_ms"] / _recent_rr(beats) ** QTC_EXPONENTS[qtc]
    return table.round(1)


def intervals_table(periods: Sequence[Intervals], starts: Sequence[float]) -> pandas.DataFrame:
    rows = [asdict(period) | {"time": start} for period, start in zip(periods, starts, strict=True)]
    table = pandas.DataFrame(rows, columns=["time", *INTERVALS, "reason"])
    return table.astype(dict.fromkeys(["time", *INTERVALS], float))
