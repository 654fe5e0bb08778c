"""Marks of P waves, QRS complexes and T waves, in the convention of the QT Database.

A wave is its peak, which is `p`, `t` or a beat's symbol, with `(` before it and `)` after it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.io.annotations import CLASS_OF, read_symbols
from streamecg.utils.types import Array

ONSET, PEAK, END = range(3)
#: For each of `events.WAVE_MARKS`, its array in `WaveMarks` and its column there.
PLACES = (
    ("p", ONSET),
    ("p", PEAK),
    ("p", END),
    ("qrs", ONSET),
    ("qrs", END),
    ("t", PEAK),
    ("t", END),
)
#: A P wave belongs to a QRS complex that begins at most this many seconds after the P wave.
_MAX_PR_SECONDS = 0.5


class WaveMarks(NamedTuple):
    """Each array has a row of onset, peak and end for each wave, in seconds. NaN is unmarked."""

    p: Array
    qrs: Array
    t: Array

    def mapped(self, change: Callable[[Array], Array]) -> "WaveMarks":
        return WaveMarks(*map(change, self))

    def between(self, start: float, stop: float) -> "WaveMarks":
        return self.mapped(lambda rows: rows[(rows[:, PEAK] >= start) & (rows[:, PEAK] <= stop)])

    def span(self) -> tuple[float, float]:
        """The times of the first and last mark."""
        times = np.concatenate(self)
        return float(np.nanmin(times)), float(np.nanmax(times))

    def by_beat(self) -> "WaveMarks":
        """Give each QRS complex one row of P and one of T, which is NaN if it has none."""
        peaks, nothing = self.qrs[:, PEAK], np.full((1, 3), np.nan)
        p = np.vstack([nothing, self.p])[np.searchsorted(self.p[:, PEAK], peaks)]
        t = np.vstack([self.t, nothing])[np.searchsorted(self.t[:, PEAK], peaks)]
        is_far = self.qrs[:, ONSET] - p[:, ONSET] > _MAX_PR_SECONDS
        p[is_far | (p[:, PEAK] < np.append(-np.inf, peaks[:-1]))] = np.nan
        t[t[:, PEAK] > np.append(peaks[1:], np.inf)] = np.nan
        return WaveMarks(p, self.qrs, t)


def read_wave_marks(path: Path, fs: float) -> WaveMarks:
    """Read a file such as `sel100.q1c`, at the rate that it or its header states, or else `fs`."""
    content, own_fs = read_symbols(path)
    symbols = ["", *content.symbol, ""]
    times = [np.nan, *(content.sample / (own_fs or fs)), np.nan]
    found: dict[str, list[tuple[float, float, float]]] = {"p": [], "qrs": [], "t": []}
    for at, symbol in enumerate(symbols):
        if (wave := "qrs" if symbol in CLASS_OF else symbol) in found:
            onset = times[at - 1] if symbols[at - 1] == "(" else np.nan
            end = times[at + 1] if symbols[at + 1] == ")" else np.nan
            found[wave].append((onset, times[at], end))
    return WaveMarks(*(np.array(rows, float).reshape(-1, 3) for rows in found.values()))
