"""The scorecard of the full training, on patients that a model has not seen.

The signal-state network and the classifier are trained anew for each fold. The teacher and the
detector, which take most of the time and say nothing of a stream's rhythm, are trained once on all.
"""

from itertools import groupby
from pathlib import PurePath

import numpy as np
from numpy.random import Generator

from streamecg.models import Model
from streamecg.training.corpus import Corpus
from streamecg.training.neural.full_model import (
    Round,
    TrainingBudget,
    train_up_to_detector,
    with_classifier,
    with_signal_state,
)
from streamecg.training.neural.self_training import with_model_labels
from streamecg.training.scorecard.figures import Figure, figures_of
from streamecg.training.scorecard.measurement import Measurement, measure
from streamecg.training.scorecard.records import of_training_data
from streamecg.training.validation import folds_by_patient

FOLD_BUDGET = TrainingBudget(signal_state=14_000, classifier=Round(5, 1, 16_000))


def held_out_sources(corpus: Corpus, folds: int) -> list[set[str]]:
    others = (
        list(own) for _, own in groupby(corpus.weakly_labelled, lambda name: PurePath(name).parent)
    )
    return folds_by_patient([corpus.examples, corpus.sinus_rhythms, *others], folds)


def retrain_without(
    held_out: set[str], model: Model, corpus: Corpus, budget: TrainingBudget, rng: Generator
) -> Model:
    """Retrain without these patients' beats, rhythms, tachycardias and artefact."""
    corpus = corpus.without(held_out)
    labelled = {name: corpus.model_labelled[name] for name in corpus.weakly_labelled}
    corpus = with_model_labels(corpus, labelled)
    state_rng, classifier_rng = rng.spawn(2)
    model = with_signal_state(model, corpus, budget.signal_state, state_rng)
    return with_classifier(model, corpus, budget.classifier, classifier_rng)


def cross_validate_full(base: Model, corpus: Corpus, folds: int, seed: int) -> list[Figure]:
    rng, record_sets, found = np.random.default_rng(seed), of_training_data(), Measurement()
    shared, corpus = train_up_to_detector(base, corpus, TrainingBudget(), rng)
    parts = held_out_sources(corpus, folds)
    for held_out, own in zip(parts, rng.spawn(folds), strict=True):
        model = retrain_without(held_out, shared, corpus, FOLD_BUDGET, own)
        measure(model, record_sets.only(held_out), found)
    return figures_of(found, record_sets.mitdb_name)
