"""An offline network that sees four seconds either side of a beat, and labels recordings for the
live ones to learn from. It is far too slow and too late to run on a stream."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from streamecg.stages.batches import GRID_HZ
from streamecg.training.data.example import ALLOWED, MAYBE, Example
from streamecg.training.data.grid import on_grid
from streamecg.training.networks.layers import Layer, Schedule, fit, partial_cross_entropy
from streamecg.utils.types import Array

#: The 128 Hz samples in a frame. The teacher says whether a frame has an N, S or V beat, or none.
FRAME = 4
FRAME_HZ = GRID_HZ / FRAME
NO_BEAT = 3
_CHANNELS, _DILATIONS = 48, (1, 2, 4, 8, 16, 32, 1, 4, 16, 32, 2)
_STRIP_FRAMES, _BATCH = 384, 12


class Teacher(NamedTuple):
    first: Layer
    second: Layer
    blocks: list[Layer]
    last: Layer

    @classmethod
    def random(cls, rng: Generator) -> "Teacher":
        return cls(
            Layer.random(9, 16, rng),
            Layer.random(5 * 16, _CHANNELS, rng),
            [Layer.random(3 * _CHANNELS, _CHANNELS, rng, gain=0.3) for _ in _DILATIONS],
            Layer.random(_CHANNELS, NO_BEAT + 1, rng, gain=0.1),
        )


class Frames(NamedTuple):
    """One lead as the teacher is given it, and the outputs that are right for each frame."""

    signal: Array
    allowed: Array


@jax.jit
def _logits(teacher: Teacher, signals: jax.Array) -> jax.Array:
    hidden = jax.nn.relu(teacher.first.along_time(signals[..., None], 2, padding="SAME"))
    hidden = teacher.second.along_time(hidden, 2, padding="SAME")
    for block, dilation in zip(teacher.blocks, _DILATIONS, strict=True):
        hidden += block.along_time(jax.nn.relu(hidden), 1, dilation, "SAME")
    return teacher.last(jax.nn.relu(hidden))


def _scaled(lead: Array) -> Array:
    """Scale a lead by the size of the nearby beats, and compress what is much larger."""
    lead = lead[: len(lead) // FRAME * FRAME]
    slopes = np.abs(np.diff(lead, prepend=lead[:1]))
    peaks = maximum_filter1d(slopes, 3 * GRID_HZ // 2)[:: GRID_HZ // 2]
    sizes = np.maximum(median_filter(peaks, 15, mode="mirror"), 0.3 * np.quantile(peaks, 0.7))
    size = np.interp(np.arange(len(lead)) / (GRID_HZ // 2), np.arange(len(sizes)), sizes)
    return np.asarray(np.arcsinh(1.5 * lead / (size + 1e-20)), np.float16)


def frames_of(example: Example, rng: Generator) -> Frames:
    """Make the teacher's input and targets from one random lead of an example."""
    lead = example.signal[:, [rng.integers(example.signal.shape[1])]]
    signal = _scaled(on_grid(lead, example.fs)[0])
    allowed = np.full(len(signal) // FRAME, 1 << NO_BEAT, np.uint8)
    frames = (example.samples / example.fs * FRAME_HZ).astype(int)
    for reach, chosen in ((4, example.classes >= MAYBE), (2, slice(None))):
        allowed.put(frames[chosen, None] + np.arange(-reach, reach + 1), ALLOWED[MAYBE], "clip")
    for shift in (-1, 0, 1):
        allowed.put(frames + shift, ALLOWED[example.classes], "clip")
    return Frames(signal, allowed)


def _batches(parts: Sequence[Frames], rng: Generator) -> Iterator[tuple[Array, Array]]:
    signal = np.concatenate([part.signal for part in parts]).reshape(-1, FRAME)
    allowed = np.concatenate([part.allowed for part in parts])
    while True:
        chosen = rng.integers(len(allowed), size=(_BATCH, 1)) + np.arange(_STRIP_FRAMES)
        strips = signal.take(chosen, axis=0, mode="wrap").reshape(_BATCH, -1)
        gains = rng.choice([-1, 1], (_BATCH, 1)) * rng.lognormal(0, 0.1, (_BATCH, 1))
        yield (strips * gains).astype(np.float32), allowed.take(chosen, mode="wrap")


def fit_teacher(teacher: Teacher, parts: Sequence[Frames], steps: int, rng: Generator) -> Teacher:
    def loss(teacher: Teacher, batch: Any, _: None) -> tuple[jax.Array, None]:
        signals, allowed = batch
        return 10 * partial_cross_entropy(_logits(teacher, signals), allowed).mean(), None

    schedule = Schedule(steps, rate=3e-3, decay=0.06)
    fitted: Teacher = fit(teacher, loss, _batches(parts, rng), schedule, "teacher")
    return fitted


def predict(teacher: Teacher, signal: Array, fs: float) -> Array:
    """(frames, outputs) as probabilities. Each lead counts by how surely it shows beats nearby."""
    leads = np.array([_scaled(lead) for lead in on_grid(signal, fs)], np.float32)
    frames = leads.shape[1] // FRAME
    # Padding to a power of two leaves few lengths, so that JAX compiles few versions.
    padded = np.pad(leads, ((0, 0), (0, 2 ** leads.shape[1].bit_length() - leads.shape[1])))
    both_signs = _logits(teacher, np.concatenate([padded, -padded]))
    by_lead = np.asarray(jax.nn.softmax(both_signs))[:, :frames].reshape(2, len(leads), frames, -1)
    probabilities = by_lead.mean(axis=0)
    beat = 1 - probabilities[..., NO_BEAT]
    sure, unsure = (
        uniform_filter1d(share, round(3 * FRAME_HZ), axis=1)
        for share in (beat**4, np.abs(beat - beat**4))
    )
    weights = (np.maximum(sure, 0) / (unsure + 0.01))[..., None] ** 2 + 1e-6
    return np.asarray((weights * probabilities).sum(axis=0) / weights.sum(axis=0))
