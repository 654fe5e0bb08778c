"""Trains the feed-forward model, each part on what the finished parts before it produce."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from streamecg.errors import StreamEcgError
from streamecg.models import FeedForward, Model, load_model
from streamecg.numerics.network import Network
from streamecg.stages.batches import WINDOW, feature_count
from streamecg.stages.classifier.prediction import CLASSES, REVISER_FEATURES
from streamecg.stages.features import BEAT_FEATURES, TIME_RANK, VIEWS
from streamecg.training import augmentation, classifier, detector
from streamecg.training.corpus import Corpus
from streamecg.training.example import Example
from streamecg.training.fitting import Hyperparameters, Rows, fit_network
from streamecg.training.generation import generate
from streamecg.training.grid import BAND_HZ
from streamecg.training.provenance import with_provenance

DETECTOR = Hyperparameters(classes=2, hidden=(64, 32), epochs=10, penalty=0.01)
CLASSIFIER = Hyperparameters(CLASSES, hidden=(64, 32), epochs=6, penalty=0.3)
REVISER = Hyperparameters(CLASSES, hidden=(32,), epochs=6, penalty=0.3)
#: How many distorted copies of each record a network sees; for the detector, round by round.
DETECTOR_COPIES, CLASSIFIER_COPIES, REVISER_COPIES = (1, 2, 6), 6, 2
#: Leans towards S and V, which are rare and so otherwise found less often than they are right.
PREFERENCE = (0.0, 0.4, 1.2)

_Result = TypeVar("_Result")
_Augment = Callable[[Example, Corpus, Generator], Iterator[Example]]
_Extract = Callable[[Model, Example, Generator], _Result]


def _blank(inputs: int) -> Network:
    return Network.from_layers([np.zeros((inputs, CLASSES))], [np.zeros(CLASSES)])


def _blank_model() -> Model:
    """Return an untrained model that has the shipped signal-state and AF networks."""
    return replace(
        load_model("default"),
        band_hz=BAND_HZ,
        detector=detector.threshold_detector(),
        view_basis=np.zeros((VIEWS, VIEWS), np.float32),
        time_basis=np.zeros((TIME_RANK, WINDOW), np.float32),
        labeller=FeedForward(_blank(BEAT_FEATURES), _blank(feature_count(REVISER_FEATURES))),
        preference=np.array(PREFERENCE, np.float32),
    )


class _Trainer:
    def __init__(self, corpus: Corpus, seed: int) -> None:
        self._corpus, self._rng = corpus, np.random.default_rng(seed)

    def fit_detector(self, model: Model) -> Model:
        earlier: list[Rows] = []
        for number, copies in enumerate(DETECTOR_COPIES, 1):
            title = f"detector, round {number} of {len(DETECTOR_COPIES)}"
            augment, extract = augmentation.for_detector, detector.candidate_rows
            rows = self._generate(model, augment, copies, extract, title)
            settings = DETECTOR._replace(epochs=DETECTOR.epochs * number // len(DETECTOR_COPIES))
            model = replace(model, detector=fit_network(rows + earlier, settings, self._rng, title))
            # The first round's rows come from the threshold detector, whose mistakes are its own.
            earlier = rows if number > 1 else []
        return model

    def fit_classifier(self, model: Model) -> Model:
        augment = augmentation.for_classifier
        views = np.concatenate(self._generate(model, augment, 0, classifier.sample_views, "basis"))
        if len(views) < TIME_RANK:
            raise StreamEcgError("too few beats to train on: give more or longer records")
        view_basis, time_basis = classifier.fit_bases(views)
        model = replace(model, view_basis=view_basis, time_basis=time_basis)

        rows = self._generate(model, augment, CLASSIFIER_COPIES, classifier.lead_rows, "classifier")
        first = fit_network(rows, CLASSIFIER, self._rng, "classifier")
        model = replace(model, labeller=FeedForward(first, _blank(feature_count(REVISER_FEATURES))))
        rows = self._generate(model, augment, REVISER_COPIES, classifier.reviser_rows, "reviser")
        reviser = fit_network(rows, REVISER, self._rng, "reviser")
        return replace(model, labeller=FeedForward(first, reviser))

    def _generate(
        self, model: Model, augment: _Augment, copies: int, extract: _Extract[_Result], title: str
    ) -> list[_Result]:
        """Apply `extract` to each record as it is, and to `copies` distorted copies of it."""

        def of_record(example: Example, rng: Generator) -> list[_Result]:
            pieces = (piece for _ in range(copies) for piece in augment(example, self._corpus, rng))
            return [extract(model, example, rng), *(extract(model, p, rng) for p in pieces)]

        return generate(of_record, [*self._corpus.examples.values()], self._rng, title)


def train_default(corpus: Corpus, seed: int) -> Model:
    """Train a feed-forward model. The same corpus, seed and machine give the same model."""
    trainer = _Trainer(corpus, seed)
    # Matrices this small gain nothing from BLAS threads, which would change the rounding.
    with threadpool_limits(1):
        model = trainer.fit_classifier(trainer.fit_detector(_blank_model()))
    return with_provenance(model, "beats", corpus.sources(), seed)
