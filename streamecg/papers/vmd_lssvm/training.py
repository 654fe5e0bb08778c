"""Trains the live model."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from streamecg.errors import StreamEcgError
from streamecg.models import save_model
from streamecg.models.paper import BeatContext
from streamecg.numerics.lssvm import FOLDS, fit_lssvm
from streamecg.papers.live_training import BEAT_OPTIONS, TrainingRequest, train_live_model
from streamecg.papers.vmd_lssvm import experiment, live
from streamecg.utils.types import Array

OPTIONS = BEAT_OPTIONS
#: Each class is thinned to this many beats.
MAX_MEDOIDS = 944


def fit(beats: list[BeatContext], classes: Array, rng: Generator) -> dict[str, Array]:
    classes = experiment.papers_classes(classes)
    rows, classes = np.array([*map(live.beat_features, beats)])[classes >= 0], classes[classes >= 0]
    counts = np.bincount(classes, minlength=3)
    if counts.min() < FOLDS:
        raise StreamEcgError(f"the records need at least {FOLDS} beats each of N, S and V")
    chosen = experiment.balanced(rows, classes, min(counts.min(), MAX_MEDOIDS), rng)
    return fit_lssvm(rows[chosen], classes[chosen], 3, rng).arrays()


def train(request: TrainingRequest, out: Path) -> None:
    save_model(train_live_model("vmd-lssvm", fit, request), out)
