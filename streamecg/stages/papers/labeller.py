"""The labeller of a paper's model."""

import numpy as np

from streamecg.models import Paper
from streamecg.stages.batches import Batch, MarkKind
from streamecg.stages.classifier.prediction import CLASSES, PREDICTION
from streamecg.stages.features import PROJECTION
from streamecg.stages.papers.methods import Loaded, load
from streamecg.utils.arrays import Array


def row_type(loaded: Loaded) -> np.dtype[np.void]:
    """Only the first lead's row has the paper's features, whichever leads they came from."""
    return np.dtype([("own", PROJECTION), ("paper", "<f4", loaded.features)])


class PaperLabeller:
    """It never changes its mind, so its second opinion of a beat is its first."""

    def __init__(self, paper: Paper) -> None:
        self._loaded = load(paper)
        self.input_dtype = row_type(self._loaded)
        self.memory: Array = np.zeros(CLASSES, np.float32)

    def predict(self, batch: Batch) -> tuple[Array, Array]:
        predictions = np.zeros(len(batch.marks), PREDICTION)
        # One at a time, since a matrix product's rounding depends on its size.
        for index in np.flatnonzero(batch.marks["kind"] == MarkKind.BEAT):
            logits = self._loaded.judge(batch.leads["paper"][index, 0].astype(float))
            predictions["second"][index] = self.memory
            predictions["first"][index] = self.memory[:] = logits - np.logaddexp.reduce(logits)
        return np.ascontiguousarray(batch.leads["own"]), predictions
