"""Chooses the augmentations that each network is trained on, and how often each is applied."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from streamecg.training.data.corpus import Corpus
from streamecg.training.data.example import Example, N, Noise, RrSeries, S, V
from streamecg.training.synthesis import (
    artefacts,
    distortions,
    ectopy,
    rr_series,
    sinus,
    spliced_rhythms,
)
from streamecg.training.synthesis.asystole import with_asystole
from streamecg.training.synthesis.distortions import log_uniform
from streamecg.training.synthesis.rhythm_transfer import transplant

Change = Callable[[Example, Generator], Example]
_Option = TypeVar("_Option")
_MIN_BEATS_PER_PIECE = 5
_SINUS_SHARE = 0.27
_VARIATIONS = {
    rr_series.with_tachycardia: 0.1,
    rr_series.with_late_ectopy: 0.12,
    rr_series.with_slow_stretch: 0.07,
    rr_series.with_atrial_runs: 0.06,
    rr_series.with_ventricular_tachycardia: 0.11,
    rr_series.with_idioventricular_rhythm: 0.05,
}
_SINUS_VARIATIONS = {
    sinus.with_ectopic_beats: 0.3,
    rr_series.with_tachycardia: 0.06,
    rr_series.with_ventricular_tachycardia: 0.04,
}


def _pieces(example: Example, seconds: float, rng: Generator) -> Iterator[Example]:
    """Cut a record into new streams, so that a stream's first beats are well represented."""
    start = 0
    while start < len(example.signal):
        length = seconds * rng.uniform(0.3, 1.7) if rng.random() < 0.5 else log_uniform(rng, 10, 60)
        stop = start + round(length * example.fs)
        piece = distortions.two_leads(example.between(start, stop), rng)
        whole = len(piece.samples) >= _MIN_BEATS_PER_PIECE and np.isfinite(piece.signal).all()
        if whole and piece.qrs_sizes().all():
            yield piece
        start = stop


def _draw(probabilities: Mapping[_Option, float], rng: Generator) -> _Option | None:
    """Draw one option by its probability, or None with the probability that is left."""
    return [*probabilities, None][
        np.searchsorted(np.cumsum(list(probabilities.values())), rng.random())
    ]


def _one_of(
    probabilities: Mapping[spliced_rhythms.Planner, float], example: Example, rng: Generator
) -> Example:
    if (planner := _draw(probabilities, rng)) and example.is_fully_labelled:
        return distortions.add_hiss(spliced_rhythms.rearrange(example, planner, rng), rng)
    return example


def _apply(changes: Sequence[tuple[float, Change]], example: Example, rng: Generator) -> Example:
    for probability, change in changes:
        if rng.random() < probability and len(example.samples) > 2:
            example = change(example, rng)
    return example


def _with_real_ectopy(corpus: Corpus, example: Example, rng: Generator) -> Example:
    for kind in [[S], [V], [S, V]][rng.integers(3)]:
        if donors := corpus.donors_of_single_beats[kind]:
            donor = donors[int(rng.integers(len(donors)))]
            count = 1 + rng.poisson(len(example.samples) * log_uniform(rng, 0.01, 0.15))
            # Aberrant conduction changes an S beat's QRS by any amount.
            foreign = rng.random() * (rng.random() < 0.15)
            example = ectopy.place_ectopic_beats(example, donor, kind, count, rng, foreign)
    return example


def _with_real_tachycardia(corpus: Corpus, example: Example, rng: Generator) -> Example:
    if not corpus.tachycardias:
        return example
    tachycardia = corpus.tachycardias[int(rng.integers(len(corpus.tachycardias)))]
    return ectopy.graft_tachycardia(example, tachycardia, rng)


def for_detector(example: Example, corpus: Corpus, rng: Generator) -> Iterator[Example]:
    noise = corpus.noise_channels
    planners: dict[spliced_rhythms.Planner, float] = {
        spliced_rhythms.fast: 0.05,
        spliced_rhythms.slow: 0.04,
        spliced_rhythms.pauses: 0.05,
        spliced_rhythms.runs: 0.04,
        spliced_rhythms.ventricular_tachycardia: 0.06,
    }
    changes: list[tuple[float, Change]] = [
        (0.4, distortions.mix_leads),
        (0.5, distortions.one_lead),
        (0.15, partial(_with_real_ectopy, corpus)),
        (0.05, partial(_with_real_tachycardia, corpus)),
        (0.03, lambda e, rng: distortions.add_hiss(distortions.block_beats(e, rng), rng)),
        (0.1, distortions.tall_t_waves),
        (0.05, distortions.tall_p_waves),
        (0.03, distortions.pacing_spikes),
        (1.0, partial(_one_of, planners)),
        (0.04, distortions.stretch_waves),
        (0.06, lambda e, rng: distortions.add_hiss(with_asystole(e, rng), rng)),
        (0.15, distortions.breathe),
        (0.7, distortions.change_speed),
        (0.35, lambda e, rng: artefacts.add_noise(e, noise, rng, loudest=0.45)),
        (0.35, lambda e, rng: artefacts.add_movement(e, noise, rng, loudest=0.9)),
        (0.2, distortions.narrow_band),
        (0.1, distortions.lower_rate),
        (0.08, distortions.change_gain),
        (0.03, distortions.clip_peaks),
        (0.07, artefacts.add_pops),
        (0.02, artefacts.overload),
        (0.07, lambda e, rng: artefacts.add_junk_lead(e, noise, rng)),
        (0.04, lambda e, rng: artefacts.only_noise(e, noise, rng)),
        (0.06, lambda e, rng: artefacts.lose_signal(e, noise, rng)),
    ]
    for piece in _pieces(example, 90.0, rng):
        if rng.random() < 0.35 and _can_host(piece, corpus):
            piece = _transplanted(piece, corpus, rng)[0]
        yield _apply(changes, piece, rng)


