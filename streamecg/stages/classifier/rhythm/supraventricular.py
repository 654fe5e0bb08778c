"""Supraventricular tachycardia: a run of S beats that is both long and fast.

Only a sudden onset makes a run's beats S, so smooth acceleration never comes here.
"""

import numpy as np

from streamecg.numerics.jit import Record, helper

#: It starts with this many S beats in a row, if their mean interval is shorter than this.
SHORTEST_RUN, LONGEST_INTERVAL_SECONDS = 8, 0.6
#: It ends with this many other beats in a row.
_ENDING_BEATS = 2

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
