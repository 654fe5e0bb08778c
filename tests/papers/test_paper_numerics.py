"""The parts that the papers are built from, each against an independent answer."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.datasets import make_blobs, make_moons
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.gaussian_process import GaussianProcessClassifier, kernels
from sklearn.metrics.pairwise import rbf_kernel
from vmdpy import VMD

from streamecg.datasets.synthetic import synthesize
from streamecg.numerics import lssvm
from streamecg.numerics.annealing import anneal
from streamecg.numerics.forest import Forest
from streamecg.numerics.gaussian_process import GaussianProcess
from streamecg.numerics.prototypes import active_prototypes, k_medoids
from streamecg.numerics.transforms import cumulant, s_transform
from streamecg.numerics.vmd import decompose
from streamecg.papers.gp_pvc import features as gp_features
from streamecg.papers.tensor_af import hrv
from streamecg.papers.tensor_af.representative import representative_beats, window_of
from streamecg.papers.tensor_af.similarity import MULTI_LEAD_WEIGHTS, SimilarityModel, choose_ranks
from streamecg.papers.vmd_lssvm import features as vmd_features

ROWS, CLASSES = make_moons(120, noise=0.2, random_state=0)
TARGETS = 2.0 * CLASSES[:, None] - 1


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bordered(kernel, targets, regularisation):
    """Suykens' own system, with the labels in the matrix."""
    signs = targets[:, 0]
    system = np.block(
        [
            [0, signs],
            [signs[:, None], np.outer(signs, signs) * kernel + np.eye(len(signs)) / regularisation],
        ]
    )
    bias, *alphas = np.linalg.solve(system, np.append(0, np.ones(len(signs))))
    return alphas * signs, bias


def test_the_lssvm_solves_suykens_system():
    kernel = rbf_kernel(ROWS, gamma=2)
    found, (weights, bias) = lssvm.solve(kernel, TARGETS, 5.0), bordered(kernel, TARGETS, 5.0)
    np.testing.assert_allclose([*found.weights[:, 0], *found.bias], [*weights, bias], atol=1e-9)


def test_its_quick_cross_validation_equals_refitting():
    kernel, folds = rbf_kernel(ROWS, gamma=2), np.array_split(np.arange(len(ROWS)), 10)
    found = lssvm.held_out_outputs(lssvm.solve(kernel, TARGETS, 5.0), TARGETS, folds)
    for fold in folds:
        rest = np.delete(np.arange(len(ROWS)), fold)
        weights, bias = bordered(kernel[np.ix_(rest, rest)], TARGETS[rest], 5.0)
        np.testing.assert_allclose(found[fold, 0], kernel[np.ix_(fold, rest)] @ weights + bias)


def test_a_tuned_lssvm_learns_a_curved_boundary(rng):
    rows, classes = make_moons(2000, noise=0.2, random_state=1)
    outputs = lssvm.fit_lssvm(ROWS * [1, 1e4], CLASSES, 2, rng).outputs(rows * [1, 1e4])
    assert np.mean(outputs.argmax(axis=1) == classes) > 0.94


def test_annealing_finds_the_deepest_of_many_valleys(rng):
    def rastrigin(point):
        return np.sum(point**2 - 10 * np.cos(2 * np.pi * point))

    ends = [anneal(rastrigin, np.full(2, -4.0), np.full(2, 6.0), rng, rounds=30) for _ in range(10)]
    assert sum(np.abs(end).max() < 0.5 for end in ends) >= 6  # by chance, one in a hundred


def test_prototypes_have_more_entropy_than_chance_and_find_the_rare(rng):
    rows, blob = make_blobs([980, 20], centers=[[0, 0], [9, 9]], random_state=0)
    chosen = active_prototypes(rows, 50, rng)
    drawn = [rbf_kernel(rng.permutation(rows)[:50]).sum() for _ in range(200)]
    assert len(set(chosen)) == 50
    assert rbf_kernel(rows[chosen]).sum() < min(drawn)
    assert blob[chosen].sum() >= 5


