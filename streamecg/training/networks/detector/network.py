"""Fits the detector on all leads of a candidate together, so that it learns which to believe."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from streamecg.numerics.network import Network
from streamecg.stages.batches import DETECTOR_FEATURES, feature_count
from streamecg.stages.segmenter.features import CANDIDATE_FEATURES
from streamecg.training.networks.detector.candidates import Candidates
from streamecg.training.networks.layers import (
    Layer,
    Schedule,
    as_network,
    fit,
    perceptron,
    random_layers,
    standardisation,
)

WIDTHS = (feature_count(CANDIDATE_FEATURES), 128, 64, DETECTOR_FEATURES, 2)
_BATCH = 1024
#: Added to the log-odds of a beat, since the classifier can drop a false beat but not add a beat.
LOGIT_OFFSET = 0.4


def _loss_of(layers: Sequence[Layer], inputs: jax.Array, given: Candidates) -> jax.Array:
    outputs = perceptron(layers, inputs)
    weights = given.lead_weights * jax.nn.sigmoid(outputs[..., 1])
    shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-9)
    together = optax.sigmoid_binary_cross_entropy((shares * outputs[..., 0]).sum(1), given.is_beat)
    # Each lead's own logit is used later on, so it is trained too.
    alone = optax.sigmoid_binary_cross_entropy(outputs[..., 0], given.is_beat[:, None])
    each = together + 0.2 * (jax.lax.stop_gradient(shares) * alone).sum(axis=1)
    # Without this penalty, only the ratio of two leads' weights would be fixed.
    drift = 1e-4 * jnp.mean((outputs[..., 1] - 1) ** 2, axis=1)
    return jnp.sum(given.weights * (each + drift))


def _batches(groups: Sequence[Candidates], rng: Generator) -> Iterator[list[Candidates]]:
    total = sum(len(group.weights) for group in groups)
    while True:
        chosen = (
            rng.integers(len(group.weights), size=1 + _BATCH * len(group.weights) // total)
            for group in groups
        )
        yield [
            Candidates(*(c[at] for c in group)) for group, at in zip(groups, chosen, strict=True)
        ]


def fit_detector(parts: Sequence[Candidates], steps: int, rng: Generator) -> Network:
    by_leads = ([part for part in parts if part.inputs.shape[1] == leads] for leads in (1, 2))
    groups = [Candidates(*map(np.concatenate, zip(*own, strict=True))) for own in by_leads if own]
    centre, spread = standardisation(groups[0].inputs[:, 0])

    def loss(layers: list[Layer], batch: Any, _: None) -> tuple[jax.Array, None]:
        total = sum(_loss_of(layers, (part.inputs - centre) / spread, part) for part in batch)
        return jnp.asarray(total) / _BATCH, None

    schedule = Schedule(steps, rate=3e-3, decay=0.04)
    layers = random_layers(WIDTHS, rng)
    first, *rest = fit(layers, loss, _batches(groups, rng), schedule, "detector")
    rest[-1] = rest[-1]._replace(bias=rest[-1].bias + np.array([LOGIT_OFFSET, 0]))
    return as_network([first.taking_raw(centre, spread), *rest])
