"""When each alarm sounds and ends."""

import numpy as np

from streamecg.numerics.jit import Struct, helper
from streamecg.stages.rhythm.changes import (
    FAST,
    FIBRILLATION,
    PAUSE,
    SLOW,
    TACHYCARDIA,
    VENTRICULAR_RUN,
    report,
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

ALARM_STATE = np.dtype(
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
def _sample(alarm_state: Struct, back: int) -> int:
    return int(alarm_state.samples[(alarm_state.beats - 1 - back) % len(alarm_state.samples)])


@helper
def note_silence(
    alarm_state: Struct, status: Struct, changes: Array, mark: Struct, fs: float, limits: Array
) -> None:
    # The segmenter's silence begins at its last detection, which may have been artefact.
    since = min(mark.since, _sample(alarm_state, 0)) if alarm_state.beats else mark.since
    alarm_state.silent_since, alarm_state.silent_until = since, mark.sample
    if (mark.sample - since) / fs >= limits[PAUSE]:
        report(status, changes, PAUSE, 1, since)


@helper
def note_end(
    alarm_state: Struct, status: Struct, changes: Array, sample: int, fs: float, limits: Array
) -> None:
    """A silence that was going on lasted to the end, and every pause ends here."""
    was_silent = (
        alarm_state.silent_until and sample - alarm_state.silent_until < _UNREPORTED_SECONDS * fs
    )
    if was_silent and (sample - alarm_state.silent_since) / fs >= limits[PAUSE]:
        report(status, changes, PAUSE, 1, alarm_state.silent_since)
    report(status, changes, PAUSE, 0, sample)
    alarm_state.silent_until = 0


@helper
def count_beat(alarm_state: Struct, sample: int) -> None:
    alarm_state.samples[alarm_state.beats % len(alarm_state.samples)] = sample
    alarm_state.beats += 1
    alarm_state.silent_until = 0


@helper
def _rate(alarm_state: Struct, intervals: int, fs: float) -> float:
    return 60 * intervals * fs / (_sample(alarm_state, 0) - _sample(alarm_state, intervals))


@helper
def note_beat(
    alarm_state: Struct, status: Struct, changes: Array, sample: int, fs: float, limits: Array
) -> None:
    in_lethal_rhythm = status.values[TACHYCARDIA] or status.values[FIBRILLATION]
    if (
        alarm_state.beats
        and (sample - _sample(alarm_state, 0)) / fs >= limits[PAUSE]
        and not in_lethal_rhythm
    ):
        report(status, changes, PAUSE, 1, _sample(alarm_state, 0))
    report(status, changes, PAUSE, 0, sample)
    count_beat(alarm_state, sample)
    if alarm_state.beats > SLOW_INTERVALS:
        slow = (
            _rate(alarm_state, SLOW_INTERVALS, fs)
            < limits[SLOW] + RATE_MARGIN * status.values[SLOW]
        )
        report(status, changes, SLOW, slow, _sample(alarm_state, SLOW_INTERVALS // 2))
    if alarm_state.beats > RATE_INTERVALS:
        fast = (
            _rate(alarm_state, RATE_INTERVALS, fs)
            > limits[FAST] - RATE_MARGIN * status.values[FAST]
        )
        report(status, changes, FAST, fast, _sample(alarm_state, RATE_INTERVALS // 2))


@helper
def note_first_label(
    alarm_state: Struct, status: Struct, changes: Array, ventricular: bool, limits: Array
) -> None:
    """A run sounds on its last beat's first label, since that comes a beat sooner."""
    if alarm_state.run_length + ventricular >= limits[VENTRICULAR_RUN]:
        report(status, changes, VENTRICULAR_RUN, 1, alarm_state.run_start)


@helper
def note_final_label(
    alarm_state: Struct,
    status: Struct,
    changes: Array,
    sample: int,
    ventricular: bool,
    limits: Array,
) -> None:
    if not alarm_state.run_length:
        alarm_state.run_start = sample
    alarm_state.run_length = alarm_state.run_length + 1 if ventricular else 0
    running = alarm_state.run_length >= limits[VENTRICULAR_RUN]
    report(status, changes, VENTRICULAR_RUN, running, alarm_state.run_start if running else sample)


@helper
def note_lethal(
    status: Struct, changes: Array, episode: Struct, now: int, fs: float, limits: Array
) -> None:
    """When one of the two rhythms turns into the other, its alarm goes on without a break."""
    lasted = (now - episode.onset) / fs
    for alarm, rhythm in ((TACHYCARDIA, VT), (FIBRILLATION, VF)):
        report(
            status,
            changes,
            alarm,
            episode.rhythm == rhythm and lasted >= limits[alarm],
            episode.since,
        )
    if episode.rhythm:
        report(status, changes, PAUSE, 0, episode.since)


@helper
def interrupt(alarm_state: Struct, status: Struct, changes: Array, sample: int) -> None:
    """No rate or run is known across a gap. A pause goes on until there is a beat."""
    alarm_state.beats = alarm_state.run_length = 0
    for alarm in (SLOW, FAST, VENTRICULAR_RUN):
        report(status, changes, alarm, 0, sample)
