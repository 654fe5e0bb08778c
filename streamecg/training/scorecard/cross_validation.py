"""The scorecard of the full recipe, on patients that a model has not seen.

The signal-state network and the classifier are trained anew for each fold. The teacher and the
detector, which take most of the time and say nothing of a stream's rhythm, are trained once on all.
"""

from collections.abc import Mapping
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
from streamecg.training.weak_labels import WeaklyLabelled
from streamecg.utils.progress import Progress

FOLD_BUDGET = TrainingBudget(signal_state=14_000, classifier=Round(5, 1, 16_000))


def held_out_sources(
    corpus: Corpus, recordings: Mapping[str, WeaklyLabelled], folds: int
) -> list[set[str]]:
    others = (list(own) for _, own in groupby(recordings, lambda name: PurePath(name).parent))
    return folds_by_patient([corpus.examples, corpus.sinus_rhythms, *others], folds)


def retrain_without(
    held_out: set[str],
    model: Model,
    corpus: Corpus,
    recordings: Mapping[str, WeaklyLabelled],
    budget: TrainingBudget,
    rng: Generator,
    track: Progress,
) -> Model:
    """A held-out patient lends no beats, rhythm, tachycardia or artefact either."""
    kept = {name: own for name, own in recordings.items() if name not in held_out}
    labelled = {name: corpus.model_labelled[name] for name in kept}
    corpus = with_model_labels(corpus.without(held_out), labelled, kept)
    judging, labelling = rng.spawn(2)
    model = with_signal_state(model, corpus, kept, budget.signal_state, judging, track)
    return with_classifier(model, corpus, kept, budget.classifier, labelling, track)


def cross_validate(
    base: Model,
    corpus: Corpus,
    recordings: Mapping[str, WeaklyLabelled],
    folds: int,
    seed: int,
    track: Progress,
) -> list[Figure]:
    rng, record_sets, found = np.random.default_rng(seed), of_training_data(), Measurement()
    shared, corpus = train_up_to_detector(base, corpus, recordings, TrainingBudget(), rng, track)
    parts = held_out_sources(corpus, recordings, folds)
    for held_out, own in zip(parts, rng.spawn(folds), strict=True):
        model = retrain_without(held_out, shared, corpus, recordings, FOLD_BUDGET, own, track)
        measure(model, record_sets.only(held_out), found, track)
    return figures_of(found, record_sets.mitdb_name)
