"""Fits the recurrent beat classifier on many streams at once, a few dozen beats at a time."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from streamecg.models import Recurrent
from streamecg.stages.batches import feature_count
from streamecg.stages.classifier.recurrent import CODE, MEMORY, OUTPUTS, SUMMARY
from streamecg.stages.features import MORPHOLOGY, RECURRENT_FEATURES, TIMING
from streamecg.training.beat_sequences import UNKNOWN, BeatSequence
from streamecg.training.neural.layers import (
    Layer,
    Schedule,
    as_network,
    fit,
    partial_cross_entropy,
    perceptron,
    random_layers,
    standardisation,
)
from streamecg.utils.types import Array

HIDDEN = (128,)
#: The spread of the noise that is added to the standardised features, against learning patients.
INPUT_NOISE = 0.15
_STREAMS, _BEATS = 64, 32
LEAD_WEIGHT = feature_count(TIMING) + list(MORPHOLOGY.names or ()).index("weight")


class Parameters(NamedTuple):
    """The layers of the parts of `Recurrent`."""

    encoder: list[Layer]
    from_code: list[Layer]
    from_memory: list[Layer]
    summariser: list[Layer]
    first: list[Layer]
    second: list[Layer]

    @classmethod
    def random(cls, rng: Generator) -> "Parameters":
        from_memory = Layer.random(MEMORY, 3 * MEMORY, rng, gain=0.5)
        from_memory.bias[:MEMORY] = np.linspace(-5, 1, MEMORY)  # some units start out slow
        return cls(
            random_layers((RECURRENT_FEATURES, *HIDDEN, CODE + 1), rng),
            [Layer.random(CODE, 3 * MEMORY, rng, gain=0.7)],
            [from_memory],
            [Layer.random(CODE + MEMORY, SUMMARY, rng)],
            random_layers((SUMMARY, OUTPUTS), rng),
            random_layers((SUMMARY + MEMORY, SUMMARY, OUTPUTS), rng),
        )


def untrained_recurrent(rng: Generator) -> Recurrent:
    return Recurrent(*map(as_network, Parameters.random(rng)))


def _squash(values: jax.Array) -> jax.Array:
    return values * jax.lax.rsqrt(1 + values * values)


def logits_of(
    layers: Parameters, inputs: jax.Array, lead_weights: jax.Array, starts: jax.Array, carried: Any
) -> tuple[jax.Array, Any]:
    """Return the logits of each beat, and the revised logits of the beat before it.

    `inputs` is (beats, streams, leads, features). `carried` has the memory and the last summary.
    """
    encoded = perceptron(layers.encoder, inputs)
    weights = lead_weights * (1.001 + _squash(encoded[..., -1]))
    shares = weights / (weights.sum(axis=-1, keepdims=True) + 1e-9)
    codes = (shares[..., None] * jax.nn.relu(encoded[..., :-1])).sum(axis=-2)

    def step(memory: jax.Array, given: Any) -> tuple[jax.Array, jax.Array]:
        from_code, start = given
        memory = jnp.where(start[:, None], 0, memory)
        new, old = (jnp.split(part, 3, 1) for part in (from_code, layers.from_memory[0](memory)))
        update, reset = (0.5 + 0.5 * _squash(new[k] + old[k]) for k in (0, 1))
        memory += update * (_squash(new[2] + reset * old[2]) - memory)
        return memory, memory

    memory, memories = jax.lax.scan(step, carried[0], (layers.from_code[0](codes), starts))
    summaries = jax.nn.relu(layers.summariser[0](jnp.concatenate([codes, memories], axis=-1)))
    earlier = jnp.concatenate([carried[1][None], summaries[:-1]])
    second = perceptron(layers.second, jnp.concatenate([earlier, memories], axis=-1))
    return jnp.stack([perceptron(layers.first, summaries), second]), (memory, summaries[-1])


def _batches(sequences: Sequence[BeatSequence], rng: Generator) -> Iterator[tuple[Array, ...]]:
    """The sequences are laid end to end in lanes, and each batch goes on where the last ended."""
    lengths = np.array([len(sequence.allowed) for sequence in sequences])
    firsts = np.cumsum(lengths) - lengths
    inputs = np.zeros((lengths.sum(), 2, RECURRENT_FEATURES), np.float16)
    for first, (own, _) in zip(firsts, sequences, strict=True):
        inputs[first : first + len(own), : own.shape[1]] = own
    allowed = np.concatenate([sequence.allowed for sequence in sequences])
    starts = np.isin(np.arange(len(allowed)), firsts)
    while True:
        order = rng.permutation(len(sequences))
        rows = np.concatenate([np.arange(firsts[k], firsts[k] + lengths[k]) for k in order])
        lanes = np.resize(rows, (_STREAMS, max(len(rows) // _STREAMS, _BEATS))).T
        for beat in range(0, len(lanes) - _BEATS + 1, _BEATS):
            at = lanes[beat : beat + _BEATS]
            labels = np.stack([allowed[at], np.where(starts[at], UNKNOWN, allowed[at - 1])])
            yield inputs[at], starts[at], labels


def fit_recurrent(sequences: Sequence[BeatSequence], steps: int, rng: Generator) -> Recurrent:
    sample = np.concatenate([own[:, 0] for own, _ in sequences[::7]])
    centre, spread = standardisation(sample[sample[:, LEAD_WEIGHT] > 0])

    def loss(layers: Parameters, batch: Any, carried: Any) -> tuple[jax.Array, Any]:
        (inputs, starts, allowed), (key, noise_key) = batch, jax.random.split(carried[0])
        # The same for a batch's beats in a stream, as a difference between patients would be.
        noise = INPUT_NOISE * jax.random.normal(noise_key, inputs.shape[1:])
        standard, weights = (inputs - centre) / spread + noise, inputs[..., LEAD_WEIGHT]
        logits, state = logits_of(layers, standard, weights.astype("f4"), starts, carried[1])
        return 3 * partial_cross_entropy(logits, allowed).mean(), (key, state)

    state = jnp.zeros((_STREAMS, MEMORY)), jnp.zeros((_STREAMS, SUMMARY))
    carried, schedule = (jax.random.key(rng.integers(2**31)), state), Schedule(steps, 4e-3, 0.15)
    batches = _batches(sequences, rng)
    layers = fit(Parameters.random(rng), loss, batches, schedule, "classifier", carried)
    layers.encoder[0] = layers.encoder[0].taking_raw(centre, spread)
    return Recurrent(*map(as_network, layers))
