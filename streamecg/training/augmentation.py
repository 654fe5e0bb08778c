"""Which changes each network is trained on, and how often."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from streamecg.training import distortions, rhythms, transplants
from streamecg.training.corpus import FEWEST_BEATS, Corpus
from streamecg.training.distortions import Noise
from streamecg.training.example import Example, N

Change = Callable[[Example, Generator], Example]
_Option = TypeVar("_Option")
_VARIATIONS = {
    transplants.with_tachycardia: 0.1,
    transplants.with_late_ectopy: 0.16,
    transplants.with_slow_stretch: 0.07,
    transplants.with_atrial_runs: 0.06,
}


def _pieces(example: Example, seconds: float, rng: Generator) -> Iterator[Example]:
    """Each piece is a new stream, so that the first beats of one are well represented."""
    start = 0
    while start < len(example.signal):
        stop = start + round(seconds * example.fs * rng.uniform(0.3, 1.7))
        piece = example.between(start, stop)
        if len(piece.samples) >= FEWEST_BEATS and np.isfinite(piece.signal).all():
            yield piece
        start = stop


def _draw(chances: Mapping[_Option, float], rng: Generator) -> _Option | None:
    """One of the options, or None with the chance that they leave."""
    return [*chances, None][np.searchsorted(np.cumsum(list(chances.values())), rng.random())]


def _one_of(chances: Mapping[rhythms.Planner, float], example: Example, rng: Generator) -> Example:
    if planner := _draw(chances, rng):
        return distortions.add_hiss(rhythms.rearrange(example, planner, rng), rng)
    return example


def _apply(changes: Sequence[tuple[float, Change]], example: Example, rng: Generator) -> Example:
    for chance, change in changes:
        if rng.random() < chance and len(example.samples) > 2:
            example = change(example, rng)
    return example


def for_detector(example: Example, corpus: Corpus, rng: Generator) -> Iterator[Example]:
    noise = corpus.noise_channels
    planners: dict[rhythms.Planner, float] = {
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


def _recording_changes(noise: Sequence[Noise]) -> list[tuple[float, Change]]:
    return [
        (0.6, distortions.mix_leads),
        (0.1, distortions.move_electrodes),
        (0.25, distortions.one_lead),
        (0.65, distortions.change_speed),
        (0.2, distortions.narrow_band),
        (0.3, lambda e, rng: distortions.add_noise(e, noise, rng, loudest=0.2)),
        (0.06, distortions.change_gain),
        (0.02, distortions.clip_peaks),
        (0.04, lambda e, rng: distortions.lose_signal(e, noise, rng)),
    ]


def for_classifier(example: Example, corpus: Corpus, rng: Generator) -> Iterator[Example]:
    """The record twice over: once in its own rhythm, and once in those of other patients."""
    planners: dict[rhythms.Planner, float] = {
        rhythms.slow: 0.04,
        rhythms.crowded: 0.08,
        rhythms.runs: 0.06,
        rhythms.slow_with_runs: 0.06,
        rhythms.ventricular_tachycardia: 0.04,
    }
    changes: list[tuple[float, Change]] = [
        (0.04, distortions.tall_t_waves),
        (0.02, distortions.pacing_spikes),
        (1.0, partial(_one_of, planners)),
        *_recording_changes(corpus.noise_channels),
    ]
    for piece in _pieces(example, 400.0, rng):
        yield _apply(changes, piece, rng)

    for piece, _ in transplanted(example, corpus, rng):
        yield as_recorded(distortions.add_hiss(piece, rng), corpus, rng)


def transplanted(
    example: Example, corpus: Corpus, rng: Generator
) -> Iterator[tuple[Example, transplants.Rhythm]]:
    """Each few minutes of the record in another patient's rhythm, and that rhythm."""
    for host in _pieces(example, 300.0, rng):
        if corpus.donors and np.sum(host.classes == N) >= FEWEST_BEATS:
            rhythm = transplants.excerpt(corpus.lent_rhythms, rng)
            if vary := _draw(_VARIATIONS, rng):
                rhythm = vary(rhythm, rng)
            yield transplants.transplant(host, rhythm, corpus.donors, rng), rhythm


def as_recorded(example: Example, corpus: Corpus, rng: Generator) -> Example:
    """As other electrodes and amplifiers might have recorded it. No sample moves."""
    return _apply(_recording_changes(corpus.noise_channels), example, rng)
