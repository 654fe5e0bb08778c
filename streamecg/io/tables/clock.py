"""The sampling rate and the gaps that a column of time stamps shows.

Stamps may be jittered, rounded, or given once a packet (repeated, or with empty cells between).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from streamecg.io.contents import blank
from streamecg.io.file import Warner
from streamecg.utils.types import Array


def _changes(stamps: Array, before: float = np.nan) -> tuple[Array, Array]:
    """The rows at which a new stamp appears, and those stamps."""
    rows = np.flatnonzero(np.isfinite(stamps))
    rows = rows[np.diff(stamps[rows], prepend=before) != 0]
    return rows, stamps[rows]


@dataclass(frozen=True)
class Clock:
    """A fit to time stamps, in their own unit. A stamp later than `tolerance` means a gap.

    `period` is the time between samples, and `packet` is the usual number of rows per stamp.
    """

    period: float
    uncertainty: float
    tolerance: float
    packet: float

    @classmethod
    def fit(cls, stamps: Array) -> "Clock | None":
        """Fit a clock to the stamps, or return None if they do not advance steadily."""
        rows, times = _changes(stamps)
        if len(rows) > 3 and rows[1] - rows[0] != rows[2] - rows[1]:
            rows, times = rows[1:], times[1:]  # the recording may begin inside a packet
        counts, steps = np.diff(rows), np.diff(times)
        if len(steps) < 2 or np.mean(steps > 0) < 0.7:
            return None
        span = min(64, len(steps) // 4 + 1)
        period = np.median((times[span:] - times[:-span]) / (rows[span:] - rows[:-span]))
        for _ in range(3):
            if not period > 0:
                return None
            # A gap is never early, so how early stamps come shows how much they jitter.
            lateness = steps - counts * period
            jitter = max(-np.sort(lateness)[len(steps) // 1000 + (len(steps) > 50)], 0.0)
            tolerance = max(0.6 * period, 2 * jitter)
            steady = np.abs(lateness) <= tolerance
            if not steady.any():
                return None
            period = steps[steady].sum() / counts[steady].sum()
        if not period > 0 or jitter > 1000 * period:
            return None
        return cls(
            float(period),
            float(jitter / counts[steady].sum()),
            float(tolerance),
            float(np.median(counts)),
        )

    def rate(self, unit_seconds: float) -> float:
        """Return the rate in Hz, as a whole number if the stamps cannot tell it from one."""
        rate = 1 / (self.period * unit_seconds)
        slack = rate * max(self.uncertainty / self.period, 1e-6)
        return float(round(rate)) if abs(rate - round(rate)) <= slack else round(rate, 4)

    def fill_gaps(self, chunks: Iterable[tuple[Array, Array]], warn: Warner) -> Iterator[Array]:
        """Takes (stamps, values), and yields the values with NaN where time jumps ahead."""
        last_row, last_time, after_break = 0, np.nan, False
        for stamps, values in chunks:
            rows, times = _changes(stamps, last_time)
            steps, counts = np.diff(times, prepend=last_time), np.diff(rows, prepend=last_row)
            lateness = steps - counts * self.period
            if np.any(steps < -self.tolerance):
                warn("its time goes backwards; the rows are taken in order")
            # What follows the start or a gap may be only the end of a packet.
            breaks = np.append(after_break, ~(lateness <= self.tolerance))
            lateness -= breaks[:-1] * np.maximum(self.packet - counts, 0) * self.period
            after_break = bool(breaks[-1])
            start = 0
            late = lateness > self.tolerance
            for row, missing in zip(rows[late], lateness[late] / self.period, strict=True):
                yield values[start:row]
                yield from blank(missing, values.shape[1])
                start = row
            yield values[start:]
            if len(rows):
                last_row, last_time = int(rows[-1]), times[-1]
            last_row -= len(values)
