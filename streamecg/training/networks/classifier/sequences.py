"""Whole streams of beats with their labels, which the recurrent classifier is fitted on."""

from typing import NamedTuple

import numpy as np

from streamecg.models import Model
from streamecg.stages.batches import Batch, MarkKind, as_vectors
from streamecg.stages.classifier.recurrent import MAX_DOMINANT_V, SLOW_INTERVAL
from streamecg.stages.features import NOVEL, RECURRENT_FEATURES
from streamecg.stages.projector import Projector
from streamecg.stages.segmenter import segment_whole
from streamecg.training.data.example import ALLOWED, Example, F, N, Q, S, V
from streamecg.utils.spans import runs
from streamecg.utils.types import Array

ARTEFACT, UNKNOWN = 0b1000, 0b1111
_MATCH_SECONDS = 0.15
#: A stream that opens with this many S beats shows no onset, and so cannot be told from sinus.
_MAX_OPENING = 10


class BeatSequence(NamedTuple):
    """`inputs` is (detections, leads, features). `allowed` has the outputs that are right."""

    inputs: Array
    allowed: Array


def _as_far_as_it_shows(classes: Array) -> Array:
    """Relax the labels of a stream's first ectopic beats, which have no normal beat to match."""
    normal = np.flatnonzero(classes == N)
    opening = classes[: normal[1] if len(normal) > 1 else len(classes)]
    if np.sum(opening == S) >= _MAX_OPENING:
        opening = np.where(opening == S, N, opening)
    if len(opening) > 3:
        opening = np.where(np.isin(opening, (S, V)), Q, opening)
    return np.append(opening, classes[len(opening) :]).astype(int)


def allowed_for(detections: Array, example: Example) -> Array:
    allowed = np.full(len(detections), ARTEFACT, np.uint8)
    if len(detections) and len(example.samples):
        nearest = np.searchsorted((detections[1:] + detections[:-1]) / 2, example.samples)
        found = np.abs(detections[nearest] - example.samples) <= _MATCH_SECONDS * example.fs
        allowed[nearest[found]] = ALLOWED[_as_far_as_it_shows(example.classes)[found]]
    return allowed


def project(model: Model, example: Example) -> tuple[Batch, Array, Array]:
    """Return the detections' projections and views, and the outputs that are right for each."""
    marks, segments = segment_whole(model, example.signal, example.fs)
    beats, leads = marks["kind"] == MarkKind.BEAT, example.signal.shape[1]
    batch, views = Projector(model, leads).open().trace(Batch(marks[beats], segments[beats]))
    return batch, views, allowed_for(batch.marks["sample"], example)


def with_dominant_v_open(allowed: Array, timing: Array) -> Array:
    """Allow N too for the beats of a slow V run whose shape has become the dominant one.

    They look like bundle branch block. A network that must call them V learns to count wide beats
    in its memory, and then turns to V after some hundred beats of real block.
    """
    is_open = np.zeros(len(allowed), bool)
    for first, stop in runs(allowed == ALLOWED[V]):
        is_open[first + MAX_DOMINANT_V : stop] = True
    is_open &= (timing["novelty"] < NOVEL) & (timing["interval"] > SLOW_INTERVAL)
    return np.where(is_open, ALLOWED[F], allowed)


def sequence_of(model: Model, example: Example) -> BeatSequence:
    (_, projections), _, allowed = project(model, example)
    inputs = as_vectors(projections)[..., :RECURRENT_FEATURES].astype(np.float16)
    return BeatSequence(inputs, with_dominant_v_open(allowed, projections["timing"][:, 0]))
