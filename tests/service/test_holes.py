"""Holes, long ones and those that are filled later, in a hub without sockets."""

import json
from itertools import pairwise

import numpy as np
import pandas
import pytest
import wfdb
from gateway import FS, SIGNAL
from hypothesis import given, settings
from hypothesis import strategies as st
from local_hub import local_hub
from rhythms import ecg, sinus
from support import beats_of, signal_in, signal_of

from streamecg import Beat
from streamecg.analysis.timeline import Timeline
from streamecg.datasets.synthetic import synthesize
from streamecg.io.writers import OutputFolder
from streamecg.protocol.messages import Acknowledge
from streamecg.service.store.export import export_stream
from streamecg.service.web.roster import Roster
from streamecg.service.web.status import full_status
from streamecg.stages.segmenter import Segmenter

PEAKS = [beat.sample for beat in beats_of(SIGNAL, FS)]
#: Most harm is done by a cut in or near a QRS complex.
CUTS = st.builds(
    int.__add__, st.sampled_from(PEAKS[1:-1]), st.integers(-15, 15) | st.integers(0, 90)
)


@settings(max_examples=80)
@given(st.lists(CUTS, min_size=2, max_size=8, unique=True), st.randoms(use_true_random=False))
def test_any_holes_filled_in_any_order_leave_the_beats_of_an_unbroken_run(cuts, random):
    parts = list(pairwise([0, *sorted(cuts), len(SIGNAL)]))
    random.shuffle(parts)
    with local_hub(SIGNAL, FS) as hub:
        for part in parts:
            hub.send(*part)
            hub.wait()
            hub.reader.catch_up(hub.store)
        timeline = hub.finish()
        assert timeline.samples.tolist() == pytest.approx(PEAKS, abs=0.15 * FS)
        assert list(hub.reader.catch_up(hub.store).beats()) == list(timeline.beats())
        assert sum(hub.stream.row.counts_with(hub.store.late.counts()).values()) == len(PEAKS)
    assert not np.any(timeline.intervals[1:] > np.diff(timeline.samples) / FS + 0.15)


def test_a_live_beat_inside_its_hole_is_exported_in_its_place(tmp_path):
    signal, fs = signal_of("mitdb/208")
    with local_hub(signal := signal[:36_000], fs) as hub:
        for part in ((0, 3600), (25_200, 36_000), (3600, 25_200)):
            hub.send(*part)
            hub.wait()
        hub.finish()
        stem = export_stream(hub.store, hub.stream.row, OutputFolder(tmp_path), as_csv=False)
    exported = wfdb.read_annotations(str(stem), annotator="secg").sample
    assert 3601 in exported
    np.testing.assert_allclose(exported, [beat.sample for beat in beats_of(signal, fs)], atol=20)


