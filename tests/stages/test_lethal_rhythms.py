"""Ventricular fibrillation and tachycardia, in records from the training set and synthetic ones."""

import re
from functools import cache

import numpy as np
import pytest
from rhythms import ecg, run, sinus
from support import beats_of, by_stream, events_of, need, reference_of, signal_of, streamecg

from streamecg import Alarm, AlarmLimits, Monitor
from streamecg.analysis.timeline import Timeline
from streamecg.events import final_beats

FS = 250
LETHAL = ("ventricular_fibrillation", "ventricular_tachycardia")


@cache
def arrest():
    """A minute of an organised rhythm, and then a minute and a half of fibrillation."""
    onset = reference_of("cudb/cu01").flutter[0][0]
    return signal_of("cudb/cu01")[0][onset - 60 * FS : onset + 90 * FS]


def spans(events, signal, *names):
    return Timeline.of(events, FS).spans(len(signal), *names) / FS


def labels_between(events, start, end):
    return "".join(b.label for b in final_beats(events) if start * FS <= b.sample < end * FS)


def test_fibrillation_sounds_within_seconds_and_is_neither_noise_nor_normal_beats():
    monitor = Monitor(FS)
    events = monitor.push(arrest()[: 66 * FS])
    assert [e.alarm for e in events if e.type == "alarm" and e.alarm in LETHAL]
    events += monitor.push(arrest()[66 * FS :]) + monitor.flush()
    for names in (LETHAL, ("VF", "VT")):
        found = spans(events, arrest(), *names)
        assert (found[0, 0], np.diff(found).sum()) == pytest.approx((60, 90), abs=3)
    assert np.diff(spans(events, arrest(), "VF")).sum() > 75
    assert not len(spans(events, arrest(), "quality", "pause"))
    assert set(labels_between(events, 64, 150)) <= set("VQ")


@pytest.mark.parametrize("trouble", ["missing", "flat", "em", "white"])
def test_a_lethal_alarm_outlasts_artefact_and_ends_with_the_stream(trouble):
    signal = arrest().copy()
    signal[90 * FS : 130 * FS, 0] = {
        "missing": np.nan,
        "flat": 0.0,
        "em": 3 * signal_of("nstdb/em")[0][-40 * FS :, 0],
        "white": np.random.default_rng(0).normal(size=40 * FS),
    }[trouble]
    events = events_of(signal, FS)
    assert np.diff(np.clip(spans(events, signal, *LETHAL), 70, 150)).sum() == pytest.approx(80)
    assert Alarm(len(signal), "ventricular_fibrillation", False) in events


def test_it_ends_when_the_patients_own_beats_return():
    signal = np.vstack([arrest()[: 90 * FS], arrest()[: 50 * FS]])
    events = events_of(signal, FS)
    assert spans(events, signal, *LETHAL)[-1, 1] == pytest.approx(90, abs=4)
    assert set(labels_between(events, 98, 139)) == {"N"}


def test_fibrillation_that_dies_away_becomes_a_pause_with_no_break():
    quiet = np.random.default_rng(0).normal(arrest()[90 * FS], 0.005, (30 * FS, 1))
    signal = np.vstack([arrest()[: 90 * FS], quiet])
    events = events_of(signal, FS)
    ((start, end),) = spans(events, signal, "pause")
    assert start <= spans(events, signal, *LETHAL)[-1, 1] < 95
    assert end == 120


def test_the_alarm_can_be_delayed_or_turned_off_and_the_rhythm_stays():
    def heard(seconds, limit):
        limits = AlarmLimits(**dict.fromkeys(LETHAL, limit))
        events = Monitor(FS, alarms=limits).push(arrest()[: seconds * FS])
        assert "VF" in [event.rhythm for event in events if event.type == "rhythm"]
        return any(event.type == "alarm" and event.alarm in LETHAL for event in events)

    assert [heard(85, 30), heard(95, 30), heard(150, None)] == [False, True, False]


@pytest.mark.parametrize("leads", [1, 2])
def test_minutes_of_vt_are_v_and_the_normal_beat_is_not_forgotten(leads):
    signal, truth = ecg([sinus(40), [(0.36, "V")] * 800, sinus(1, 1.1), sinus(30)], FS, leads)
    events = events_of(signal, FS)
    # The first V beat lies on a T wave, and the signal around the first N still looks like VT.
    assert re.fullmatch("N{40}V{799,801}N{30,31}", labels_between(events, 0, np.inf))
    ((start, end),) = spans(events, signal, "ventricular_tachycardia")
    assert (start, end) == pytest.approx(truth.samples[[40, 840]] / FS, abs=2.5)


def test_a_short_run_is_no_sustained_tachycardia():
    signal, _ = ecg([sinus(20), run(4), sinus(20)])
    assert not len(spans(events_of(signal, FS), signal, *LETHAL))


def test_an_idioventricular_rhythm_is_v_and_no_tachycardia():
    signal, _ = ecg([sinus(40), [(0.95, "V")] * 60, sinus(20)])
    events = events_of(signal, FS)
    assert labels_between(events, 0, np.inf) == "N" * 40 + "V" * 60 + "N" * 20
    assert not len(spans(events, signal, *LETHAL))


@pytest.mark.parametrize("record", ["mitdb/109", "mitdb/118", "mitdb/107"])
def test_a_patient_who_starts_in_bundle_branch_block_or_paced_stays_normal(record):
    signal, fs = signal_of(record)
    labels = [beat.label for beat in beats_of(signal[: round(300 * fs)], fs)]
    assert labels.count("N") > 0.95 * len(labels)


def test_the_pipeline_gives_the_same_alarms(tmp_path):
    np.save(tmp_path / "arrest.npy", arrest())
    flags = [tmp_path / "arrest.npy", "--fs", FS, "--jsonl"]
    alone = by_stream(streamecg("classify", *flags).stdout)
    assert by_stream(streamecg("run", *flags, "--speed=max").stdout) == alone
    assert "ventricular_fibrillation" in {event.get("alarm") for event in alone["arrest"]}


def test_evaluate_scores_lethal_rhythms_and_no_rhythm_that_a_database_leaves_unlabelled():
    assert "VF" in streamecg("evaluate", *need("cudb/cu01", "vfdb/424")).stdout
    assert "bigeminy" not in streamecg("evaluate", *need("svdb/800")).stdout


def test_a_vt_that_loses_beats_now_and_then_does_not_become_the_normal_beat():
    onset = 1196 * FS
    signal = signal_of("vfdb/611")[0][onset - 120 * FS : onset + 360 * FS].copy()
    for beat in [beat for beat in beats_of(signal, FS) if beat.sample > 125 * FS][::12]:
        first, last = beat.sample - 40, min(beat.sample + 60, len(signal) - 1)
        signal[first:last] = np.linspace(signal[first], signal[last], last - first)
    assert np.diff(spans(events_of(signal, FS), signal, *LETHAL)).sum() > 350
