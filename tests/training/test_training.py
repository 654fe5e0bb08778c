import json
from dataclasses import replace

import numpy as np
import pytest
import support
from rhythms import ecg, fibrillation, sinus, write_af_record
from support import beats_of, refusal, streamecg

from streamecg.datasets.synthetic import synthesize
from streamecg.models import load_model
from streamecg.stages.chain import Stages
from streamecg.stages.features import TIMING
from streamecg.training.data.corpus import load_corpus
from streamecg.training.data.example import ALLOWED, Example, F, N, RrSeries, S, V
from streamecg.training.networks.af import with_af
from streamecg.training.networks.classifier.basis import Basis, with_basis
from streamecg.training.networks.classifier.sequences import with_dominant_v_open
from streamecg.training.synthesis import distortions, rhythm_transfer, spliced_rhythms


def write_record(folder, name, seconds=150, **options):
    signal, truth = synthesize(seconds, 128, **options)
    return support.write_record(folder, name, signal, 128, truth)


def example(seed=0):
    signal, truth = synthesize(120, 250, seed=seed)
    return Example.annotated(signal, 250, truth)


def test_training_is_seeded_and_its_model_labels_a_new_patient(tmp_path):
    records = [write_record(tmp_path, f"r{k}", rate=60 + 15 * k, seed=k) for k in range(3)]
    for name in ("first.npz", "second.npz"):
        assert (
            "classifier: fitting" in streamecg("train", *records, "--out", tmp_path / name).stderr
        )
    assert (tmp_path / "first.npz").read_bytes() == (tmp_path / "second.npz").read_bytes()
    assert str(tmp_path) not in json.dumps(load_model(tmp_path / "first.npz").training)

    unseen = write_record(tmp_path, "unseen", rate=82, seed=9)
    flags = ["--model", tmp_path / "first.npz", "--from", 10, "--json"]
    gross = json.loads(streamecg("evaluate", unseen, *flags).stdout)["gross"]
    assert min(gross[name][field] for name in ("qrs", "v", "s") for field in ("se", "ppv")) > 90


@pytest.mark.slow
def test_cross_validation_scores_every_record_once(tmp_path):
    records = [write_record(tmp_path, f"r{k}", 340, seed=k) for k in range(2)]
    (summary,) = json.loads(streamecg("train", *records, "--folds", 2, "--json").stdout).values()
    assert [record["record"] for record in summary["records"]] == ["r0", "r1"]
    assert summary["gross"]["qrs"]["se"] > 95


def test_a_held_out_record_lends_neither_beats_nor_rhythm(tmp_path):
    records = [write_record(tmp_path, f"r{k}", 400, seed=k) for k in range(2)]
    corpus = load_corpus(records, [], []).without(records[:1])
    assert [id(donor) for donor in corpus.donors] == [id(corpus.examples[records[1]])]
    assert list(corpus.own_rhythms) == records[1:]


def test_only_the_first_half_of_a_noise_record_is_used(tmp_path):
    record = write_record(tmp_path, "noise", 100)
    corpus = load_corpus([], [], [record])
    assert [len(channel) for channel, _ in corpus.noise_channels] == [50 * 128] * 2


@pytest.mark.parametrize(
    "planner",
    [spliced_rhythms.slow, spliced_rhythms.pauses, spliced_rhythms.runs, spliced_rhythms.fast],
)
def test_a_spliced_rhythm_has_its_beats_where_it_says(planner):
    spliced = spliced_rhythms.rearrange(example(), planner, np.random.default_rng(0))
    heights = spliced.signal[spliced.samples, 0]
    np.testing.assert_allclose(heights, np.where(spliced.classes == V, -1.5, 1.2), atol=0.45)


def test_a_transplant_has_the_borrowed_rhythm():
    classes = np.tile([0, 0, 0, S, 0, 0, V, 0], 10)
    rhythm = RrSeries(np.where(classes, 0.5, 0.9), classes, np.zeros(80, bool))
    made = rhythm_transfer.transplant(example(), rhythm, [example(1)], np.random.default_rng(0))
    np.testing.assert_array_equal(made.classes, classes[:-1])
    first, last = 50, made.samples[-1] + 50  # the signal's ends cut a beat off
    found = [beat.sample for beat in beats_of(made.signal, 250) if first < beat.sample < last]
    np.testing.assert_allclose(np.diff(found) / 250, rhythm.intervals[2:-1], atol=0.03)


