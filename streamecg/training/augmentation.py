"""Which changes each network is trained on, and how often."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from streamecg.training import distortions, rhythms
from streamecg.training.distortions import Noise
from streamecg.training.example import Example

Change = Callable[[Example, Generator], Example]
_FEWEST_BEATS = 20


def _pieces(example: Example, seconds: float, rng: Generator) -> Iterator[Example]:
    """Each piece is a new stream, so that the first beats of one are well represented."""
    start = 0
    while start < len(example.signal):
        stop = start + round(seconds * example.fs * rng.uniform(0.3, 1.7))
        piece = example.between(start, stop)
        if len(piece.samples) >= _FEWEST_BEATS and np.isfinite(piece.signal).all():
            yield piece
        start = stop


def _one_of(chances: dict[rhythms.Planner, float], example: Example, rng: Generator) -> Example:
    choice = np.searchsorted(np.cumsum(list(chances.values())), rng.random())
    if choice == len(chances):
        return example
    return distortions.add_hiss(rhythms.rearrange(example, list(chances)[choice], rng), rng)


def _apply(changes: Sequence[tuple[float, Change]], example: Example, rng: Generator) -> Example:
    for chance, change in changes:
        if rng.random() < chance and len(example.samples) > 2:
            example = change(example, rng)
    return example


def for_detector(example: Example, noise: Sequence[Noise], rng: Generator) -> Iterator[Example]:
    planners = {
        rhythms.fast: 0.05,
        rhythms.slow: 0.04,
        rhythms.pauses: 0.05,
        rhythms.runs: 0.04,
        rhythms.ventricular_tachycardia: 0.06,
    }
    changes: list[tuple[float, Change]] = [
        (0.4, distortions.mix_leads),
        (0.4, distortions.one_lead),
        (0.04, lambda e, rng: distortions.add_hiss(distortions.block_beats(e, rng), rng)),
        (0.1, distortions.tall_t_waves),
        (0.05, distortions.tall_p_waves),
        (0.03, distortions.pacing_spikes),
        (1.0, partial(_one_of, planners)),
        (0.7, distortions.change_speed),
        (0.2, distortions.narrow_band),
        (0.4, lambda e, rng: distortions.add_noise(e, noise, rng, loudest=0.45)),
        (0.1, distortions.change_gain),
        (0.03, distortions.clip_peaks),
        (0.07, distortions.add_artefacts),
        (0.03, lambda e, rng: distortions.only_noise(e, noise, rng)),
        (0.1, lambda e, rng: distortions.lose_signal(e, noise, rng)),
    ]
    for piece in _pieces(example, 90.0, rng):
        yield _apply(changes, piece, rng)


def for_classifier(example: Example, noise: Sequence[Noise], rng: Generator) -> Iterator[Example]:
    planners = {
        rhythms.slow: 0.04,
        rhythms.crowded: 0.08,
        rhythms.runs: 0.06,
        rhythms.slow_with_runs: 0.06,
        rhythms.ventricular_tachycardia: 0.04,
    }
    changes: list[tuple[float, Change]] = [
        (0.6, distortions.mix_leads),
        (0.25, distortions.one_lead),
        (0.04, distortions.tall_t_waves),
        (0.02, distortions.pacing_spikes),
        (1.0, partial(_one_of, planners)),
        (0.8, distortions.change_speed),
        (0.2, distortions.narrow_band),
        (0.3, lambda e, rng: distortions.add_noise(e, noise, rng, loudest=0.2)),
        (0.06, distortions.change_gain),
        (0.02, distortions.clip_peaks),
        (0.04, lambda e, rng: distortions.lose_signal(e, noise, rng)),
    ]
    for piece in _pieces(example, 400.0, rng):
        yield _apply(changes, piece, rng)
