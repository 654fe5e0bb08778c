"""Trains the live model."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from streamecg.errors import StreamEcgError
from streamecg.models import save_model
from streamecg.models.paper import BeatContext
from streamecg.numerics.lssvm import FOLDS
from streamecg.papers.live_training import BEAT_OPTIONS, TrainingRequest, train_live_model
from streamecg.papers.vmd_lssvm import experiment, live
from streamecg.utils.types import Array

OPTIONS = BEAT_OPTIONS
#: Each class is thinned to this many beats.
MAX_BEATS = 944


def fit(
    beats: list[BeatContext], classes: Array, patients: Array, rng: Generator
) -> dict[str, Array]:
    size = live.memory_size(live.CENTRING_BEATS)
    memories = np.zeros((patients.max() + 1, size), np.float32)
    remembering = (
        beat._replace(memory=memories[at]) for beat, at in zip(beats, patients, strict=True)
    )
    rows = np.array([live.beat_features(live.ALPHA, beat) for beat in remembering])
    known = (classes := experiment.papers_classes(classes)) >= 0
    if (fewest := np.bincount(classes[known], minlength=3).min()) < FOLDS:
        raise StreamEcgError(f"the records need at least {FOLDS} beats each of N, S and V")
    own = rows[known], classes[known], patients[known]
    machine = experiment.fit_between_patients(*own, min(fewest, MAX_BEATS), rng)
    return machine.arrays() | {"settings": np.array([live.ALPHA, live.CENTRING_BEATS])}


def train(request: TrainingRequest, out: Path) -> None:
    save_model(train_live_model("vmd-lssvm", fit, request), out)
