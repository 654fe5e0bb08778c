"""Beats, episodes and HRV follow the edits of a review."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reports import FS, beats, recording_of
from rhythms import EVERY_RHYTHM, analyzed, ecg, fibrillation, run, sinus, ventricular_fibrillation

from streamecg import AlarmLimits
from streamecg.analysis.hrv import nn_series
from streamecg.analysis.report.page import render
from streamecg.events import Alarm, Rhythm
from streamecg.models import load_model
from streamecg.review.edits import AddBeat, Answer, DeleteBeat, LabelFamily, MarkNoise
from streamecg.review.session import Review

MODEL = load_model("default")


@pytest.fixture(scope="module")
def every_rhythm():
    return analyzed(ecg(EVERY_RHYTHM)[0])


def reviewing(recording):
    return Review(replace(recording), MODEL)


def episodes(review, *names):
    found = review.recording.timeline.episodes
    return sorted((e.name, e.start, e.end) for e in found if e.name in names or not names)


def relabel(review, label, indices):
    review.add([LabelFamily(label, tuple(review.detected.samples[indices].tolist()), ())])


def test_an_added_beat_ends_a_pause_and_mends_the_intervals():
    pause = [Alarm(2300, "pause", True), Alarm(2400, "pause", False)]
    passages = [beats("N" * 10, 2), beats("N", 4), beats("N" * 10, 2)]
    review = reviewing(recording_of(passages, pause))
    assert len(nn_series(review.recording.timeline).times) == 19
    review.add([AddBeat(2200, "N")])
    assert not episodes(review, "pause")
    assert nn_series(review.recording.timeline).milliseconds.tolist() == [2000] * 21
    assert len({beat.number for beat in review.recording.timeline.beats()}) == 22


def test_the_report_says_that_beats_were_deleted_in_a_review(every_rhythm):
    review = reviewing(every_rhythm)
    assert "in a review" not in render(review.recording)
    review.add([DeleteBeat(int(review.detected.samples[5]))])
    assert "were edited in a review. The review deleted 1 beat as" in render(review.recording)
    review.add([AddBeat(int(review.detected.samples[5]) + 50, "N")])
    notice = "in a review. The review added 1 beat. The review deleted 1 beat as artefact or noise."
    assert notice in render(review.recording)


def test_recordings_of_one_name_and_length_have_different_fingerprints():
    steady, uneven = [beats("NN")], [beats("N", 0.5), beats("N", 1.5)]
    first, again, other = (reviewing(recording_of(p)).fingerprint for p in (steady, steady, uneven))
    assert first == again != other


def test_a_deleted_beat_joins_its_intervals_and_can_reveal_a_pause():
    review = reviewing(recording_of([beats("N" * 10), beats("VN", 1.8), beats("N" * 10)]))
    review.add([DeleteBeat(1180)])
    timeline = review.recording.timeline
    assert "V" not in timeline.labels
    assert timeline.beat(10).rr == pytest.approx(3.6)
    assert [end for _, _, end in episodes(review, "pause")] == [1360]


def test_noise_hides_its_beats_and_their_episodes_and_leaves_no_pause(every_rhythm):
    review = reviewing(every_rhythm)
    ((_, start, end),) = episodes(review, "ventricular_run")
    review.add([MarkNoise(start - 400, end + 400)])
    timeline = review.recording.timeline
    assert not timeline.between(start - 400, end + 400)
    assert timeline.beat(timeline.between(end + 400, 10**9)[0]).rr is None
    assert episodes(review, "ventricular_run", "noise") == [("noise", start - 400, end + 400)]
    assert episodes(review, "pause") == episodes(reviewing(every_rhythm), "pause")


@pytest.mark.parametrize(
    ("label", "indices", "names"),
    [
        ("V", [20, 21, 22], {"ventricular_run"}),
        ("V", range(20, 38), {"ventricular_run"}),
        ("V", range(20, 39), {"ventricular_run", "VT", "ventricular_tachycardia"}),
        ("V", range(20, 32, 2), {"bigeminy"}),
        ("V", range(20, 35, 3), {"trigeminy"}),
        ("S", range(20, 32), {"SVT"}),
    ],
)
def test_new_labels_make_runs_and_patterns(label, indices, names):
    review = reviewing(recording_of([beats("N" * 20), beats("N" * 22, 0.55), beats("N" * 20)]))
    relabel(review, label, list(indices))
    assert {name for name, _, _ in episodes(review)} == names


@pytest.mark.parametrize(
    ("limits", "names"),
    [
        ({"ventricular_run": None, "ventricular_tachycardia": None}, {"VT"}),
        ({"ventricular_run": 21, "ventricular_tachycardia": 13}, {"VT"}),
        (
            {"ventricular_run": 20, "ventricular_tachycardia": 10},
            {"VT", "ventricular_run", "ventricular_tachycardia"},
        ),
    ],
)
def test_the_alarms_that_an_edit_makes_keep_to_the_streams_limits(limits, names):
    recording = recording_of([beats("N" * 20), beats("N" * 22, 0.55), beats("N" * 20)])
    review = reviewing(replace(recording, alarms=AlarmLimits(**limits)))
    relabel(review, "V", list(range(20, 40)))
    assert {name for name, _, _ in episodes(review)} == names


def test_runs_and_patterns_go_with_their_v_beats(every_rhythm):
    review, names = reviewing(every_rhythm), ("bigeminy", "trigeminy", "ventricular_run")
    assert len(episodes(review, *names)) == 3
    relabel(review, "N", review.detected.labels == "V")
    assert not episodes(review, *names)


@pytest.fixture(scope="module")
def arrest():
    before, after = ecg([sinus(30), run(30), sinus(30)])[0], ecg([sinus(30)])[0]
    return analyzed(np.vstack([before, ventricular_fibrillation(30), after]))


def test_a_live_vt_shrinks_with_its_v_beats_and_goes_with_them(arrest):
    review = reviewing(arrest)
    (_, start, _), *_ = episodes(review, "VT")
    others = [e for e in episodes(review, "VT", "VF") if e[1] > start]
    in_run = np.flatnonzero(review.detected.labels[:60] == "V")
    relabel(review, "N", in_run[7:])
    (_, *span), *_ = episodes(review, "VT")
    assert span == pytest.approx([start, review.detected.samples[in_run[7]]], abs=0.5 * 250)
    relabel(review, "N", in_run[:7])
    assert episodes(review, "VT", "VF") == others
    assert len(episodes(review, "ventricular_tachycardia")) == len(episodes(review, "VT"))


def test_vf_outlasts_the_deletion_of_its_waves_but_not_a_normal_label_or_noise(arrest):
    ((_, start, end),) = found = episodes(reviewing(arrest), "VF")
    waves = arrest.timeline.between(start - 500, end + 500)
    for label, left in ("X", found), ("N", []):
        relabel(review := reviewing(arrest), label, waves)
        assert [e[1:] for e in episodes(review, "VF")] == [
            pytest.approx(e[1:], abs=250) for e in left
        ]
    (review := reviewing(arrest)).add([MarkNoise(start - 500, end + 500)])
    assert not episodes(review, "VF", "ventricular_fibrillation")


def test_a_run_that_an_edit_makes_in_flutter_leaves_the_rest_of_it():
    passages = [beats("N" * 20), beats("N" * 100, 0.5), beats("N" * 20)]
    review = reviewing(recording_of(passages, [Rhythm(2050, "AFL"), Rhythm(7100, "N")]))
    relabel(review, "V", np.arange(50, 80))
    assert episodes(review, "AFL", "VT") == [
        ("AFL", 2050, 3550),
        ("AFL", 5050, 7100),
        ("VT", 3550, 5050),
    ]


def test_af_goes_when_its_irregularity_proves_to_be_false_beats():
    true = np.arange(1, 200) * FS
    false = true[60:140] + np.random.default_rng(0).integers(30, 70, 80)
    steps = np.diff(np.union1d(true, false), prepend=0) / FS
    af = [Rhythm(6100, "AF"), Rhythm(14100, "N")]
    review = reviewing(recording_of([beats("N", step) for step in steps], af))
    before = len(nn_series(review.recording.timeline).times)
    review.add([LabelFamily("X", tuple(false.tolist()), ())])
    assert not episodes(review, "AF")
    assert before < len(nn_series(review.recording.timeline).times) == 198


def test_af_comes_when_the_beats_that_hid_it_prove_to_be_conducted():
    irregular = [beats("V", interval) for interval, _ in fibrillation(150)]
    regular = [beats("N", interval) for interval, _ in sinus(60)]
    review = reviewing(recording_of([*regular, *irregular, *regular]))
    relabel(review, "N", review.detected.labels == "V")
    ((_, start, end),) = episodes(review, "AF")
    assert [start, end] == pytest.approx(review.detected.samples[[60, 210]], abs=15 * FS)


def test_confirming_every_label_changes_nothing_else(every_rhythm):
    review = reviewing(every_rhythm)
    before = episodes(review)
    for label in set(review.detected.labels):
        relabel(review, label, review.detected.labels == label)
    assert episodes(review) == before
    np.testing.assert_equal(review.recording.timeline.intervals, review.detected.intervals)


SAMPLES, LABELS = st.integers(-500, 52000), st.sampled_from("NSVQ")
EDITS = st.one_of(
    st.builds(Answer, SAMPLES, LABELS),
    st.builds(AddBeat, SAMPLES, LABELS),
    st.builds(DeleteBeat, SAMPLES),
    st.builds(lambda at, length: MarkNoise(at, at + length), SAMPLES, st.integers(1, 60000)),
    st.builds(
        lambda label, at, length: LabelFamily(label, tuple(range(at, at + length, 60)), ()),
        st.sampled_from("NSVQX"),
        SAMPLES,
        st.integers(1, 60000),
    ),
)


@settings(max_examples=40)
@given(st.lists(EDITS, min_size=1, max_size=5), st.integers(0, 4))
def test_undoing_any_step_is_as_if_it_had_never_been(every_rhythm, edits, step):
    step %= len(edits)
    undone, never = reviewing(every_rhythm), reviewing(every_rhythm)
    undone.add(edits)
    undone.set_undone(step, True)
    never.add(edits[:step] + edits[step + 1 :])
    timeline = undone.recording.timeline
    assert list(timeline.beats()) == list(never.recording.timeline.beats())
    assert timeline.episodes == never.recording.timeline.episodes
    assert (np.diff(timeline.samples) > 0).all()
    assert all(e.end is None or e.end >= e.start for e in timeline.episodes)
