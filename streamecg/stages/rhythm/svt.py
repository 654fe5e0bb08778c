"""Supraventricular tachycardia: a run of S beats that is both long and fast.

Only a sudden onset makes a run's beats S, so smooth acceleration never comes here.
"""

import numpy as np

from streamecg.events import LABELS
from streamecg.numerics.jit import Record, helper

_N, _S = LABELS.index("N"), LABELS.index("S")

#: It starts with this many S beats in a row, if their mean interval is shorter than this.
SHORTEST_RUN, LONGEST_INTERVAL_SECONDS = 8, 0.6
#: It ends with this many other beats in a row.
_ENDING_BEATS = 2
#: An interval is early if it is this much shorter than a recent one, as a log ratio.
_EARLY = 0.1
#: A run that is this much faster than the rhythm before it goes on until it slows by a step.
_RACING, _STEP = 0.3, 0.15
#: That holds between these lengths. Beats missed in noise can mimic an onset, so it is bounded.
_FEWEST_CARRIED, _MOST_CARRIED = 2, 64

RUN = np.dtype(
    [
        ("active", "i8"),
        ("since", "i8"),  # where it began or ended
        ("length", "i8"),
        ("first", "i8"),
        ("others", "i8"),  # beats since its last S
    ]
)


@helper
def describe_onset(timing: Record, beat: Record) -> None:
    recent = min(timing.over_earlier[0], timing.over_short_median, timing.over_medium_median)
    beat.is_sudden = timing.run_length > 0 or min(recent, timing.over_sinus) < -_EARLY
    beat.is_racing = timing.run_onset < -_RACING and timing.over_earlier[0] < _STEP


@helper
def label_by_onset(run: Record, beat: Record, label: int) -> int:
    """Fast beats of the normal shape look alike, so how their run began tells S from N."""
    if not 0 < beat.interval < LONGEST_INTERVAL_SECONDS:
        return label
    if label == _S and not beat.is_sudden:
        return _N
    goes_on = beat.is_racing and _FEWEST_CARRIED <= run.length < _MOST_CARRIED
    return _S if label == _N and goes_on else label


@helper
def stop(run: Record, sample: int) -> None:
    if run.active:
        run.active, run.since = False, run.first if run.others else sample
    run.length = run.others = 0


@helper
def add_beat(run: Record, sample: int, is_s: bool, fs: float) -> None:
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
    fast = sample - run.first < LONGEST_INTERVAL_SECONDS * fs * (run.length - 1)
    if run.length >= SHORTEST_RUN and fast and not run.active:
        run.active, run.since = True, run.first
