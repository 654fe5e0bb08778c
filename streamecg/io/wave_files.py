"""Writes a stream's intervals as CSV, and its waves as WFDB annotations."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np

from streamecg.events import INTERVALS, Intervals
from streamecg.io.wave_annotations import WaveMarks
from streamecg.io.writers import INTERVALS_SUFFIX, WAVES_SUFFIX, UtcClock, annotation_writer
from streamecg.utils.atomic import atomic_csv
from streamecg.utils.types import Array

#: Each wave's symbols, in the order that the QT Database numbers the waves in the `num` field.
_SYMBOLS = np.array([list("(p)"), list("(N)"), list("(t)")])
_PER_WRITE = 4096


def write_intervals(
    stem: Path, periods: Iterable[Intervals], fs: float, utc: UtcClock | None
) -> None:
    """Write `stem.intervals.csv`."""
    with atomic_csv(stem.with_suffix(INTERVALS_SUFFIX)) as writer:
        writer.writerow(["sample", "time", *INTERVALS, "reason", *["utc"] * bool(utc)])
        for period in periods:
            sample, figures = period.sample, [getattr(period, name) for name in INTERVALS]
            row = [sample, f"{sample / fs:.4f}", *figures, period.reason]
            writer.writerow([*row, f"{utc(sample):.4f}"] if utc else row)


def _in_order(marks: WaveMarks, fs: float) -> tuple[Array, Array, Array]:
    """Each mark's sample, wave and place in the wave. In a tie, the earlier wave comes first."""
    rows = np.concatenate(marks)
    waves = np.repeat(np.arange(len(marks)), [len(own) for own in marks])
    row, place = np.nonzero(np.isfinite(rows))
    samples = np.round(rows[row, place] * fs).astype(np.int64)
    order = np.lexsort((place, rows[row, 1], samples))
    return samples[order], waves[row][order], place[order]


def write_waves(stem: Path, marks: WaveMarks, fs: float) -> None:
    """Write `stem.wave`. Every QRS complex is N in it, since `stem.secg` has the labels."""
    samples, waves, places = _in_order(marks, fs)
    symbols, numbers = _SYMBOLS[waves, places], np.where(places == 1, 0, waves)
    # The file is written in parts. WFDB stores `num` only where it changes, and wfdb begins each
    # part at 0, so a part may start only at a peak that follows a `num` of 0.
    peaks = np.flatnonzero((numbers == 0) & (np.append(0, numbers[:-1]) == 0))
    starts = [0, *peaks[_PER_WRITE::_PER_WRITE].tolist()] if len(samples) else []
    with annotation_writer(stem.with_suffix(WAVES_SUFFIX), fs) as annotate:
        for start, stop in pairwise([*starts, len(samples)]):
            annotate(samples[start:stop], symbols[start:stop].tolist(), num=numbers[start:stop])
