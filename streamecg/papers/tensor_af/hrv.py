"""The ten HRV features of the paper's Table I. Intervals are in seconds."""

import numpy as np
from scipy.linalg import toeplitz

from streamecg.utils.types import Array

NAMES = (
    *("avrr", "rmssd", "prr50", "cov_delta_rr", "min_rr"),
    *("hti", "sd1_sd2", "af_evidence", "apen", "toeplitz"),
)
MIN_PEAKS = 5
_HISTOGRAM_BIN = 1 / 128
#: The Lorenz plot has 15 bins of 40 ms on either side of its origin.
_LORENZ_BIN, _LORENZ_REACH, _ORIGIN = 0.04, 15, 0.02
_BAND = 2


def toeplitz_distance(peaks: Array) -> float:
    """Algorithm 1: how far the peaks' distances are from those of evenly spaced ones."""
    distances = np.abs(peaks[:, None] - peaks)
    means = [np.diagonal(distances, offset).mean() for offset in range(len(peaks))]
    return float(np.linalg.norm(distances - toeplitz(means)) / len(peaks))


def approximate_entropy(values: Array, length: int = 2, tolerance: float = 0.2) -> float:
    """Compute ApEn (Pincus, 1991), with a tolerance in standard deviations."""

    def regularity(size: int) -> float:
        runs = np.lib.stride_tricks.sliding_window_view(values, size)
        close = np.abs(runs[:, None] - runs).max(axis=2) <= tolerance * values.std()
        return float(np.log(close.mean(axis=1)).mean())

    return regularity(length) - regularity(length + 1)


def af_evidence(intervals: Array) -> int:
    """After Sarkar, Ritscher and Mehra (2008), on the Lorenz plot of successive differences.

    It is the number of bins in use, less the points at the origin, less twice the evidence for
    premature beats: bins that are hit again, in the segments where such beats fall.
    """
    steps = np.diff(intervals)
    points = np.column_stack([steps[1:], steps[:-1]])
    at_origin = int(np.sum(np.abs(points).max(axis=1) <= _ORIGIN))
    centres = np.clip(np.floor(points / _LORENZ_BIN), -_LORENZ_REACH, _LORENZ_REACH - 1) + 0.5
    bins, hits = np.unique(centres[np.abs(centres).sum(axis=1) > _BAND], axis=0, return_counts=True)
    (x, y), (across, up) = bins.T, np.abs(bins).T
    on_diagonal = np.abs(across - up) <= _BAND
    on_axis = ~on_diagonal & (np.minimum(across, up) < _BAND)
    # Segments 1 to 4 are the quadrants' rest, 5 to 8 the axes, and 9 to 12 the diagonals.
    signs = np.select(
        [on_diagonal & (x * y < 0), on_diagonal, on_axis],
        [0, -np.sign(x), -np.sign(np.where(across > up, x, y))],
        1,
    )
    return len(bins) - at_origin - 2 * int(signs @ (hits - 1))


def hrv_features(peaks: Array) -> Array:
    """Compute the features in `NAMES` from the R peaks' times. Too few peaks give NaN."""
    if len(peaks) < MIN_PEAKS:
        return np.full(len(NAMES), np.nan)
    intervals = np.diff(peaks)
    steps, sums = np.diff(intervals), intervals[1:] + intervals[:-1]
    return np.array(
        [
            intervals.mean(),
            np.sqrt(np.mean(steps**2)),
            np.mean(np.abs(steps) > 0.05),
            steps.std() / intervals.mean(),  # as Tateno and Glass define it
            intervals.min(),
            len(intervals) / np.bincount((intervals / _HISTOGRAM_BIN).astype(int)).max(),
            (steps.std() + 1e-6) / (sums.std() + 1e-6),
            af_evidence(intervals),
            approximate_entropy(intervals),
            toeplitz_distance(peaks),
        ]
    )


def without_tails(features: Array) -> Array:
    """Take logarithms of the long-tailed features, whose outliers would dominate a kernel."""
    tailed = np.isin(NAMES, ("avrr", "rmssd", "cov_delta_rr", "hti", "sd1_sd2", "toeplitz"))
    return np.where(tailed, np.log(np.abs(features) + 1e-3), features)