def _recording_changes(noise: Sequence[Noise]) -> list[tuple[float, Change]]:
    return [
        (0.6, distortions.mix_leads),
        (0.1, distortions.move_electrodes),
        (0.25, distortions.one_lead),
        (0.15, distortions.breathe),
        (0.65, distortions.change_speed),
        (0.25, lambda e, rng: artefacts.add_noise(e, noise, rng, loudest=0.22)),
        (0.3, lambda e, rng: artefacts.add_movement(e, noise, rng, loudest=0.7)),
        (0.2, distortions.narrow_band),
        (0.06, distortions.change_gain),
        (0.02, distortions.clip_peaks),
        (0.03, artefacts.add_pops),
        (0.03, lambda e, rng: artefacts.add_junk_lead(e, noise, rng)),
        (0.04, lambda e, rng: artefacts.lose_signal(e, noise, rng)),
    ]


def as_recorded(example: Example, corpus: Corpus, rng: Generator) -> Example:
    """Distort a signal as other electrodes and amplifiers would. No sample moves."""
    return _apply(_recording_changes(corpus.noise_channels), example, rng)


def in_own_rhythm(example: Example, corpus: Corpus, rng: Generator) -> Iterator[Example]:
    planners: dict[spliced_rhythms.Planner, float] = {
        spliced_rhythms.slow: 0.04,
        spliced_rhythms.crowded: 0.08,
        spliced_rhythms.runs: 0.06,
        spliced_rhythms.slow_with_runs: 0.06,
        spliced_rhythms.ventricular_tachycardia: 0.04,
    }
    changes: list[tuple[float, Change]] = [
        (0.04, distortions.tall_t_waves),
        (0.02, distortions.pacing_spikes),
        (1.0, partial(_one_of, planners)),
        (0.1 if example.is_fully_labelled else 0.5, partial(_with_real_ectopy, corpus)),
        (0.04, partial(_with_real_tachycardia, corpus)),
        (0.15, distortions.end_within_qrs),
    ]
    for piece in _pieces(example, 400.0, rng):
        yield as_recorded(_apply(changes, piece, rng), corpus, rng)


def _can_host(example: Example, corpus: Corpus) -> bool:
    return bool(corpus.donors and np.sum(example.classes == N) >= _MIN_BEATS_PER_PIECE)


def _transplanted(host: Example, corpus: Corpus, rng: Generator) -> tuple[Example, RrSeries]:
    count = round(np.clip(len(host.samples) * log_uniform(rng, 1, 4), 20, 400))
    if rng.random() < _SINUS_SHARE:
        rhythm = sinus.sinus_rhythm([*corpus.sinus_rhythms.values()], max(count, 100), rng)
        vary = _draw(_SINUS_VARIATIONS, rng)
    else:
        rhythm = rr_series.excerpt(corpus.transferable_rhythms, count, rng)
        vary = _draw(_VARIATIONS, rng)
    rhythm = vary(rhythm, rng) if vary else rhythm
    return distortions.add_hiss(transplant(host, rhythm, corpus.donors, rng), rng), rhythm


def transplanted(
    example: Example, corpus: Corpus, rng: Generator
) -> Iterator[tuple[Example, RrSeries]]:
    """Each piece of the record in another patient's rhythm, and that rhythm."""
    for host in _pieces(example, 300.0, rng):
        if _can_host(host, corpus):
            piece, rhythm = _transplanted(host, corpus, rng)
            yield as_recorded(piece, corpus, rng), rhythm


def for_classifier(example: Example, corpus: Corpus, rng: Generator) -> Iterator[Example]:
    """Yield the record in pieces twice: in its own rhythm, and in those of other patients."""
    yield from in_own_rhythm(example, corpus, rng)
    yield from (piece for piece, _ in transplanted(example, corpus, rng))


def for_signal_state(example: Example, corpus: Corpus, rng: Generator) -> Iterator[Example]:
    """Yield single leads without noise. That is added later, when it can decide the label."""
    planners: dict[spliced_rhythms.Planner, float] = {
        spliced_rhythms.fast: 0.15,
        spliced_rhythms.slow: 0.1,
        spliced_rhythms.ventricular_tachycardia: 0.15,
    }
    changes: list[tuple[float, Change]] = [
        (0.5, distortions.mix_leads),
        (1.0, distortions.one_lead),
        # Without these, a narrow QRS with a flat T wave is taken for a spike in a standstill.
        (0.2, distortions.spike_like_beats),
        (0.1, distortions.tall_t_waves),
        (0.1, distortions.tall_p_waves),
        (0.05, distortions.pacing_spikes),
        (1.0, partial(_one_of, planners)),
        (0.08, distortions.stretch_waves),
        (0.2, distortions.narrow_band),
        (0.05, distortions.clip_peaks),
    ]
    for piece in _pieces(example, 90.0, rng):
        if rng.random() < 0.5 and _can_host(piece, corpus):
            piece = _transplanted(piece, corpus, rng)[0]
        yield _apply(changes, piece, rng)
