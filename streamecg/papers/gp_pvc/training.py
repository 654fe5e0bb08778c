"""Trains the live model."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from streamecg.io.annotations import CLASSES
from streamecg.models import save_model
from streamecg.models.paper import BeatContext
from streamecg.papers.gp_pvc import experiment, live
from streamecg.papers.live_training import BEAT_OPTIONS, TrainingRequest, train_live_model
from streamecg.utils.types import Array

OPTIONS = BEAT_OPTIONS


def fit(
    beats: list[BeatContext], classes: Array, _patients: Array, rng: Generator
) -> dict[str, Array]:
    is_pvc = classes == CLASSES.index("V")
    chosen = experiment.draw_training_beats(is_pvc, rng)
    rows = np.array([live.beat_features(beats[i]) for i in chosen])
    return experiment.fit(rows, is_pvc[chosen]).arrays()


def train(request: TrainingRequest, out: Path) -> None:
    save_model(train_live_model("gp-pvc", fit, request), out)
