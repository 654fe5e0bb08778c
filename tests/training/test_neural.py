"""The kernels compute what JAX fitted."""

from dataclasses import replace
from itertools import islice

import numpy as np
import support

from streamecg.datasets.synthetic import synthesize
from streamecg.models import load_model
from streamecg.numerics.convolution import MAX_LAYER_VALUES, ConvNet, convolve
from streamecg.numerics.jit import kernel
from streamecg.stages.batches import MarkKind, as_vectors
from streamecg.stages.chain import Stages
from streamecg.stages.classifier import recurrent
from streamecg.stages.features import RECURRENT_FEATURES
from streamecg.stages.projector import Projector
from streamecg.stages.rhythm import decoder
from streamecg.stages.rhythm.network import MEMORY
from streamecg.stages.rhythm.tracking import TRACKER
from streamecg.stages.segmenter import Segmenter
from streamecg.stages.segmenter.signal_state_input import CHANNELS, LENGTH
from streamecg.training.data.example import Example
from streamecg.training.data.rhythm_labels import SINUS, throughout
from streamecg.training.networks.classifier import recurrent as beats
from streamecg.training.networks.layers import Layer, as_network, partial_cross_entropy
from streamecg.training.networks.rhythm import network as rhythm
from streamecg.training.networks.rhythm.examples import sequence_of
from streamecg.training.networks.sequences import LEAD_WEIGHT, batches
from streamecg.training.networks.signal_state import network as signal_state

FORMATS = support.ROOT / "tests/formats"


@kernel
def run_convolutions(network, scratch, logits):
    convolve(network, scratch, logits)


def test_the_convolution_kernel_equals_jax():
    rng = np.random.default_rng(0)
    shapes = np.array([(LENGTH, 1, CHANNELS), *signal_state.LAYERS])
    layers = [
        Layer.random(taps * before[2], width, rng)._replace(bias=rng.normal(0, 0.1, width))
        for before, (taps, _, width) in zip(shapes, signal_state.LAYERS, strict=False)
    ]
    inputs = rng.normal(size=(1, LENGTH, CHANNELS)).astype("f4")
    scratch, logits = np.zeros((2, MAX_LAYER_VALUES), "f4"), np.zeros(shapes[-1, 2], "f4")
    scratch[0, : inputs.size] = inputs.ravel()
    run_convolutions(ConvNet(shapes, as_network(layers).weights), scratch, logits)
    np.testing.assert_allclose(logits, signal_state.logits_of(layers, inputs)[0], atol=1e-3)


def test_the_recurrent_kernel_equals_jax():
    model, layers = load_model("default"), beats.Parameters.random(np.random.default_rng(0))
    batch = (
        Projector(model, 2).open().push(Segmenter(model, 2).open(250).push(synthesize(30, 250)[0]))
    )
    labeller = recurrent.RecurrentLabeller(layers.exported())
    _, opinions = labeller.predict(batch, np.zeros((1, labeller.memory_size), "f4"))
    is_beat = batch.marks["kind"] == MarkKind.BEAT
    inputs = as_vectors(batch.leads)[is_beat, None, :, :RECURRENT_FEATURES]
    carried = np.zeros((1, recurrent.MEMORY), "f4"), np.zeros((1, recurrent.SUMMARY), "f4")
    starts = np.zeros((len(inputs), 1), bool)
    logits, _ = beats.logits_of(layers, inputs, inputs[..., LEAD_WEIGHT], starts, carried)
    for name, own in zip(("first", "second"), np.moveaxis(logits[:, 0], 1, 0), strict=True):
        found = opinions[is_beat][name]
        np.testing.assert_allclose(found - found[:, :1], own[:, :3] - own[:, :1], atol=0.01)


def test_the_rhythm_kernel_equals_jax():
    layers = rhythm.Parameters.random(np.random.default_rng(0))
    model = replace(load_model(FORMATS / "model-v1.npz"), rhythm=layers.exported())
    signal, truth = synthesize(30, 250)
    example = Example.annotated(signal, 250, truth)
    inputs = sequence_of(model, example, throughout(example, SINUS)).inputs[:, None].astype("f4")
    starts, memory = np.zeros((len(inputs), 1), bool), np.zeros((1, MEMORY), "f4")
    logits, _ = rhythm.logits_of(layers, inputs, inputs[..., LEAD_WEIGHT], starts, memory)

    stages = Stages(model, 250, 2)
    stages.push(signal), stages.flush()
    found = np.frombuffer(stages.snapshot()["classifier"]["arrays"]["tracker"][1], TRACKER)
    scores, expected = found["learned"]["scores"][0], np.array(logits[-1, 0, : decoder.COUNT])
    assert np.ptp(expected) > 0.3
    np.testing.assert_allclose(scores - scores[0], expected - expected[0], atol=0.02)


def test_a_label_that_allows_several_classes_costs_what_they_leave():
    logits = np.log([[0.5, 0.3, 0.2]] * 3)
    losses = partial_cross_entropy(logits, np.array([0b001, 0b110, 0b111]))
    np.testing.assert_allclose(np.exp(-losses), [0.5, 0.5, 1], atol=1e-6)


def test_batches_play_each_stream_whole_and_mark_its_start():
    lengths = [1, 5, 32, 70]
    streams = [np.full((n, 1 + n % 2, 1), n) for n in lengths]
    targets = [np.arange(n)[:, None] for n in lengths]
    made = islice(batches(streams, targets, np.random.default_rng(0)), 6)
    inputs, starts, wanted = map(np.concatenate, zip(*made, strict=True))
    length, place = inputs[..., 0, 0], wanted[..., 0]
    assert set(length.ravel()) == set(lengths)
    assert np.array_equal(starts, place == 0)
    assert np.array_equal(place[1:], (place[:-1] + 1) % length[:-1])
    assert np.array_equal(inputs[..., 1, 0], length * (length % 2))
