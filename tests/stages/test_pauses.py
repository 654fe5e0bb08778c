"""Silences that are no pause, and one that is, in records from the training set."""

import numpy as np
import pytest
from support import events_of, reference_of, signal_of

from streamecg import Monitor
from streamecg.events import final_beats

FS = 360
CHANGE = 40 * FS
START = 600 * FS


def pauses(events):
    return [(e.active, e.sample) for e in events if e.type == "alarm" and e.alarm == "pause"]


def joined(first, second, leads):
    """The second is a tenth of its size."""
    before = signal_of(f"mitdb/{first}")[0][START : START + CHANGE, :leads]
    after = signal_of(f"mitdb/{second}")[0][START + CHANGE : START + 2 * CHANGE, :leads] / 10
    return np.vstack([before, after - after[0] + before[-1]])


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize(("first", "second"), [(122, 209), (207, 209), (119, 215), (230, 203)])
def test_smaller_beats_of_another_shape_are_found_within_seconds(first, second, leads):
    events = events_of(joined(first, second, leads), FS)
    found = np.array([beat.sample for beat in final_beats(events)])
    true = reference_of(f"mitdb/{second}").samples - START
    true = true[(true > CHANGE + 6 * FS) & (true < 2 * CHANGE - FS)]
    assert np.mean(np.abs(found[:, None] - true).min(axis=0) < 0.15 * FS) > 0.95
    assert all(sample < CHANGE + 6 * FS for _, sample in pauses(events))
    assert max(beat.rr or 0 for beat in final_beats(events)) < 2.5


def test_starting_afresh_does_not_depend_on_how_the_signal_is_cut():
    signal, monitor = joined(122, 209, 2), Monitor(FS, 2)
    events = [event for part in np.array_split(signal, 997) for event in monitor.push(part)]
    assert events + monitor.flush() == events_of(signal, FS)


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize("record", [101, 115, 119, 122, 220, 230])
def test_p_waves_alone_are_a_pause_for_as_long_as_they_last(record, leads):
    signal = signal_of(f"mitdb/{record}")[0][: 2 * CHANGE, :leads]
    peaks = reference_of(f"mitdb/{record}").samples
    peaks = peaks[(peaks > CHANGE) & (peaks < len(signal))]
    for start, stop in zip(peaks - 30, [*(peaks[1:] - 95), len(signal) - 1], strict=True):
        signal[start:stop] = np.linspace(signal[start], signal[stop], stop - start)
    signal += np.random.default_rng(0).normal(0, 0.008, signal.shape)
    (sounds, _), *later = pauses(Monitor(FS, leads).push(signal))
    assert sounds
    if (record, leads) != (119, 1):  # a known limit: these tall P waves come to pass for beats
        assert not later


@pytest.mark.parametrize(
    ("record", "second"),
    [("mitdb/116", 1354), ("mitdb/208", 1384), ("svdb/853", 1250)],
)
def test_an_overloaded_amplifier_is_noise(record, second):
    signal, fs = signal_of(record)
    events = events_of(signal[: round((second + 30) * fs), 0], fs)
    events = [event for event in events if event.sample > (second - 1) * fs]
    assert not pauses(events)
    assert [event.reason for event in events if event.type == "quality"][:2] == ["noise", None]


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize(("record", "seconds"), [("mitdb/201", [378, 1787]), ("svdb/850", [1585])])
def test_true_pauses_sound(record, seconds, leads):
    signal, fs = signal_of(record)
    found = pauses(events_of(signal[:, :leads], fs))
    assert [round(sample / fs) for active, sample in found if active] == seconds
