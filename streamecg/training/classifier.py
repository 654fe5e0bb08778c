"""Makes the examples for the basis, and for the feed-forward classifier and reviser."""

import numpy as np
from numpy.random import Generator

from streamecg.io.annotations import Annotations
from streamecg.models import FeedForward, Model
from streamecg.numerics.mlsvd import st_mlsvd
from streamecg.scoring.matching import UNMATCHED, pair_beats
from streamecg.stages.batches import Batch, MarkKind, as_vectors
from streamecg.stages.classifier.feed_forward import FeedForwardLabeller
from streamecg.stages.features import BEAT_FEATURES, TIME_RANK, VIEWS
from streamecg.stages.projector import Projector
from streamecg.stages.segmenter import segment_whole
from streamecg.training.example import Example, N, S, V
from streamecg.training.fitting import Rows
from streamecg.utils.types import Array

#: The shares of beats that are kept: plainly normal ones, and other normal ones.
_PLAIN_SHARE, _NORMAL_SHARE = 0.05, 0.3


def _project(model: Model, example: Example) -> tuple[Batch, Array, Array]:
    """The projected beats, their views and their true classes. A false detection counts as N."""
    leads = example.signal.shape[1]
    marks, segments = segment_whole(model, example.signal, example.fs, flush=False)
    beats = marks["kind"] == MarkKind.BEAT
    batch, views = Projector(model, leads).open().trace(Batch(marks[beats], segments[beats]))
    reference = Annotations(example.samples, example.classes)
    pairs = pair_beats(reference, batch.marks["sample"], example.fs)
    pairs = pairs[(pairs != UNMATCHED).all(axis=1)]
    classes = np.full(len(batch.marks), N, np.int8)
    classes[pairs[:, 1]] = example.classes[pairs[:, 0]]
    return batch, views, classes


def _sampling_probabilities(projections: Array, classes: Array) -> Array:
    """How likely each beat is to be learned from. F and Q beats never are."""
    timing = projections["timing"][:, 0]
    plain = (
        (np.abs(timing["over_short_median"]) < 0.08)
        & (np.abs(timing["over_sinus"]) < 0.1)
        & (projections["morphology"]["qrs_dissimilarity"].max(axis=1) < 0.2)
    )
    normal = np.where(plain, _PLAIN_SHARE, _NORMAL_SHARE)
    return np.select([classes == N, np.isin(classes, (S, V))], [normal, 1.0])


def sample_views(model: Model, example: Example, rng: Generator) -> Array:
    """Draw (beats, views, time) for fitting the basis, with ectopic beats well represented."""
    batch, views, classes = _project(model, example)
    kept = rng.random(len(classes)) < np.where(classes == N, 0.03, 0.3)
    return np.asarray(views[kept][batch.leads["morphology"]["weight"][kept] > 0])


def fit_bases(views: Array) -> tuple[Array, Array]:
    """The view and time bases, from the ST-MLSVD of the views x time x beats tensor."""
    ranks = (VIEWS, TIME_RANK, min(VIEWS * TIME_RANK, len(views)))
    _, (view_basis, time_basis, _) = st_mlsvd(views.transpose(1, 2, 0), ranks)
    return np.ascontiguousarray(view_basis.T, "f4"), np.ascontiguousarray(time_basis.T, "f4")


def lead_rows(model: Model, example: Example, rng: Generator) -> Rows:
    """A row for each lead of each beat."""
    (_, projections), _, classes = _project(model, example)
    beat, lead = np.nonzero(projections["morphology"]["weight"])
    rows = Rows(
        as_vectors(projections)[beat, lead, :BEAT_FEATURES], classes[beat], np.ones(len(beat))
    )
    return rows.thinned(_sampling_probabilities(projections, classes)[beat], rng)


def reviser_rows(model: Model, example: Example, rng: Generator) -> Rows:
    """A row for each beat that another follows."""
    batch, _, classes = _project(model, example)
    assert isinstance(model.labeller, FeedForward)
    reviews = FeedForwardLabeller(model.labeller).reviser_inputs(batch)
    followed = np.append(~batch.marks["follows_gap"], False)[1:]
    rows = Rows(reviews, classes, np.ones(len(classes)))
    return rows.thinned(_sampling_probabilities(batch.leads, classes) * followed, rng)
