"""When each alarm sounds and ends."""

import numpy as np

from streamecg.numerics.jit import Record, helper
from streamecg.stages.rhythm.changes import (
    FAST,
    FIBRILLATION,
    PAUSE,
    SLOW,
    TACHYCARDIA,
    VENTRICULAR_RUN,
    post,
)
from streamecg.stages.rhythm.ventricular import VF, VT
from streamecg.utils.arrays import Array

#: The rate is that of this many intervals, and is dated to the middle of them. A slow rate takes
#: fewer, or it would be known only after a quarter of a minute.
RATE_INTERVALS, SLOW_INTERVALS = 8, 4
#: A rate alarm ends only when the rate is inside its limit by this many beats a minute.
RATE_MARGIN = 5.0
#: The segmenter's reports of a silence stop up to this long before the end of a stream.
_UNREPORTED_SECONDS = 0.8

WATCH = np.dtype(
    [
        ("beats", "i8"),  # since the last gap
        ("samples", "i8", RATE_INTERVALS + 1),
        ("run_length", "i8"),  # V beats in a row, of those whose labels are settled
        ("run_start", "i8"),
        ("silent_since", "i8"),
        ("silent_until", "i8"),  # as last reported, or 0 once a beat has come
    ]
)


@helper
def _sample(watch: Record, back: int) -> int:
    return int(watch.samples[(watch.beats - 1 - back) % len(watch.samples)])


@helper
def note_silence(
    watch: Record, board: Record, notices: Array, mark: Record, fs: float, limits: Array
) -> None:
    # The segmenter's silence begins at its last detection, which may have been artefact.
    since = min(mark.since, _sample(watch, 0)) if watch.beats else mark.since
    watch.silent_since, watch.silent_until = since, mark.sample
    if (mark.sample - since) / fs >= limits[PAUSE]:
        post(board, notices, PAUSE, 1, since)


@helper
def note_end(
    watch: Record, board: Record, notices: Array, sample: int, fs: float, limits: Array
) -> None:
    """A silence that was going on lasted to the end, and every pause ends here."""
    was_silent = watch.silent_until and sample - watch.silent_until < _UNREPORTED_SECONDS * fs
    if was_silent and (sample - watch.silent_since) / fs >= limits[PAUSE]:
        post(board, notices, PAUSE, 1, watch.silent_since)
    post(board, notices, PAUSE, 0, sample)
    watch.silent_until = 0


@helper
def count_beat(watch: Record, sample: int) -> None:
    watch.samples[watch.beats % len(watch.samples)] = sample
    watch.beats += 1
    watch.silent_until = 0


@helper
def _rate(watch: Record, intervals: int, fs: float) -> float:
    return 60 * intervals * fs / (_sample(watch, 0) - _sample(watch, intervals))


@helper
def note_beat(
    watch: Record, board: Record, notices: Array, sample: int, fs: float, limits: Array
) -> None:
    in_lethal_rhythm = board.values[TACHYCARDIA] or board.values[FIBRILLATION]
    if watch.beats and (sample - _sample(watch, 0)) / fs >= limits[PAUSE] and not in_lethal_rhythm:
        post(board, notices, PAUSE, 1, _sample(watch, 0))
    post(board, notices, PAUSE, 0, sample)
    count_beat(watch, sample)
    if watch.beats > SLOW_INTERVALS:
        slow = _rate(watch, SLOW_INTERVALS, fs) < limits[SLOW] + RATE_MARGIN * board.values[SLOW]
        post(board, notices, SLOW, slow, _sample(watch, SLOW_INTERVALS // 2))
    if watch.beats > RATE_INTERVALS:
        fast = _rate(watch, RATE_INTERVALS, fs) > limits[FAST] - RATE_MARGIN * board.values[FAST]
        post(board, notices, FAST, fast, _sample(watch, RATE_INTERVALS // 2))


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
def note_lethal(
    board: Record, notices: Array, episode: Record, now: int, fs: float, limits: Array
) -> None:
    """When one of the two rhythms turns into the other, its alarm goes on without a break."""
    lasted = (now - episode.onset) / fs
    for alarm, rhythm in ((TACHYCARDIA, VT), (FIBRILLATION, VF)):
        post(
            board,
            notices,
            alarm,
            episode.rhythm == rhythm and lasted >= limits[alarm],
            episode.since,
        )
    if episode.rhythm:
        post(board, notices, PAUSE, 0, episode.since)


@helper
def interrupt(watch: Record, board: Record, notices: Array, sample: int) -> None:
    """No rate or run is known across a gap. A pause goes on until there is a beat."""
    watch.beats = watch.run_length = 0
    for alarm in (SLOW, FAST, VENTRICULAR_RUN):
        post(board, notices, alarm, 0, sample)
