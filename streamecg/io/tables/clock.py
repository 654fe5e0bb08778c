"""The sampling rate that a column of time stamps shows.

Stamps may be jittered, rounded, given once a packet (repeated, or with empty cells between), or
taken as the rows arrive, which is in bursts and sometimes after a stall.
"""

from dataclasses import dataclass

import numpy as np

from streamecg.utils.types import Array

#: A delay is watched for at least this many rows at a time, to see if the stamps catch up.
_MIN_WINDOW = 500
#: A run of more rows than this is no burst of packets, but a stretch between two pauses.
_MAX_BURST = 1024
#: Stamps come in bursts if this share of them follows in under half the usual time.
_HURRIED_SHARE = 0.2
#: The period may be off by this share, so a long delay need not be made up exactly.
_DRIFT = 0.01


def changes(stamps: Array, before: float = np.nan) -> tuple[Array, Array]:
    """The rows at which a new stamp appears, and those stamps."""
    rows = np.flatnonzero(np.isfinite(stamps))
    rows = rows[np.diff(stamps[rows], prepend=before) != 0]
    return rows, stamps[rows]


def _median_period(rows: Array, times: Array, longest_span: int) -> float:
    span = min(longest_span, (len(rows) - 1) // 4 + 1)
    return float(np.median((times[span:] - times[:-span]) / (rows[span:] - rows[:-span])))


def _burst_ends(rows: Array, times: Array) -> Array | None:
    """Find each burst's last stamp, which is the least delayed, or None if there are no bursts."""
    period = _median_period(rows, times, int(np.searchsorted(rows, 2 * _MAX_BURST)) + 4)
    steps = np.diff(times)
    ends = np.flatnonzero(steps > 1.5 * period)
    is_hurried = steps < 0.5 * period * np.diff(rows)
    if is_hurried.mean() < _HURRIED_SHARE or len(ends) < 3:
        return None
    return ends if np.median(np.diff(rows[ends])) <= _MAX_BURST else None


@dataclass(frozen=True)
class Clock:
    """A fit to time stamps, in their own unit.

    `period` is the time between samples, and `packet` is the usual number of rows per stamp. A
    stamp may be late by `wait`, which is the pause between bursts, and by `tolerance` beyond that.
    """

    period: float
    uncertainty: float
    jitter: float
    packet: float
    wait: float = 0.0

    @classmethod
    def fit(cls, stamps: Array) -> "Clock | None":
        """Fit a clock to the stamps, or return None if they do not advance steadily."""
        rows, times = changes(stamps)
        if len(rows) > 3 and rows[1] - rows[0] != rows[2] - rows[1]:
            rows, times = rows[1:], times[1:]  # the recording may begin inside a packet
        if len(rows) < 3 or np.mean(np.diff(times) > 0) < 0.7:
            return None
        packet, wait = float(np.median(np.diff(rows))), 0.0
        if (ends := _burst_ends(rows, times)) is not None:
            wait = float(np.median(np.diff(times)[ends]))
            rows, times = rows[ends], times[ends]
        counts, steps = np.diff(rows), np.diff(times)
        period = _median_period(rows, times, 64)
        for _ in range(3):
            if not period > 0:
                return None
            # A gap only makes a stamp late, so the early stamps show how much the clock jitters.
            lateness = steps - counts * period
            jitter = max(-np.sort(lateness)[len(steps) // 1000 + (len(steps) > 50)], 0.0)
            clock = cls(period, 0.0, float(jitter), packet, wait)
            steady = np.abs(lateness) <= clock.tolerance
            if clock.may_stall:
                delays, steady = times - rows * period, steady | (steps > 0)
                for late in np.flatnonzero(lateness > clock.tolerance).tolist():
                    steady[late] = not clock.lasting_delay(rows, delays, late + 1)[0]
            if not steady.any():
                return None
            period = float(steps[steady].sum() / counts[steady].sum())
        if not period > 0 or jitter > 1000 * period:
            return None
        return cls(period, float(jitter / counts[steady].sum()), float(jitter), packet, wait)

    @property
    def tolerance(self) -> float:
        """How far a stamp may be off. A coarse clock gives its ticks one row more or less."""
        return max((1.2 if self.packet > 1 else 0.6) * self.period, 2 * self.jitter)

    @property
    def may_stall(self) -> bool:
        """Whether the stamps may be times of arrival. A device's own stamps are steadier."""
        return self.wait > 0 or self.packet > 1 or self.jitter > 0.1 * self.period

    @property
    def window(self) -> int:
        return round(max(_MIN_WINDOW, 4 * self.packet, 4 * self.wait / self.period))

    def rate(self, unit_seconds: float) -> float:
        """Return the rate in Hz, as a whole number if the stamps cannot tell it from one."""
        rate = 1 / (self.period * unit_seconds)
        slack = rate * max(self.uncertainty / self.period, 1e-6)
        return float(round(rate)) if abs(rate - round(rate)) <= slack else round(rate, 4)

    def lasting_delay(self, rows: Array, delays: Array, late: int) -> tuple[float, bool]:
        """Return how much of a late stamp's delay is never made up, and if that is certain yet.

        After a stall the rows that waited come in a rush, and the least delay is as it was. After
        a gap the least delay stays higher.
        """
        window = self.window
        earliest = min(np.searchsorted(rows, rows[late] - window), late - 1)
        before, after, first = delays[earliest:late].min(), np.inf, late
        slack = self.tolerance + _DRIFT * (delays[late] - before)
        while first < len(rows):
            end = int(np.searchsorted(rows, rows[first] + window))
            least = delays[first:end].min()
            is_settled, after, first = least > after - self.tolerance, min(after, least), end
            if after - before <= slack:
                return 0.0, True
            if is_settled and end < len(rows):
                return float(after - before), True
        return float(after - before), False
