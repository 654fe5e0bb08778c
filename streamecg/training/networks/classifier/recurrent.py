"""Fits the recurrent beat classifier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from streamecg.models import Model, Recurrent
from streamecg.stages.classifier.recurrent import CODE, MEMORY, OUTPUTS, SUMMARY
from streamecg.stages.features import RECURRENT_FEATURES
from streamecg.training.networks.classifier.sequences import UNKNOWN, BeatSequence, sequence_of
from streamecg.training.networks.layers import (
    Layer,
    Schedule,
    as_network,
    fit,
    partial_cross_entropy,
    perceptron,
    random_layers,
)
from streamecg.training.networks.sequences import LEAD_WEIGHT, STREAMS, Scaling, Trunk, batches
from streamecg.training.synthesis.conduction.parts import Parts
from streamecg.training.synthesis.mixtures import Round, classifier_examples

HIDDEN = 128
#: Added to the log-probabilities of N, S and V. Kept low, since false findings do most harm.
PREFERENCE = (0.0, 1.0, 0.5)
#: The spread of the noise on the standardised features, so that patients are not memorised.
INPUT_NOISE = 0.15


class Parameters(NamedTuple):
    """The layers of the parts of `Recurrent`."""

    trunk: Trunk
    summariser: list[Layer]
    first: list[Layer]
    second: list[Layer]

    @classmethod
    def random(cls, rng: Generator) -> "Parameters":
        return cls(
            Trunk.random((RECURRENT_FEATURES, HIDDEN, CODE), MEMORY, rng),
            [Layer.random(CODE + MEMORY, SUMMARY, rng)],
            random_layers((SUMMARY, OUTPUTS), rng),
            random_layers((SUMMARY + MEMORY, SUMMARY, OUTPUTS), rng),
        )

    def exported(self) -> Recurrent:
        return Recurrent(*map(as_network, (*self.trunk, *self[1:])))


def logits_of(
    layers: Parameters, inputs: jax.Array, lead_weights: jax.Array, starts: jax.Array, carried: Any
) -> tuple[jax.Array, Any]:
    """Return the logits of each beat, and the revised logits of the beat before it.

    `carried` has the memory and the last summary.
    """
    codes, memories = layers.trunk.run(inputs, lead_weights, starts, carried[0])
    summaries = jax.nn.relu(layers.summariser[0](jnp.concatenate([codes, memories], axis=-1)))
    earlier = jnp.concatenate([carried[1][None], summaries[:-1]])
    second = perceptron(layers.second, jnp.concatenate([earlier, memories], axis=-1))
    logits = jnp.stack([perceptron(layers.first, summaries), second], axis=-2)
    return logits, (memories[-1], summaries[-1])


def fit_recurrent(sequences: Sequence[BeatSequence], steps: int, rng: Generator) -> Recurrent:
    streams = [own.inputs for own in sequences]
    targets = [
        np.column_stack([own, np.append(np.uint8(UNKNOWN), own[:-1])]) for _, own in sequences
    ]
    scaling = Scaling.of(streams)

    def loss(layers: Parameters, batch: Any, carried: Any) -> tuple[jax.Array, Any]:
        (inputs, starts, allowed), (key, noise_key) = batch, jax.random.split(carried[0])
        standard, weights = (
            scaling.with_noise(inputs, INPUT_NOISE, noise_key),
            inputs[..., LEAD_WEIGHT],
        )
        logits, state = logits_of(layers, standard, weights.astype("f4"), starts, carried[1])
        return 3 * partial_cross_entropy(logits, allowed).mean(), (key, state)

    state = jnp.zeros((STREAMS, MEMORY)), jnp.zeros((STREAMS, SUMMARY))
    carried, schedule = (jax.random.key(rng.integers(2**31)), state), Schedule(steps, 4e-3, 0.25)
    given = batches(streams, targets, rng)
    layers: Parameters = fit(Parameters.random(rng), loss, given, schedule, "classifier", carried)
    return layers._replace(trunk=scaling.folded_into(layers.trunk)).exported()


def with_recurrent(model: Model, parts: Parts, budget: Round, rng: Generator) -> Model:
    sequences = classifier_examples(lambda own, _: sequence_of(model, own), parts, budget, rng)
    labeller = fit_recurrent([own for own in sequences if len(own.allowed)], budget.steps, rng)
    return replace(model, labeller=labeller, preference=np.array(PREFERENCE, np.float32))
