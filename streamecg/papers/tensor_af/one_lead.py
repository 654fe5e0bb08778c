"""The paper's experiment on the 2017 challenge, and the model that `streamecg rhythm` runs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.metrics import f1_score

from streamecg.datasets.cinc2017 import CLASSES, Split
from streamecg.datasets.sources import open_recording
from streamecg.models import Model
from streamecg.papers.beats import accuracy
from streamecg.papers.comparison import Figures, Row
from streamecg.papers.tensor_af.features import RecordingFeatures, describe, stacked
from streamecg.papers.tensor_af.model import BEAT_HZ, RhythmModel
from streamecg.papers.tensor_af.similarity import SINGLE_LEAD_WEIGHTS, SimilarityModel, choose_ranks
from streamecg.papers.tensor_af.svm import fitted_machines
from streamecg.training.data.record_sets import RecordSets
from streamecg.training.provenance import provenance
from streamecg.utils.parallel import parallel_map
from streamecg.utils.progress import track
from streamecg.utils.types import Array

_NOISY = CLASSES.index("~")
_FOLDS, _MAX_RANK = 10, 30
_EXCERPT_SECONDS = 10
_TITLES = {"hrv": "HRV", "svd": "SVD", "both": "SVD + HRV"}
_PUBLISHED = {
    "hrv": (77.67, 0.853, 0.760, 0.585, 0.732),
    "svd": (70.02, 0.813, 0.570, 0.396, 0.593),
    "both": (80.22, 0.866, 0.796, 0.647, 0.770),
}


class Part(NamedTuple):
    described: RecordingFeatures
    classes: Array

    def at(self, chosen: Array) -> "Part":
        return Part(
            RecordingFeatures(*(part[chosen] for part in self.described)), self.classes[chosen]
        )

    @property
    def clear(self) -> "Part":
        return self.at(self.classes != _NOISY)


def _read(stages: Model, sources: Mapping[str, int], title: str, seconds: float = math.inf) -> Part:
    """Compute the features of the middle `seconds` of each recording."""

    def described(source: str) -> RecordingFeatures:
        recording = open_recording(source)
        signal = recording.read()
        margin = int(max(len(signal) - seconds * recording.fs, 0) / 2)
        return describe(stages, signal[margin : len(signal) - margin], recording.fs, BEAT_HZ)

    each = track(parallel_map(described, sources), title, len(sources))
    return Part(stacked(each), np.array(list(sources.values())))


def _fit(stages: Model, split: Split, seed: int) -> tuple[RhythmModel, Part]:
    """Return the model and the training set. The trees also learn from excerpts of 10 s."""
    modelled = _read(stages, split.model, "model set")
    training = _read(stages, split.training, "training set")
    excerpts = _read(stages, split.model, "excerpts", _EXCERPT_SECONDS)
    (own, classes), rng = modelled.clear, np.random.default_rng(seed)
    ranks = choose_ranks(own.beat, classes, SINGLE_LEAD_WEIGHTS, _FOLDS, _MAX_RANK, rng)
    similarity = SimilarityModel.fit(own.beat, classes.astype(np.int8), ranks, SINGLE_LEAD_WEIGHTS)
    parts = [*(part.at(part.classes == _NOISY) for part in (modelled, excerpts)), training]
    others = RecordingFeatures(
        *map(np.concatenate, zip(*(p.described for p in parts), strict=True))
    )
    other_classes = np.concatenate([part.classes for part in parts])
    both = own, excerpts.clear.described
    return RhythmModel.fit(stages, similarity, both, others, other_classes, seed), training


def train(stages: Model, split: Split, seed: int) -> RhythmModel:
    sets = RecordSets(hand_held=split.model | split.training)
    return replace(_fit(stages, split, seed)[0], training=provenance(sets, seed))


def _figures(truth: Array, predicted: Array) -> Figures:
    scores = f1_score(truth, predicted, labels=range(_NOISY), average=None).round(3).tolist()
    by_class = dict(zip(("f1_normal", "f1_af", "f1_other"), scores, strict=True))
    return {"acc": accuracy(truth, predicted), **by_class, "f1": round(float(np.mean(scores)), 3)}


def experiment(stages: Model, split: Split, seed: int) -> tuple[list[Row], str]:
    """Run the experiment, and return its rows and a note."""
    model, training = _fit(stages, split, seed)
    everything = _read(stages, split.test, "test set")
    test, truth = everything.clear

    machines = fitted_machines(model.similarity, *training.clear, test)
    rows = [
        Row(name, _TITLES[name], _figures(truth, machine.predict(features)), _PUBLISHED[name])
        for name, machine, features in track(machines, "support vector machines", len(_TITLES))
    ]
    extended = _figures(truth, model.probabilities(test)[:, :_NOISY].argmax(axis=1))
    rows.append(Row("extended", "with our labels and quality", extended))
    noisy = _figures(everything.classes, model.probabilities(everything.described).argmax(axis=1))
    rows.append(Row("with_noisy", "  and the noisy class too", noisy))
    rank = model.similarity.database.shape[1]
    return rows, f"One lead: cross-validation chose rank {rank}; the paper's chose 22."
