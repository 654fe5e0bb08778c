"""Runs real and synthetic recordings through the stages, for the rhythm network to learn from."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamecg.io.annotations import MATCH_SECONDS
from streamecg.models import Model
from streamecg.stages.batches import MarkKind, as_vectors
from streamecg.stages.classifier import Classifier
from streamecg.stages.projector import Projector
from streamecg.stages.rhythm import network
from streamecg.stages.segmenter import segment_whole
from streamecg.training.data import rhythm_labels as labels
from streamecg.training.data.corpus import Corpus
from streamecg.training.data.example import MAYBE, Example
from streamecg.training.data.rhythm_labels import RhythmExample
from streamecg.training.synthesis import augmentation, distortions
from streamecg.training.synthesis.conduction.composition import compose_any
from streamecg.training.synthesis.conduction.parts import Parts
from streamecg.training.synthesis.distortions import log_uniform
from streamecg.utils.types import Array

#: A detection is given the rhythm of the nearest known beat, if that is this close.
_SAME_RHYTHM_SECONDS = 3.0
_MIN_BEATS = 3
#: One training copy of a long record is excerpts that add up to about this many seconds.
_SECONDS_OF_A_COPY = 400


class RhythmSequence(NamedTuple):
    """`inputs` is (detections, leads, features). `allowed` masks the possible rhythms and kinds."""

    inputs: Array
    allowed: Array


def _allowed(detections: Array, truth: RhythmExample) -> Array:
    known, fs = truth.example.samples, truth.example.fs
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, detections)
    seconds = np.abs(known[nearest] - detections) / fs
    rhythms = np.where(seconds < _SAME_RHYTHM_SECONDS, truth.rhythms[nearest], labels.ANY_RHYTHM)
    kinds = np.where(seconds < MATCH_SECONDS, truth.kinds[nearest], labels.ANY_KIND)
    described = np.maximum(np.arange(len(detections)) - network.LAG, 0)
    return np.column_stack([rhythms[described], kinds]).astype(np.uint8)


def sequence_of(model: Model, recorded: Example, truth: RhythmExample) -> RhythmSequence:
    """`recorded` is `truth.example` as some device has recorded it, with no sample moved."""
    segments = segment_whole(model, recorded.signal, recorded.fs)
    batch = Projector(model, recorded.signal.shape[1]).open().push(segments)
    is_beat = batch.marks["kind"] == MarkKind.BEAT
    shared = as_vectors(Classifier(model).open(recorded.fs).trace(batch)[1]["beat"][is_beat])
    own = as_vectors(batch.leads[is_beat])
    shared = np.broadcast_to(shared[:, None], (*own.shape[:2], shared.shape[-1]))
    inputs = np.concatenate([own[..., : network.HEAD], own[..., network.TAIL :], shared], axis=-1)
    return RhythmSequence(
        inputs.astype(np.float16), _allowed(batch.marks["sample"][is_beat], truth)
    )


def _excerpt(whole: RhythmExample, seconds: float, rng: Generator) -> RhythmExample:
    """Cut out a stretch, half of the time around a beat of an unusual rhythm or kind."""
    example, length = whole.example, round(seconds * whole.example.fs)
    is_known = whole.rhythms != labels.ANY_RHYTHM
    is_unusual = (whole.rhythms & labels.SINUS == 0) | (whole.kinds & labels.PLAIN == 0)
    wanted = is_unusual if is_unusual.any() and rng.random() < 0.5 else is_known
    around = rng.choice(example.samples[wanted]) if wanted.any() else 0
    start = int(np.clip(around - rng.integers(length), 0, max(len(example.signal) - length, 0)))
    inside = (start <= example.samples) & (example.samples < start + length)
    return RhythmExample(
        example.between(start, start + length), *(own[inside] for own in whole[1:])
    )


def _recorded(truth: RhythmExample, corpus: Corpus, rng: Generator) -> Example | None:
    example = distortions.two_leads(truth.example, rng)
    is_usable = np.sum(example.classes < MAYBE) >= _MIN_BEATS and np.isfinite(example.signal).all()
    if not (is_usable and example.qrs_sizes().all()):
        return None
    if rng.random() < 0.45:
        return augmentation.as_recorded(example, corpus, rng)
    example = distortions.one_lead(example, rng) if rng.random() < 0.25 else example
    return replace(example, fs=example.fs * rng.uniform(0.92, 1.08))


def real_sequences(
    model: Model, whole: RhythmExample, corpus: Corpus, rng: Generator
) -> Iterator[RhythmSequence]:
    """Yield one distorted copy of a recording. A long recording gives a few excerpts instead."""
    left = min(whole.example.seconds, _SECONDS_OF_A_COPY) * bool(len(whole.rhythms))
    while left > 0:
        seconds = log_uniform(rng, 12, 240) if whole.example.seconds > 120 else 120
        left, truth = left - seconds, _excerpt(whole, seconds, rng)
        if recorded := _recorded(truth, corpus, rng):
            yield sequence_of(model, recorded, truth)


def composed_sequences(model: Model, parts: Parts, rng: Generator) -> Iterator[RhythmSequence]:
    truth = compose_any(parts, rng)
    if recorded := _recorded(truth, parts.corpus, rng):
        yield sequence_of(model, recorded, truth)