@pytest.mark.parametrize("live_first", [0, 1, 2, 3, 4])
def test_a_beat_that_is_stored_both_live_and_late_counts_once_whichever_came_first(live_first):
    live = [Beat(at, number, "N", 1, None) for number, at in enumerate((900, 1001, 1300, 1402))]
    late = [Beat(at, 10**9 + at // 100, "N", 1, None) for at in range(1000, 1500, 100)]
    timeline = Timeline.of(live[:live_first], 100)
    timeline.add_late(Timeline.of(late, 100), (1000, 1401))
    timeline.extend(live[live_first:])
    assert timeline.samples.tolist() == [900, 1001, 1100, 1200, 1300, 1402]


def test_a_hole_of_23_hours_costs_the_stages_a_minute_and_a_half(monkeypatch):
    signal, jump = synthesize(40, 1000, 12)[0], 23 * 3600 * 1000
    with local_hub(signal, 1000) as hub:
        fed, push = [], Segmenter.push
        monkeypatch.setattr(Segmenter, "push", lambda *a: fed.append(len(a[1])) or push(*a))
        hub.send(0, 20_000)
        hub.send(20_000, 40_000, index=20_000 + jump)
        timeline = hub.finish()
    assert sum(fed) < 133_000
    np.testing.assert_allclose(timeline.spans(0, "missing"), [[20_000, 20_000 + jump]], atol=20)
    peaks = timeline.samples - jump * (timeline.samples > jump)
    np.testing.assert_allclose(peaks, [beat.sample for beat in beats_of(signal, 1000)], atol=5)


def test_a_jump_of_the_senders_clock_is_a_gap_in_an_export(tmp_path):
    with local_hub(SIGNAL, FS, start=1e9) as hub:
        for start in range(0, len(SIGNAL), 50):
            hub.send(start, start + 50, time=start / FS + 100 * (start >= 4000))
        hub.finish()
        stem = export_stream(hub.store, hub.stream.row, OutputFolder(tmp_path), as_csv=False)
    holed = np.insert(SIGNAL.astype(float), 4000, np.full(100 * FS, np.nan))
    np.testing.assert_array_equal(signal_in(stem)[:, 0], holed)
    beats, episodes = (pandas.read_csv(f"{stem}{suffix}") for suffix in (".csv", ".episodes.csv"))
    np.testing.assert_allclose(beats["sample"], [b.sample for b in beats_of(holed, FS)], atol=1)
    np.testing.assert_allclose(beats["utc"] - 1e9, beats["time"], atol=0.001)
    assert episodes[["name", "duration"]].values.tolist() == [
        ["missing", pytest.approx(100, abs=0.1)]
    ]
    assert json.loads(stem.with_suffix(".json").read_text())["clock_gaps"] == [[4000, 100 * FS]]


#: Its pause ends 20 s before it does.
PAUSING = ecg([sinus(40), sinus(1, 6), sinus(24)], FS, 1)[0]


def shown(hub):
    status = full_status(hub.store, hub.stream.row, hub.store.lags())
    return {(alarm["name"], alarm["late"]): alarm for alarm in status["shown"]}


@pytest.mark.parametrize("is_prompt", [True, False])
def test_a_backlog_is_late_however_soon_it_comes_and_its_lethal_alarm_latches(is_prompt):
    with local_hub(PAUSING, FS) as hub:
        hub.send(0, 15 * FS)
        hub.send(48 * FS, 49 * FS)
        hub.send(49 * FS, len(PAUSING))
        if not is_prompt:
            hub.wait()
            hub.send(15 * FS, 20 * FS)
            hub.wait()
            assert not shown(hub)["missing", False]["filled"]
        hub.send(15 * FS, 48 * FS)
        hub.wait()
        assert hub.store.late.spans(hub.stream.row.id, 0, len(PAUSING)) == [(15 * FS, 48 * FS)]
        pause, missing = (alarms := shown(hub))["pause", True], alarms["missing", False]
        assert (len(alarms), pause["latched"], pause["active"]) == (2, 1, False)
        assert (20 <= pause["endedAgo"] < 30, missing["filled"]) == (True, True)
        assert Roster(hub.store).summary["latched"]["lethal"] == 1
        hub.store.alarms.acknowledge(Acknowledge("bed", pause["id"]))
        assert not shown(hub)


def test_a_late_alarm_hides_no_live_one():
    signal = np.vstack([PAUSING, PAUSING[: 37 * FS]])
    with local_hub(signal, FS) as hub:
        for part in ((0, 15 * FS), (48 * FS, len(signal)), (15 * FS, 48 * FS)):
            hub.send(*part)
            hub.wait()
        assert [shown(hub)["pause", late]["active"] for late in (False, True)] == [True, False]


@pytest.mark.parametrize("step", [FS, len(PAUSING)])
def test_an_alarms_age_is_that_of_its_signal_however_fast_that_came(step):
    with local_hub(PAUSING, FS) as hub:
        for start in range(0, len(PAUSING), step):
            hub.send(start, start + step)
            hub.wait()
        hub.finish()
        assert 19 <= shown(hub)["pause", False]["endedAgo"] < 30
