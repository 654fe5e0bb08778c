"""Finds the intervals that no sinus node made: those of missed, extra, early or misplaced beats.

The method is that of Lipponen and Tarvainen, "A robust algorithm for heart rate variability time
series artefact correction using novel beat classification", J Med Eng Technol 43(3), 2019. An
interval is judged by its step from the one before and by its distance from the local median, each
against a threshold that follows the series' own spread. Our departures from it:

- Intervals are left out, and not corrected, as an invented interval has no true variability.
- The thresholds have floors. The paper's thresholds shrink to nothing in a steady or strictly
  periodic series, and would then cut into its sinus arrhythmia.
- The thresholds have ceilings, or frequent ectopic beats would raise them and so go unnoticed.
- A long interval must be well above the median, as the vagus can slow a heart within one beat.
- The two intervals around an early or late beat must lie on opposite sides of the median.
"""

import numpy as np
from scipy.ndimage import percentile_filter

from streamecg.utils.types import Array
from streamecg.variability.series import NnSeries

#: The paper's constants.
_SPREAD_INTERVALS, _MEDIAN_INTERVALS, _QUARTILE_DEVIATIONS = 91, 11, 5.2
_SLOPE, _INTERCEPT, _FAR = 0.13, 0.17, 3
#: A threshold is at least this many times the upper quartile of the values that it judges, and at
#: most this many times their median. It is then clipped to these shares of the median interval.
_UPPER_QUARTILES, _MIDDLE_QUARTILES = 2.5, 6
_LEAST_SHARE, _MOST_SHARE = 0.1, 0.5
#: A long interval is more than this many times the local median.
_LONG = 1.35
#: Each interval around an early or late beat is at least this share of a threshold off the median.
_ASIDE = 0.3
_MIN_INTERVALS = 5
#: A beat is left out if its doubt is above this, and above this many times the median doubt, as
#: some models are never sure.
_DOUBTFUL, _USUAL_DOUBTS = 0.1, 4


def _running(values: Array, percentile: int, size: int) -> Array:
    odd = min(size, len(values) - 1 + len(values) % 2)
    return np.asarray(percentile_filter(values, percentile, odd, mode="mirror"))


def _threshold(values: Array, median: Array) -> Array:
    lower, middle, upper = (_running(np.abs(values), at, _SPREAD_INTERVALS) for at in (25, 50, 75))
    spread = np.maximum(_QUARTILE_DEVIATIONS * (upper - lower) / 2, _UPPER_QUARTILES * upper)
    spread = np.minimum(spread, _MIDDLE_QUARTILES * middle)
    return np.asarray(np.clip(spread, _LEAST_SHARE * median, _MOST_SHARE * median))


def _is_around_ectopic(steps: Array, distances: Array) -> Array:
    """Find the two intervals around an ectopic beat: a large step between two opposite steps."""
    sign, padded = np.sign(steps), np.pad(steps, 1)
    neighbour = np.maximum(sign * padded[:-2], sign * padded[2:])
    is_second = (np.abs(steps) > 1) & (neighbour < -_SLOPE * np.abs(steps) - _INTERCEPT)
    is_second[1:] &= np.minimum(sign[1:] * distances[1:], -sign[1:] * distances[:-1]) > _ASIDE
    return np.asarray(is_second | np.append(is_second[1:], False))


def is_implausible(intervals: Array) -> Array:
    """Judge each of a run of intervals, in any unit."""
    if len(intervals) < _MIN_INTERVALS:
        return np.zeros(len(intervals), bool)
    median = _running(intervals, 50, _MEDIAN_INTERVALS)
    steps, distances = np.diff(intervals, prepend=intervals[1]), intervals - median
    step_threshold = _threshold(steps, median)
    steps = steps / step_threshold
    # An extra beat moves an interval only half as far from the median as a missed one.
    weighted = np.where(distances < 0, 2 * distances, distances)
    remoteness = weighted / _threshold(weighted, median)
    later = np.pad(steps, (0, 2))
    steps_back = np.minimum(np.sign(steps) * later[1:-1], np.sign(steps) * later[2:]) < -1
    is_long = ((steps > 1) & steps_back) | (remoteness > _FAR)
    is_short = ((steps < -1) & steps_back) | (remoteness < -_FAR)
    is_ectopic = _is_around_ectopic(steps, distances / step_threshold)
    return np.asarray(is_ectopic | is_short | (is_long & (intervals > _LONG * median)))


def screened(series: NnSeries) -> NnSeries:
    """Leave out the intervals beside a doubtful beat, and then the implausible ones.

    Doubts are needed because, amid frequent ectopic beats, too few intervals are left to compare.
    """
    if len(series.times):
        limit = max(_DOUBTFUL, _USUAL_DOUBTS * np.median(series.doubts))
        series = series.take(series.doubts <= limit)
    return series.take(~is_implausible(series.milliseconds))
