"""What a chest strap or a hand-held recorder brings: exercise, movement and sudden ends."""

import numpy as np
import pytest
from rhythms import ecg, fibrillation, sinus
from support import beats_of, events_of, reference_of, shared, signal_of

from streamecg import hrv
from streamecg.analysis.summary import StreamSummary
from streamecg.datasets.sources import open_recording
from streamecg.event_dicts import to_dict
from streamecg.events import Beat, Relabel, final_beats
from streamecg.models import load_model
from streamecg.stages.batches import MarkKind
from streamecg.stages.chain import Stages
from streamecg.stages.classifier.prediction import PREDICTION


def reported(name):
    recording = open_recording(str(shared(f"reported/signals/{name}")))
    return events_of(recording.read(), recording.fs)


def labels_of(events):
    return "".join(beat.label for beat in final_beats(events))


def findings(events):
    return [event for event in events if event.type in ("rhythm", "alarm")]


@pytest.mark.parametrize(
    ("name", "beats"), [("sinus-speeds-up.edf", 358), ("child-sinus-arrhythmia.edf", 288)]
)
def test_a_sinus_rhythm_that_changes_smoothly_is_normal(name, beats):
    events = reported(name)
    assert labels_of(events) == "N" * beats
    assert not findings(events)


def test_a_burst_of_movement_gives_no_v_and_no_alarm():
    events = reported("movement-burst.csv")
    assert labels_of(events).count("V") == 6
    assert not [event for event in events if event.type == "alarm"]


def test_a_beat_that_the_end_cuts_off_is_not_ectopic():
    assert labels_of(reported("ends-on-r-peak.csv"))[-1] in "NQ"


def test_a_plain_v_beat_that_the_end_cuts_off_is_still_v():
    signal, truth = ecg([sinus(20), [(0.5, "V")]])
    assert labels_of(events_of(signal[: truth.samples[-1] + 22], 250)) == "N" * 20 + "V"


@pytest.mark.parametrize("record", [41, 92, 122, 131, 133])
def test_nor_is_it_in_a_resting_ecg(record):
    assert beats_of(*signal_of(f"ludb/{record}"))[-1].label in "NQ"


@pytest.mark.parametrize("leads", [1, 2])
def test_a_tachycardia_is_svt_only_if_its_onset_is_sudden(leads):
    sudden = [sinus(30), [(0.4, "S")] * 40, sinus(1, 1.1), sinus(20)]
    signal, truth = ecg(sudden, leads=leads)
    changes = [event for event in events_of(signal, 250) if event.type == "rhythm"]
    assert [change.rhythm for change in changes] == ["SVT", "N"]
    np.testing.assert_allclose([c.sample for c in changes], truth.samples[[30, 70]], atol=10)

    speeding = [(interval, "N") for interval in np.geomspace(0.8, 0.41, 40)]
    events = events_of(ecg([sinus(30), speeding, sinus(60, 0.41)], leads=leads)[0], 250)
    assert set(labels_of(events)) == {"N"}
    assert not [event for event in events if event.type == "rhythm"]


def test_beats_conducted_in_af_are_normal():
    assert set(labels_of(events_of(ecg([sinus(30), fibrillation(200)])[0], 250))[60:]) == {"N"}


def test_artefact_between_beats_leaves_the_intervals_and_hrv_alone():
    clean, fs = signal_of("mitdb/115")[0], 360
    clean, peaks = clean[: 120 * fs, 0], reference_of("mitdb/115").samples
    noise = signal_of("nstdb/em")[0][-120 * fs :, 0]
    moved = clean.copy()
    for start in range(20 * fs, 110 * fs, 10 * fs):
        burst = noise[start : start + 2 * fs]
        moved[start : start + 2 * fs] += 1.5 * np.hanning(2 * fs) * (burst - burst.mean())
    events = events_of(moved, fs)
    beats = [beat for beat in final_beats(events) if beat.label != "Q"]
    assert {beat.label for beat in beats} == {"N"}
    assert max(np.abs(peaks - beat.sample).min() for beat in beats) < 0.15 * fs
    assert not findings(events)
    (found,), (true,) = (hrv(own, fs, None) for own in (events, events_of(clean, fs)))
    assert found.rmssd == pytest.approx(true.rmssd, rel=0.1)


def test_a_beat_that_proves_to_be_artefact_leaves_the_rate():
    summary = StreamSummary()
    for event in (
        Beat(0, 0, "N", 1.0, None),
        Beat(100, 1, "N", 1.0, 1.0),
        Beat(130, 2, "V", 0.6, 0.3),
        Relabel(130, 2, "Q", 0.1),
        Beat(200, 3, "N", 1.0, 1.0),
    ):
        summary.add(to_dict(event, "strap", 100))
    assert (summary.rate, summary.mean_rate, summary.recent) == (60, 60, "NNQN")


def follow(intervals, labels):
    """The labels that a labeller's own become, in a stream of like beats at these intervals."""
    signal, _ = ecg([[(interval, "N") for interval in intervals]], leads=1)
    stages = Stages(load_model("default"), 250, 1)
    batch = stages.projector.push(stages.segmenter.push(signal))
    beats = np.flatnonzero(batch.marks["kind"] == MarkKind.BEAT)
    given = np.log(np.where(np.array([*labels])[:, None] == [*"NSV"], 0.98, 0.01))
    opinions = np.zeros(len(batch.marks), PREDICTION)
    opinions["first"][beats], opinions["second"][beats[1:]] = given, given[:-1]
    stages.classifier._labeller.predict = lambda batch, _: (batch.leads, opinions)
    return labels_of(stages.classifier.push(batch))


def test_fast_beats_with_no_sudden_onset_are_normal_whatever_the_labeller_says():
    intervals = [*[0.8] * 10, *np.geomspace(0.8, 0.45, 80), *[0.45] * 30]
    assert follow(intervals, "N" * 100 + "S" * 20) == "N" * 120


@pytest.mark.parametrize("mishap", [[0.96], [0.56, 0.4]], ids=["missed", "mistimed"])
def test_one_wrong_interval_in_a_rising_rate_is_no_onset(mishap):
    rising = [*[0.8] * 10, *np.geomspace(0.8, 0.48, 40)]
    intervals = [*rising, *mishap, *np.geomspace(0.47, 0.4, 80)][:130]
    assert follow(intervals, "N" * 110 + "S" * 20) == "N" * 130


def test_a_tachycardia_that_begins_suddenly_in_exercise_is_s():
    intervals = [*[0.8] * 10, *np.geomspace(0.8, 0.48, 40), *[0.48] * 40, *[0.36] * 80]
    labels = "N" * 90 + "S" * 80
    assert follow(intervals, labels) == labels


def test_a_sudden_tachycardia_stays_s_until_it_slows():
    intervals = [*[0.8] * 20, *[0.4] * 20, *[0.8] * 10]
    assert follow(intervals, "N" * 20 + "SS" + "N" * 28) == "N" * 20 + "S" * 20 + "N" * 10
