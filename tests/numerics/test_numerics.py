"""Each piece of mathematics against an independent answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from sklearn.neural_network import MLPClassifier
from tensorly.decomposition import tucker
from tensorly.tenalg import multi_mode_dot

from streamecg.numerics import biquads, vectors
from streamecg.numerics.mlsvd import st_mlsvd
from streamecg.numerics.network import Network
from streamecg.stages.segmenter.preprocessing import design_filter


@pytest.mark.parametrize("fs", [100, 130.16, 360, 2000])
@pytest.mark.parametrize(("order", "hz", "kind"), [(2, 0.5, "high"), (4, 40, "low")])
def test_butterworth_equals_scipys(fs, order, hz, kind):
    noise = np.random.default_rng(0).normal(size=500)
    sections = biquads.butterworth(order, hz, fs, high_pass=kind == "high")
    memory = np.zeros((len(sections), 2))
    ours = [biquads.filter_sample.py_func(sections, memory, value) for value in noise]
    theirs = signal.sosfilt(signal.butter(order, hz, kind, fs=fs, output="sos"), noise)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("fs", [95, 100, 102, 120, 128, 360, 2100, 20_000])
def test_the_whole_filter_is_stable_passes_the_qrs_and_stops_hum(fs):
    sections = design_filter((0.5, 40), fs)
    assert np.abs(signal.sos2zpk(sections)[1]).max() < 1
    qrs, *hum = np.abs(signal.sosfreqz(sections, [10, 50, 60], fs=fs)[1])
    assert qrs == pytest.approx(1, abs=0.01)
    assert max(hum) < 0.01


@pytest.mark.parametrize("fs", [50, 55, 64, 70, 75, 80, 90])
def test_no_notch_falls_on_the_qrs_where_the_mains_folds_into_its_band(fs):
    sections = design_filter((0.5, 40), fs)
    assert np.abs(signal.sos2zpk(sections)[1]).max() < 1
    assert np.abs(signal.sosfreqz(sections, np.arange(5, 20), fs=fs)[1]).min() > 0.85


def test_group_delay_equals_scipys():
    sections = design_filter((0.5, 40), 250)
    _, (delay,) = signal.group_delay(signal.sos2tf(sections), [15], fs=250)
    assert biquads.group_delay(sections, 15, 250) == pytest.approx(delay, rel=1e-4)


def test_st_mlsvd_truncates_its_first_mode_by_a_direct_svd():
    tensor = np.random.default_rng(0).normal(size=(4, 9, 30))
    _, factors = st_mlsvd(tensor, (2, 3, 5))
    direct = np.linalg.svd(tensor.reshape(4, -1)).U[:, :2]
    np.testing.assert_allclose(np.abs(factors[0].T @ direct), np.eye(2), atol=1e-10)
    for factor in factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-10)


def test_st_mlsvd_approximates_as_well_as_tensorly():
    rng, ranks = np.random.default_rng(0), (2, 4, 6)
    bases = [rng.normal(size=(size, rank)) for size, rank in zip((3, 20, 90), ranks, strict=True)]
    tensor = multi_mode_dot(rng.normal(size=ranks), bases) + rng.normal(0, 0.1, (3, 20, 90))
    ours, theirs = multi_mode_dot(*st_mlsvd(tensor, ranks)), multi_mode_dot(*tucker(tensor, ranks))
    assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(tensor)


def test_st_mlsvd_refuses_an_impossible_rank():
    with pytest.raises(ValueError, match="rank of mode 2"):
        st_mlsvd(np.ones((2, 3, 50)), (2, 2, 5))


def test_the_network_kernel_predicts_what_scikit_learn_does():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(200, 11))
    fitted = MLPClassifier((17, 6), random_state=0).partial_fit(
        inputs, rng.integers(3, size=200), classes=range(3)
    )
    odds = np.exp(Network.from_layers(fitted.coefs_, fitted.intercepts_).logits(inputs))
    np.testing.assert_allclose(
        odds / odds.sum(1, keepdims=True), fitted.predict_proba(inputs), atol=1e-5
    )


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40), st.floats(0, 1))
def test_sliding_quantiles_equal_numpys(values, share):
    ring, ordered = np.zeros((2, 8), np.float32)
    for count, value in enumerate(values):
        vectors.slide.py_func(ring, ordered, count, value)
    found = vectors.quantile.py_func(ordered, len(values), share)
    assert found == pytest.approx(np.quantile(values[-8:], share), abs=1e-5)


@pytest.mark.parametrize("inputs", [1, 2, 7, 118])
@pytest.mark.parametrize("outputs", [1, 3, 4, 21, 64, 119, 256])
def test_a_dense_layer_of_any_size_is_a_matrix_product(inputs, outputs):
    rng = np.random.default_rng(0)
    matrix, bias, rows = (rng.normal(size=s) for s in ((inputs, outputs), outputs, (5, inputs)))
    found = Network.from_layers([matrix], [bias]).logits(rows)
    np.testing.assert_allclose(found, rows @ matrix + bias, atol=1e-4)