def test_bad_requests_are_refused_before_any_training(tmp_path):
    record = write_record(tmp_path, "r")
    assert "--out" in refusal("train", record)
    assert "will not be replaced" in refusal("train", record, "--out", f"{record}.dat")
    assert "takes no --minutes" in refusal("train", record, "--minutes=5", "--out", tmp_path / "m")
    assert "does not exist" in refusal("train", record, "--out", tmp_path / "no/model.npz")


def test_the_af_networks_learn_to_tell_irregular_from_regular(tmp_path, monkeypatch):
    records = [write_af_record(tmp_path, seed) for seed in range(4)]
    monkeypatch.setattr("streamecg.training.networks.af._PIECE_BEATS", 100)
    corpus = load_corpus(records, records, [])
    model = with_af(
        replace(load_model("default"), rhythm=None), corpus, {}, np.random.default_rng(0)
    )
    assert model.fingerprint() != load_model("default").fingerprint()
    signal, truth = ecg([sinus(80), fibrillation(100, seed=9), sinus(80)], 128)
    changes = [e for e in Stages(model, 128, 2).push(signal) if e.type == "rhythm"]
    assert [change.rhythm for change in changes] == ["AF", "N"]
    np.testing.assert_allclose([c.sample for c in changes], truth.samples[[80, 180]], atol=15 * 128)


@pytest.mark.parametrize("seed", range(5))
def test_stretched_waves_change_the_rate_and_leave_each_qrs_as_it_was(seed):
    after = distortions.stretch_waves(before := example(), np.random.default_rng(seed))
    old, new = (e.signal[e.samples[1:-1, None] + np.arange(-8, 9)] for e in (before, after))
    np.testing.assert_allclose(new, old, atol=0.3 * before.qrs_sizes().max())
    assert abs(after.seconds / before.seconds - 1) > 0.02
    assert np.diff(after.samples).min() > 0.2 * after.fs


def test_a_signal_is_ended_within_a_v_beat_that_keeps_its_label():
    after = distortions.end_within_qrs(example(), np.random.default_rng(0))
    assert after.classes[-1] == V
    assert 0 < len(after.signal) - after.samples[-1] <= 0.2 * after.fs


def test_spike_like_beats_keep_their_place_and_height_but_lose_their_t_waves():
    signal = (before := example()).signal
    after = distortions.spike_like_beats(before, np.random.default_rng(0))
    peaks = before.samples[before.classes == N][2:-2]
    t_waves = peaks[:, None] + np.arange(35, 90)
    np.testing.assert_allclose(after.signal[peaks], before.signal[peaks])
    assert np.ptp(after.signal[t_waves], axis=1).mean() < np.ptp(signal[t_waves], axis=1).mean() / 2
    assert (after.signal[peaks - 3] < signal[peaks - 3]).all()


@pytest.mark.parametrize("basis", [Basis(8), Basis(has_scales=True)])
def test_a_basis_has_as_many_orthonormal_vectors_as_its_rank(tmp_path, basis):
    corpus = load_corpus([write_record(tmp_path, "a", seconds=900)], [], [])
    vectors = with_basis(load_model("default"), corpus, basis, np.random.default_rng(0)).time_basis
    expected = np.diag(np.arange(len(vectors)) < basis.rank)
    np.testing.assert_allclose(vectors @ vectors.T, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("novelty", "seconds", "open_beats"), [(0.1, 0.8, 4), (0.9, 0.8, 0), (0.1, 0.4, 0)]
)
def test_only_a_long_slow_run_in_the_dominant_shape_may_be_n(novelty, seconds, open_beats):
    allowed = ALLOWED[[N, V, N, *[V] * 12, N]]
    timing = np.zeros(len(allowed), TIMING)
    timing["novelty"], timing["interval"] = novelty, np.log(seconds)
    expected = [N, V, N, *[V] * (12 - open_beats), *[F] * open_beats, N]
    assert with_dominant_v_open(allowed, timing).tolist() == ALLOWED[expected].tolist()
