"""Supraventricular tachycardia: a run of S beats that is both long and fast.

Only a sudden onset makes a run's beats S, so smooth acceleration is never SVT.
"""

import numpy as np

from streamecg.events import LABELS, REVISION_WINDOW
from streamecg.numerics.jit import Struct, helper

_N, _S = LABELS.index("N"), LABELS.index("S")

#: SVT starts with this many S beats in a row, if their mean interval is shorter than this.
MIN_RUN, MAX_INTERVAL_SECONDS = 8, 0.6
#: SVT ends with this many other beats in a row.
_ENDING_BEATS = 2
#: An interval is early if it is this much shorter than a recent one, as a log ratio.
_EARLY = 0.1
#: A run that is this much faster than the rhythm before it goes on until it slows by a step.
_ACCELERATION, _STEP = 0.3, 0.15
#: Only runs between these lengths are so extended, since beats missed in noise can mimic an onset.
_MIN_EXTENDED_RUN, _MAX_EXTENDED_RUN = 2, 64
#: A run is over, even if the rate has not slowed, once `_MIN_NORMAL` of the latest beats are N.
_MIN_NORMAL, _LATEST_BEATS = 28, 32

RUN = np.dtype(
    [
        ("active", "i8"),
        ("since", "i8"),  # where the SVT began or ended
        ("length", "i8"),
        ("first", "i8"),
        ("others", "i8"),  # beats since the run's last S
    ]
)


@helper
def _has_settled(recent: Struct) -> bool:
    """Tell whether nearly all of the latest beats were normal, and so no part of a run."""
    normal = 0
    for number in range(max(recent.count - _LATEST_BEATS, 0), recent.count):
        normal += recent.beats[number % REVISION_WINDOW].own_label == _N
    return normal >= _MIN_NORMAL


@helper
def describe_onset(timing: Struct, recent: Struct, beat: Struct) -> None:
    shortest = min(timing.over_earlier[0], timing.over_short_median, timing.over_medium_median)
    is_in_run = timing.run_length > 0 or timing.over_sinus < -_EARLY
    # While the rate rises, one missed beat looks like an onset, and no slowing ends that run.
    beat.is_sudden = shortest < -_EARLY or (is_in_run and not _has_settled(recent))
    beat.is_accelerated = timing.run_onset < -_ACCELERATION and timing.over_earlier[0] < _STEP


@helper
def label_by_onset(run: Struct, beat: Struct, label: int) -> int:
    """Choose N or S for a fast beat of normal shape, by whether its run began suddenly."""
    if not 0 < beat.interval < MAX_INTERVAL_SECONDS:
        return label
    if label == _S and not beat.is_sudden:
        return _N
    goes_on = beat.is_accelerated and _MIN_EXTENDED_RUN <= run.length < _MAX_EXTENDED_RUN
    return _S if label == _N and goes_on else label


@helper
def stop(run: Struct, sample: int) -> None:
    if run.active:
        run.active, run.since = False, run.first if run.others else sample
    run.length = run.others = 0


@helper
def add_beat(run: Struct, sample: int, is_s: bool, fs: float) -> None:
    if not is_s:
        if not run.others:
            run.first = sample
        run.length, run.others = 0, run.others + 1
        if run.others >= _ENDING_BEATS:
            stop(run, sample)
        return
    if not run.length:
        run.first = sample
    run.length, run.others = run.length + 1, 0
    fast = sample - run.first < MAX_INTERVAL_SECONDS * fs * (run.length - 1)
    if run.length >= MIN_RUN and fast and not run.active:
        run.active, run.since = True, run.first
