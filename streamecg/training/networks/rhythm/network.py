"""Fits the rhythm network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from streamecg.models import Model, RhythmNetwork
from streamecg.stages.rhythm import decoder
from streamecg.stages.rhythm.network import CODE, HEAD, INPUTS, MEMORY, SHAPES
from streamecg.training.data import rhythm_labels as labels
from streamecg.training.data.record_sets import RecordSets
from streamecg.training.networks.layers import (
    Layer,
    Schedule,
    as_network,
    fit,
    partial_cross_entropy,
    perceptron,
    random_layers,
)
from streamecg.training.networks.rhythm.examples import (
    RhythmSequence,
    composed_sequences,
    real_sequences,
)
from streamecg.training.networks.sequences import LEAD_WEIGHT, STREAMS, Scaling, Trunk, batches
from streamecg.training.synthesis.conduction.parts import Parts
from streamecg.training.synthesis.generation import generate

_HIDDEN, _HEAD_HIDDEN = 64, 32
#: The noise on the standardised features. A beat's shape gets more, as it tells patients apart.
_INPUT_NOISE = np.where(np.arange(INPUTS) < HEAD, 0.3, 0.2).astype("f4")


class RhythmBudget(NamedTuple):
    """Copies of each long, resting and hand-held record; synthetic examples; training steps."""

    long: float = 18
    resting: float = 9
    hand_held: float = 1.2
    composed: int = 24_000
    steps: int = 22_000


class Parameters(NamedTuple):
    trunk: Trunk
    head: list[Layer]

    @classmethod
    def random(cls, rng: Generator) -> "Parameters":
        inputs, outputs = SHAPES["head"]
        trunk = Trunk.random((INPUTS, _HIDDEN, CODE), MEMORY, rng)
        return cls(trunk, random_layers((inputs, _HEAD_HIDDEN, outputs), rng))

    def exported(self) -> RhythmNetwork:
        return RhythmNetwork(*map(as_network, (*self.trunk, self.head)))


def logits_of(
    layers: Parameters, inputs: jax.Array, weights: jax.Array, starts: jax.Array, memory: jax.Array
) -> tuple[jax.Array, jax.Array]:
    codes, memories = layers.trunk.run(inputs, weights, starts, memory)
    return perceptron(layers.head, jnp.concatenate([codes, memories], axis=-1)), memories[-1]


def fit_rhythm(sequences: Sequence[RhythmSequence], steps: int, rng: Generator) -> RhythmNetwork:
    streams, targets = zip(*sequences, strict=True)
    scaling = Scaling.of(streams)

    def loss(layers: Parameters, batch: Any, carried: Any) -> tuple[jax.Array, Any]:
        (inputs, starts, allowed), (key, noise_key) = batch, jax.random.split(carried[0])
        standard, weights = (
            scaling.with_noise(inputs, _INPUT_NOISE, noise_key),
            inputs[..., LEAD_WEIGHT],
        )
        logits, memory = logits_of(layers, standard, weights.astype("f4"), starts, carried[1])
        of_rhythm = partial_cross_entropy(logits[..., : decoder.COUNT], allowed[..., 0])
        of_kind = partial_cross_entropy(logits[..., decoder.COUNT :], allowed[..., 1])
        return jnp.mean(of_rhythm + of_kind), (key, memory)

    carried = jax.random.key(rng.integers(2**31)), jnp.zeros((STREAMS, MEMORY))
    given, schedule = batches(streams, targets, rng), Schedule(steps, 6e-3, 0.15)
    layers: Parameters = fit(Parameters.random(rng), loss, given, schedule, "rhythm", carried)
    return layers._replace(trunk=scaling.folded_into(layers.trunk)).exported()


def _copies(
    source: str, own: labels.RhythmExample, sets: RecordSets, budget: RhythmBudget
) -> float:
    """Recordings of a rare rhythm are seen more often."""
    is_unusual = len(own.rhythms) and np.mean(own.rhythms & labels.SINUS == 0) > 0.05
    if own.example.seconds > 120:
        return budget.long * (2.5 if is_unusual else 1)
    if source in sets.hand_held:
        return budget.hand_held * (3 if is_unusual else 1)
    is_rare = is_unusual and not np.any(own.rhythms == labels.AF)
    return budget.resting * (6 if is_rare else 2 if is_unusual else 1)


def gather_sequences(
    model: Model, parts: Parts, sets: RecordSets, budget: RhythmBudget, rng: Generator
) -> list[RhythmSequence]:
    real = [
        own
        for source, own in labels.real_examples(parts.corpus, sets)
        for _ in range(int(_copies(source, own, sets, budget) + rng.random()))
    ]
    sequences = [
        *generate(lambda own, r: real_sequences(model, own, parts.corpus, r), real, rng, "rhythm"),
        *generate(
            lambda _, r: composed_sequences(model, parts, r), range(budget.composed), rng, "rhythm"
        ),
    ]
    return [own for own in sequences if len(own.allowed)]


def with_rhythm(
    model: Model, parts: Parts, sets: RecordSets, budget: RhythmBudget, rng: Generator
) -> Model:
    sequences = gather_sequences(replace(model, rhythm=None), parts, sets, budget, rng)
    return replace(model, rhythm=fit_rhythm(sequences, budget.steps, rng))
