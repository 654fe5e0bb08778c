"""The labeller of a user's own classifier."""

import numpy as np

from streamecg.models.beat_features import SOURCES
from streamecg.models.estimator import Estimator
from streamecg.stages.batches import Batch, MarkKind, as_vectors
from streamecg.stages.classifier.prediction import CLASSES, PREDICTION
from streamecg.stages.failures import Guard
from streamecg.stages.features import PROJECTION
from streamecg.utils.types import Array

_LEAST_PROBABILITY = 1e-9
#: A projection whose every value is its own place in the vector.
_PLACES = np.arange(PROJECTION.itemsize // 4, dtype=np.float32).view(PROJECTION)[0]
_COLUMNS = [int(np.ravel(_PLACES[part][field])[at]) for part, field, at in SOURCES.values()]


def public_features(projections: Array) -> Array:
    """Turn (beats, leads) projections into rows of `BEAT_FEATURES`, weighting the leads."""
    weights = projections["morphology"]["weight"].astype(np.float64)[..., None]
    values = as_vectors(np.ascontiguousarray(projections))[..., _COLUMNS]
    return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))


class EstimatorLabeller:
    """Never revises a label. A stream's memory is its last beat's prediction."""

    input_dtype, memory_size = PROJECTION, CLASSES + 1

    def __init__(self, estimator: Estimator, guard: Guard) -> None:
        self._estimator, self._guard = estimator, guard

    def predict(self, batch: Batch, memories: Array) -> tuple[Array, Array]:
        predictions = np.zeros(len(batch.marks), PREDICTION)
        beats = np.flatnonzero(batch.marks["kind"] == MarkKind.BEAT)
        slots = batch.marks["slot"][beats].tolist()
        found = self._probabilities(public_features(batch.leads[beats]), slots)
        real = found[:, :CLASSES] + _LEAST_PROBABILITY
        found[:, :CLASSES] = np.log(real / real.sum(axis=1, keepdims=True))
        for index, slot, own in zip(beats, slots, found, strict=True):
            last = memories[slot]
            predictions[index] = own[:CLASSES], last[:CLASSES], (own[CLASSES], last[CLASSES])
            memories[slot] = own
        return batch.leads, predictions

    def _probabilities(self, rows: Array, slots: list[int]) -> Array:
        """Ask once for all, as each call is slow. After a failure, find the streams at fault."""
        found = np.ones((len(rows), CLASSES + 1))
        try:
            return self._estimator.probabilities(rows) if len(rows) else found
        except Exception:
            for index, slot in enumerate(slots):
                with self._guard(slot):
                    found[index] = self._estimator.probabilities(rows[index, None])
            return found
