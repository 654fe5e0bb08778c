"""The synthetic ECGs show what their labels say."""

import numpy as np
import pytest
import support
from rhythms import ecg, run, sinus

from streamecg import StreamEcgError
from streamecg.datasets.vitaldb import read_operation
from streamecg.training.data import rhythm_labels as labels
from streamecg.training.data.corpus import load_corpus
from streamecg.training.data.example import Example, N
from streamecg.training.data.record_sets import RecordSets
from streamecg.training.synthesis.conduction import pacing, rhythms
from streamecg.training.synthesis.conduction.composition import compose
from streamecg.training.synthesis.conduction.parts import _flutter_waves, collect_parts
from streamecg.training.synthesis.conduction.plan import Origin, Plan


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder, records = tmp_path_factory.mktemp("hosts"), []
    for seed in range(2):
        signal, truth = ecg([sinus(40, 0.8 + seed / 10), run(4)] * 5)
        records.append(support.write_record(folder, f"r{seed}", signal, 250, truth))
    return collect_parts(load_corpus(records, [], []), RecordSets(records))


def planned(planner, parts, seed):
    planner(plan := Plan(pp=0.8, pr=0.16), 60, parts, np.random.default_rng(seed))
    own = [beat.time for beat in plan.beats if beat.origin != Origin.PREMATURE]
    return np.array(own), np.array([time for time, _ in plan.p_waves])


def pr_intervals(beats, p_waves):
    return (beats - p_waves[np.searchsorted(p_waves, beats) - 1])[beats > p_waves[0]]


@pytest.mark.parametrize("seed", range(5))
def test_each_block_has_its_own_relation_of_p_waves_to_beats(parts, seed):
    beats, p_waves = planned(rhythms.second_degree_block, parts, seed)
    assert len(p_waves) > 1.1 * len(beats)
    assert 0.15 < pr_intervals(beats, p_waves).min() <= pr_intervals(beats, p_waves).max() < 0.45
    beats, p_waves = planned(rhythms.third_degree_block, parts, seed)
    assert len(p_waves) > 1.2 * len(beats)
    assert np.ptp(pr_intervals(beats, p_waves)) > 0.3


@pytest.mark.parametrize("seed", range(5))
def test_a_sick_sinus_node_pauses_with_no_blocked_p_wave(parts, seed):
    beats, p_waves = planned(rhythms.sick_sinus, parts, seed)
    assert len(p_waves) == len(beats)
    assert np.diff(beats).max() > 1.4 * np.diff(beats).min()


@pytest.mark.parametrize("seed", range(5))
def test_a_pacemaker_allows_no_long_interval(parts, seed):
    pacing.on_demand(plan := Plan(0.8, 0.16), 60, parts, np.random.default_rng(seed))
    times = [beat.time for beat in plan.beats if beat.origin != Origin.PREMATURE]
    assert np.median(np.diff(times)) < 1.25
    assert any(beat.kind == labels.PACED_BEAT for beat in plan.beats)


def test_every_rhythm_and_kind_is_composed_with_its_beats_in_the_signal(parts):
    rng = np.random.default_rng(0)
    made = [compose(parts, rng) for _ in range(120)]
    assert set(np.concatenate([own.rhythms for own in made])) >= {1 << k for k in range(8)}
    assert set(np.concatenate([own.kinds for own in made])) == {1 << k for k in range(5)}
    for example, _, _ in made:
        assert np.isfinite(example.signal).all()
        assert np.diff(example.samples).min() > 0.2 * example.fs
        assert example.samples[-1] < len(example.signal)


def test_flutter_waves_are_recovered_from_between_the_beats():
    times, beats = np.arange(2500) / 250, np.arange(100, 2500, 240)
    signal = 0.1 * np.sin(2 * np.pi * 4.4 * times)
    signal += np.exp(-0.5 * ((times[:, None] - beats / 250) / 0.012) ** 2).sum(axis=1)
    example = Example(signal[:, None], 250, beats, np.full(len(beats), N))
    (found,) = _flutter_waves(example)
    np.testing.assert_allclose(np.abs(found[:, 0]), [0.1, 0, 0, 0], atol=0.025)
    noise = np.random.default_rng(0).normal(0, 0.1, (2500, 1))
    assert not list(_flutter_waves(Example(noise, 250, beats, example.classes)))


def test_vitaldbs_tables_are_read_by_their_headers(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMECG_DATA", str(tmp_path))
    (tmp_path / "a.csv").write_text("caseid,beat_type,time_second,rhythm_label\n7,S,1.5,SVTA\n")
    assert [own.tolist() for own in read_operation("a")] == [[1.5], ["S"], ["SVTA"]]
    (tmp_path / "a.csv").write_text("time,label\n1,N\n")
    with pytest.raises(StreamEcgError, match="columns time_second, beat_type"):
        read_operation("a")
