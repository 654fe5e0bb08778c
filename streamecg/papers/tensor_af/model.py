"""Classifies a short recording with boosted trees, on the paper's features and ours."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax
from sklearn.ensemble import HistGradientBoostingClassifier

from streamecg.models import Model, beat_model
from streamecg.models.archive import Format, Header, read_archive, require_known, write_archive
from streamecg.numerics.forest import Forest
from streamecg.papers.tensor_af.features import RecordingFeatures, describe, stacked
from streamecg.papers.tensor_af.hrv import without_tails
from streamecg.papers.tensor_af.similarity import SimilarityModel
from streamecg.utils.types import Array, JsonObject

FORMAT = Format(
    "streamecg-rhythm-model", 2, "classifies short recordings", beat_model.FORMAT.shipped / "short"
)
_FEATURES = "tensor-af-1"
BEAT_HZ = 300
#: In the order of the challenge's classes.
CLASS_NAMES = ("normal", "AF", "other", "noisy")
TOO_SHORT = "too short"
_RHYTHMS = CLASS_NAMES[:-1]
#: A recording under `_SHORT_SECONDS` gets a class only at a probability of `_SURE_IF_SHORT`. Any
#: class but AF also needs the probability of AF to be under `_AF_RULED_OUT`.
_SHORT_SECONDS, _SURE_IF_SHORT, _AF_RULED_OUT = 15, 0.8, 0.05
_TREES = {"max_iter": 200, "learning_rate": 0.07, "max_leaf_nodes": 12, "max_features": 0.15}


class Prediction(NamedTuple):
    rhythm: str
    probabilities: dict[str, float]
    #: For each rhythm, how like its reference beats this recording's beat is, from -1 to 1.
    similarity: dict[str, float] | None
    rate: float | None
    #: Why the recording cannot be judged, if `rhythm` is "noisy" for a cause other than noise.
    reason: str | None = None


def _inputs(similarity: SimilarityModel, described: RecordingFeatures, own: bool = False) -> Array:
    scores = similarity.scores(described.beat, own)
    hrv = without_tails(described.hrv)
    return np.hstack([scores, scores[:, 1:] - scores[:, :1], hrv, described.stage_features])


@dataclass(frozen=True, eq=False)
class RhythmModel:
    """`stages` is a copy of the beat model, so that a new default model changes no prediction."""

    stages: Model
    similarity: SimilarityModel
    forest: Forest
    training: JsonObject = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        stages: Model,
        similarity: SimilarityModel,
        own: Sequence[RecordingFeatures],
        others: RecordingFeatures,
        other_classes: Array,
        seed: int,
    ) -> Self:
        """Fit the trees to `others`, and to the recordings that `similarity` was fitted to.

        Each item of `own` describes all the recordings of `similarity`, in its order. A recording's
        similarity scores leave out its own beat.
        """
        similarity = similarity._replace(database=similarity.database.astype(np.float16))
        of_own = [_inputs(similarity, described, own=True) for described in own]
        inputs = np.vstack([*of_own, _inputs(similarity, others)])
        trees = HistGradientBoostingClassifier(**_TREES, early_stopping=False, random_state=seed)
        trees.fit(inputs, np.append(np.tile(similarity.classes, len(own)), other_classes))
        return cls(stages, similarity, Forest.of(trees))

    def probabilities(self, described: RecordingFeatures) -> Array:
        logits = [self.forest.logits(row) for row in _inputs(self.similarity, described)]
        return np.asarray(softmax(logits, axis=1))

    def predict(self, lead: Array, fs: float, streamed: str | None = None) -> Prediction:
        """`streamed` is the rhythm that the stages found in all the leads, if they can name one.

        That rhythm decides what is AF, so that the prediction never contradicts `analyze`.
        """
        one = describe(self.stages, lead[:, None], fs, BEAT_HZ)
        is_short = len(lead) < _SHORT_SECONDS * fs
        known = {None: None, "N": None, "AF": "AF"}.get(streamed, "other")
        if np.isnan(one.hrv[0]):
            certain = _named(CLASS_NAMES, np.eye(len(CLASS_NAMES))[-1])
            reason = None if known else TOO_SHORT if is_short else "too few beats"
            return Prediction(known or "noisy", certain, None, None, reason)
        described = stacked([one])
        (probabilities,) = self.probabilities(described)
        (scores,) = self.similarity.scores(described.beat)
        rate = round(60 / float(one.hrv[0]), 1)
        found = _named(CLASS_NAMES, probabilities), _named(_RHYTHMS, scores), rate
        if known:
            return Prediction(known, *found)
        if streamed:
            probabilities[CLASS_NAMES.index("AF")] = 0
            probabilities /= probabilities.sum()
        may_be_af = _AF_RULED_OUT < probabilities[CLASS_NAMES.index("AF")] < _SURE_IF_SHORT
        if is_short and (probabilities.max() < _SURE_IF_SHORT or may_be_af):
            return Prediction("noisy", *found, TOO_SHORT)
        return Prediction(CLASS_NAMES[probabilities.argmax()], *found)


def _named(names: tuple[str, ...], values: Array) -> dict[str, float]:
    return dict(zip(names, np.round(values, 3).tolist(), strict=True))


def save_rhythm_model(model: RhythmModel, path: Path) -> None:
    header = {"features": _FEATURES, "stages": model.stages.header(), "training": model.training}
    # A rhythm model measures no waves, so its stages are stored as version 2, with no delineator.
    stages = {n: a for n, a in model.stages.arrays().items() if not n.startswith("delineator")}
    arrays = stages | model.similarity._asdict() | model.forest._asdict()
    write_archive(path, FORMAT, header, arrays)


def _build(header: Header, arrays: dict[str, Array]) -> RhythmModel:
    require_known(header, "features", _FEATURES)
    similarity = SimilarityModel(*(arrays[name] for name in SimilarityModel._fields))
    forest = Forest(*(arrays[name] for name in Forest._fields))
    model = RhythmModel(
        beat_model.build(header["stages"], arrays, header["version"]),
        similarity,
        forest,
        header["training"],
    )
    nothing = describe(model.stages, np.zeros((1, 1)), BEAT_HZ, BEAT_HZ)
    # Arrays that do not fit together fail here, and not on a patient's recording.
    model.probabilities(stacked([nothing]))
    return model


def load_rhythm_model(name_or_path: str | os.PathLike[str]) -> RhythmModel:
    return read_archive(name_or_path, FORMAT, _build)
