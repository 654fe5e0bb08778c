"""Pauses, slow and fast rates, and ventricular runs."""

import numpy as np

from streamecg.arrays import Array
from streamecg.numerics.jit import Record, helper
from streamecg.stages.classifier.rhythm.notices import (
    FAST,
    PAUSE,
    RHYTHM,
    SLOW,
    VENTRICULAR_RUN,
    post,
)

#: The rate is that of this many intervals, and is dated to the middle of them.
RATE_INTERVALS = 8
#: A rate alarm ends only when the rate is inside its limit by this many beats a minute.
RATE_MARGIN = 5.0

WATCH = np.dtype(
    [
        ("beats", "i8"),  # since the last gap
        ("samples", "i8", RATE_INTERVALS + 1),
        ("run_length", "i8"),  # V beats in a row, of those whose labels are settled
        ("run_start", "i8"),
    ]
)


@helper
def _sample(watch: Record, back: int) -> int:
    return int(watch.samples[(watch.beats - 1 - back) % len(watch.samples)])


@helper
def note_silence(
    watch: Record, board: Record, notices: Array, sample: int, fs: float, limits: Array
) -> None:
    if watch.beats and (sample - _sample(watch, 0)) / fs >= limits[PAUSE]:
        post(board, notices, PAUSE, 1, _sample(watch, 0))


@helper
def note_beat(
    watch: Record, board: Record, notices: Array, sample: int, fs: float, limits: Array
) -> None:
    note_silence(watch, board, notices, sample, fs, limits)
    post(board, notices, PAUSE, 0, sample)
    watch.samples[watch.beats % len(watch.samples)] = sample
    watch.beats += 1
    if watch.beats > RATE_INTERVALS:
        rate = 60 * RATE_INTERVALS * fs / (sample - _sample(watch, RATE_INTERVALS))
        middle = _sample(watch, RATE_INTERVALS // 2)
        post(board, notices, SLOW, rate < limits[SLOW] + RATE_MARGIN * board.values[SLOW], middle)
        post(board, notices, FAST, rate > limits[FAST] - RATE_MARGIN * board.values[FAST], middle)


@helper
def note_first_label(
    watch: Record, board: Record, notices: Array, ventricular: bool, limits: Array
) -> None:
    """A run sounds on its last beat's first label, since that comes a beat sooner."""
    if watch.run_length + ventricular >= limits[VENTRICULAR_RUN]:
        post(board, notices, VENTRICULAR_RUN, 1, watch.run_start)


@helper
def note_settled_label(
    watch: Record, board: Record, notices: Array, sample: int, ventricular: bool, limits: Array
) -> None:
    if not watch.run_length:
        watch.run_start = sample
    watch.run_length = watch.run_length + 1 if ventricular else 0
    running = watch.run_length >= limits[VENTRICULAR_RUN]
    post(board, notices, VENTRICULAR_RUN, running, watch.run_start if running else sample)


@helper
def interrupt(watch: Record, board: Record, notices: Array, sample: int) -> None:
    """Nothing can be said of a signal that is not there."""
    watch.beats = watch.run_length = 0
    for alarm in range(RHYTHM):
        post(board, notices, alarm, 0, sample)
