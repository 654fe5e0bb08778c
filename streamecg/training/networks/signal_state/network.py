"""Fits the network that classifies a lead's state, on windows that are mixed for each batch."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.random import Generator

from streamecg.numerics.convolution import ConvNet
from streamecg.stages.batches import SIGNAL_STATES
from streamecg.stages.segmenter.signal_state_input import (
    CHANNELS,
    LENGTH,
    TARGET_LENGTH,
    describe_windows,
)
from streamecg.training.networks.layers import (
    Layer,
    Schedule,
    as_network,
    fit,
    partial_cross_entropy,
)
from streamecg.training.networks.signal_state.labels import (
    ARTEFACT,
    ASYSTOLE,
    ECG,
    NO_BEATS,
    VF,
    VT,
)
from streamecg.training.networks.signal_state.windows import SPAN, Windows, envelope
from streamecg.utils.types import Array

#: Each layer's taps, stride and channels.
LAYERS = (
    (8, 4, 16),
    (4, 2, 32),
    (4, 2, 32),
    (4, 2, 32),
    (4, 2, 32),
    (6, 1, 32),
    (1, 1, SIGNAL_STATES),
)
_BATCH = 128
#: How much of a batch has each label, as (real, synthetic). Any other label shares the rest.
_SHARES = {
    ECG: (0.235, 0.15),
    ECG | ARTEFACT: (0.08, 0.015),
    ARTEFACT: (0.07, 0.08),
    VT: (0.025, 0.05),
    VT | VF: (0.05, 0.02),
    VF: (0.12, 0.0),
    ASYSTOLE: (0.025, 0.05),
}
#: A window with no beats is asystole if its envelope stays under `_QUIET` of the patient's QRS, and
#: artefact if its envelope passes `_LOUD`.
_QUIET, _LOUD = 0.2, 0.6


def logits_of(layers: Sequence[Layer], inputs: jax.Array) -> jax.Array:
    for layer, (_, stride, _) in zip(layers[:-1], LAYERS, strict=False):
        inputs = jax.nn.relu(layer.along_time(inputs, stride))
    return layers[-1](inputs[:, 0])


def _sampling_probabilities(parts: Sequence[Windows]) -> Array:
    """Weight a recording by the root of its length, so that long episodes do not dominate."""
    allowed = np.concatenate([part.allowed for part in parts])
    real = np.concatenate([np.full(len(part.allowed), part.is_real) for part in parts])
    probabilities = np.concatenate([np.bincount(p.allowed)[p.allowed] ** -0.5 for p in parts])
    groups = [
        ((allowed == label) & (real == is_real), share)
        for label, shares in _SHARES.items()
        for is_real, share in zip((True, False), shares, strict=True)
    ]
    rest = ~np.isin(allowed, list(_SHARES)), 1 - sum(map(sum, _SHARES.values()))
    for members, share in [*groups, rest]:
        probabilities[members] *= share / (probabilities[members].sum() or 1)
    return np.asarray(probabilities / probabilities.sum())


def _played(signals: Array, speeds: Array) -> Array:
    """Resample the end of each window at its speed, with two extra samples in front."""
    places = SPAN - 1.001 - np.arange(LENGTH + 1, -1, -1, dtype="f4") * speeds[:, None].astype("f4")
    below = places.astype(int)
    left, right = (np.take_along_axis(signals, below + k, 1).astype("f4") for k in (0, 1))
    return np.asarray(left + (places - below).astype("f4") * (right - left))


def _with_noise(
    signals: Array, allowed: Array, noise: Array, rng: Generator
) -> tuple[Array, Array]:
    own, other = (envelope(part[:, -TARGET_LENGTH:]) for part in (signals, noise))
    beating, silent = allowed & ECG > 0, allowed & ASYSTOLE > 0
    size = np.select([beating, silent], [own.max(axis=1), 0.3], 2 * own.mean(axis=1))
    loudness = np.exp(rng.uniform(-4.5, 0.3, len(size))) * (rng.random(len(size)) < 0.5)
    gains = loudness * size / (other.mean(axis=1) + 0.1 * other.max(axis=1) + 1e-6)
    signals = signals + gains[:, None].astype("f4") * noise
    allowed = np.where(loudness > 0.2, allowed | ARTEFACT, allowed)
    allowed[beating & (loudness > 0.9)] = ARTEFACT
    peaks = envelope(signals[:, -TARGET_LENGTH:]).max(axis=1)
    allowed[(allowed == NO_BEATS) & (peaks < _QUIET)] = ASYSTOLE
    allowed[(allowed == NO_BEATS) & (peaks > _LOUD)] = ARTEFACT
    return signals, allowed


def _batches(parts: Sequence[Windows], rng: Generator) -> Iterator[tuple[Array, Array]]:
    signals, labels = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    thresholds = np.cumsum(_sampling_probabilities(parts))
    noisy = np.flatnonzero(labels == ARTEFACT)
    standstills = np.flatnonzero(labels == ASYSTOLE)
    while True:
        chosen = np.searchsorted(thresholds, rng.random(_BATCH) * thresholds[-1])
        allowed = labels[chosen]
        speeds = np.exp(rng.uniform(-1, 1, _BATCH) * np.where(allowed & VF, 0.3, 0.12))
        noise = _played(signals[rng.choice(noisy, _BATCH)], rng.uniform(0.7, 1.4, _BATCH))
        # Artefact that is turned right down is what a lead shows in asystole.
        faint = (allowed == ARTEFACT) & (rng.random(_BATCH) < 0.15)
        played = _played(signals[chosen], speeds)
        played[faint] *= np.exp(rng.uniform(-4, -1, (faint.sum(), 1))) / (
            envelope(played[faint]).max(axis=1, keepdims=True) + 1e-6
        )
        # P waves and pacing spikes go on in fibrillation.
        paced = np.flatnonzero((allowed | VT | VF == VT | VF) & (rng.random(_BATCH) < 0.15))
        sizes = envelope(played[paced]).mean(axis=1) * rng.uniform(1, 5, len(paced))
        played[paced] += (
            sizes[:, None] * signals[rng.choice(standstills, len(paced)), -LENGTH - 2 :]
        )
        played, allowed = _with_noise(played, np.where(faint, NO_BEATS, allowed), noise, rng)
        # The gain may have changed since the QRS was measured, or no QRS may have been seen.
        heights, luck = rng.lognormal(0, 0.25, _BATCH), rng.random(_BATCH)
        free = allowed & ASYSTOLE == 0
        heights[free & (luck < 0.12)] *= np.exp(rng.uniform(-2, 2.7, np.sum(free & (luck < 0.12))))
        heights[free & (luck > 0.85)] = 0
        allowed[free & (luck < 0.12) & (allowed & ARTEFACT > 0)] |= ASYSTOLE
        inputs = np.empty((_BATCH, LENGTH * CHANNELS), np.float32)
        describe_windows(played, heights, inputs)
        yield inputs.reshape(_BATCH, LENGTH, CHANNELS), allowed


def fit_signal_state(parts: Sequence[Windows], steps: int, rng: Generator) -> ConvNet:
    def loss(layers: list[Layer], batch: Any, _: None) -> tuple[jax.Array, None]:
        inputs, allowed = batch
        return partial_cross_entropy(logits_of(layers, inputs), allowed).mean(), None

    shapes = np.array([(LENGTH, 1, CHANNELS), *LAYERS], np.int64)
    layers = [
        Layer.random(taps * before[2], channels, rng)
        for before, (taps, _, channels) in zip(shapes, LAYERS, strict=False)
    ]
    schedule = Schedule(steps, rate=3e-3, decay=0.1)
    layers = fit(layers, loss, _batches(parts, rng), schedule, "signal state")
    return ConvNet(shapes, as_network(layers).weights)