def test_medoids_are_those_of_a_full_search(rng):
    rows, _ = make_blobs(24, centers=[[0, 0], [20, 0], [0, 20]], random_state=0)
    apart = np.linalg.norm(rows[:, None] - rows, axis=2)
    best = min(combinations(range(24), 3), key=lambda some: apart[:, some].min(axis=1).sum())
    assert sorted(k_medoids(rows, 3, rng)) == list(best)


@pytest.mark.parametrize("alpha", [30, 2000])
def test_vmd_equals_vmdpy(alpha):
    signal, truth = synthesize(10, 360, leads=1)
    beats = signal[truth.samples[[3, 8], None] + np.arange(-90, 144), 0]
    for beat, modes, centres in zip(beats, *decompose(beats, 5, alpha), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs, _, history = VMD(beat, alpha, 0, 5, 0, 1, 1e-7)
        np.testing.assert_allclose(
            centres, np.sort(history[-1]), atol=1e-3
        )  # they stop a step apart
        np.testing.assert_allclose(modes, theirs[np.argsort(history[-1])], atol=3e-3)


def test_mode_features_of_known_waves():
    times = np.arange(-100, 101) / 200
    modes = np.array([np.cos(20 * np.pi * times), np.sin(20 * np.pi * times) * np.exp(times)])
    np.testing.assert_allclose(vmd_features._symmetry(modes, 100), [1, -1], atol=0.05)
    depths = np.exp([0.475, 0.375])
    np.testing.assert_allclose(
        vmd_features._between_minima(modes), [0, -np.diff(depths)[0]], atol=1e-6
    )
    np.testing.assert_allclose(vmd_features._band(modes, 200)[0], 0.89, atol=0.2)  # a 1 s window's


def test_the_gaussian_process_predicts_as_scikit_learn_does():
    process = GaussianProcess.fit(ROWS, CLASSES == 1, np.zeros(2), np.ones(2))
    kernel = kernels.ConstantKernel(10.0) * kernels.RBF(2.0)
    theirs, rows = GaussianProcessClassifier(kernel).fit(ROWS, CLASSES), 1.3 * ROWS
    odds = GaussianProcess.from_arrays(process.arrays()).odds(rows)
    np.testing.assert_array_equal(odds > 0, theirs.predict(rows))
    np.testing.assert_allclose(expit(odds), theirs.predict_proba(rows)[:, 1], atol=0.02)


def test_the_s_transform_equals_its_definition_in_time(rng):
    signal, voice, times = rng.normal(size=128), 12, np.arange(128)
    lags = (times[:, None] - times + 64) % 128 - 64
    window = voice / 128 / np.sqrt(2 * np.pi) * np.exp(-0.5 * (lags * voice / 128) ** 2)
    direct = window @ (signal * np.exp(-2j * np.pi * voice * times / 128))
    np.testing.assert_allclose(
        s_transform(signal[None], np.array([voice]))[0, 0], direct, atol=1e-7
    )


@pytest.mark.parametrize("order", [2, 3, 4])
def test_cumulants_are_the_k_statistics_at_lag_0_and_vanish_for_independent_samples(order, rng):
    signal = rng.exponential(size=200_000)
    at_zero, *others = cumulant(signal[None], order, np.array([0, -3, 1]))[0]
    assert at_zero == pytest.approx(stats.kstat(signal, order), rel=1e-3)
    np.testing.assert_allclose(others, 0, atol=0.1)


def test_a_v_beat_lasts_longer():
    signal, truth = synthesize(10, 360, leads=1)
    beats = signal[truth.samples[[3, 8], None] + np.arange(-108, 192), 0]
    normal, ventricular = gp_features.qrs_durations(beats, 108, 360)
    assert 0.03 < normal < 0.09 < ventricular < 0.2


def test_the_forest_predicts_as_scikit_learn_does(rng):
    rows, classes = make_blobs(400, 5, centers=3, cluster_std=6, random_state=0)
    rows[(rng.random(rows.shape) < 0.1) | (classes[:, None] * np.eye(5)[0] == 2)] = np.nan
    fitted = HistGradientBoostingClassifier(max_iter=20, max_leaf_nodes=12).fit(rows, classes)
    forest = Forest.of(fitted)
    np.testing.assert_allclose([forest.logits(row) for row in rows], fitted.decision_function(rows))


def test_the_representative_beat_is_the_beat_however_the_peaks_jitter(rng):
    signal, truth = synthesize(30, 300, leads=1)
    peaks, (before, length) = truth.samples[1:7], window_of(300)
    (found,) = representative_beats(-signal, peaks + rng.permutation([-6, -1, 0, 0, 0, 5]), 300)
    assert (length, window_of(128)[1]) == (176, 76)
    assert np.corrcoef(found, signal[peaks[0] - before :][:length, 0])[0, 1] > 0.98


def test_one_leads_similarities_follow_the_papers_svd_formulas(rng):
    beats, classes, new = rng.normal(size=(60, 1, 20)), np.arange(60) % 2, rng.normal(size=20)
    time, sizes, recordings = np.linalg.svd(beats[:, 0].T, full_matrices=False)
    own = np.vstack([time[:, :5].T @ new / sizes[:5], recordings[:5].T])
    own *= np.sign(own[:, :1]) / np.linalg.norm(own, axis=1, keepdims=True)
    expected = [
        np.sort(own[1:][classes == c] @ own[0])[::-1][:10] @ MULTI_LEAD_WEIGHTS for c in (0, 1)
    ]
    for ranks in [(1, 5, 5), (1, 12, 12)]:
        model = SimilarityModel.fit(beats, classes, ranks, MULTI_LEAD_WEIGHTS).truncated(5)
        np.testing.assert_allclose(model.scores(new[None, None])[0], expected)


def test_rank_search_finds_a_class_that_only_the_weaker_lead_shows(rng):
    classes, shapes = np.arange(40) % 2, np.linalg.qr(rng.normal(size=(30, 3))).Q.T
    beats = rng.normal(0, 0.01, (40, 2, 30))
    beats[:, 0] += 5 * shapes[0]
    beats[:, 1] += shapes[1 + classes]
    ranks = choose_ranks(beats, classes, MULTI_LEAD_WEIGHTS, 4, 6, rng)
    scores = SimilarityModel.fit(beats, classes, ranks, MULTI_LEAD_WEIGHTS).scores(beats, own=True)
    assert ranks[0] == 2
    np.testing.assert_array_equal(scores.argmax(axis=1), classes)


def test_the_hrv_features_agree_with_neurokit2(rng):
    peaks = np.cumsum(rng.integers(500, 1100, 60))
    ours = dict(zip(hrv.NAMES, hrv.hrv_features(peaks / 1000), strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import neurokit2 as nk

        theirs = nk.hrv(peaks, 1000).iloc[0]
    for name, their_name, unit in [
        *(("avrr", "MeanNN", 1000), ("rmssd", "RMSSD", 1000), ("min_rr", "MinNN", 1000)),
        *(("prr50", "pNN50", 100), ("sd1_sd2", "SD1SD2", 1), ("apen", "ApEn", 1)),
    ]:
        assert unit * ours[name] == pytest.approx(theirs[f"HRV_{their_name}"], rel=0.03)


def test_the_toeplitz_distance_and_af_evidence_by_hand(rng):
    assert hrv.toeplitz_distance(np.arange(9.0)) == 0
    assert hrv.toeplitz_distance(np.array([0.0, 1, 4])) == pytest.approx(2 / 3)
    assert hrv.af_evidence(np.full(30, 0.8)) == -28
    # Two points in bins of their own, and then one of them hit again in a premature beat's segment.
    assert hrv.af_evidence(np.array([0.8, 0.8, 0.5, 1.1])) == 2
    assert (
        hrv.af_evidence(np.tile([0.8, 0.8, 0.5, 0.9], 25))
        < 0
        < 50
        < hrv.af_evidence(rng.uniform(0.4, 1.1, 100))
    )
