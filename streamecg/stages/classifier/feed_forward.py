"""The feed-forward labeller: one network for a beat's first label, and one to revise it."""

import numpy as np

from streamecg.models import FeedForward, require_shape
from streamecg.numerics.jit import kernel
from streamecg.numerics.network import SCRATCH, Network, forward, log_softmax
from streamecg.stages.batches import Batch, MarkKind, as_vectors, feature_count
from streamecg.stages.classifier.prediction import (
    CLASSES,
    PREDICTION,
    REVISER_FEATURES,
    link_neighbours,
    predict_beat,
)
from streamecg.stages.features import BEAT_FEATURES, PROJECTION
from streamecg.utils.types import Array

_WORKSPACE = np.dtype([("logits", "f4", CLASSES), ("scratch", *SCRATCH)])


@kernel
def _predict(
    workspaces: Array,
    classifier: Network,
    reviser: Network,
    marks: Array,
    projections: Array,
    vectors: Array,
    revisions: Array,
    revision_vectors: Array,
    predictions: Array,
) -> int:
    """Returns the number of beats.

    `revisions[0]` is the last beat's from before, and each beat fills the next. `vectors` and
    `revision_vectors` are other views of `projections` and `revisions`.
    """
    workspace, beats = workspaces[0], 0
    for i in range(len(marks)):
        if marks[i].kind != MarkKind.BEAT:
            continue
        revision, prediction = revisions[beats + 1], predictions[i]
        predict_beat(classifier, projections[i], vectors[i], workspace, revision, prediction.first)
        link_neighbours(revisions[beats], revision, projections[i])
        if not marks[i].follows_gap:
            forward(reviser, revision_vectors[beats], workspace.scratch, prediction.second)
            log_softmax(prediction.second)
        beats += 1
    return beats


class FeedForwardLabeller:
    input_dtype = PROJECTION

    def __init__(self, networks: FeedForward) -> None:
        require_shape("classifier", networks.classifier.shape, (BEAT_FEATURES, CLASSES))
        require_shape("reviser", networks.reviser.shape, (feature_count(REVISER_FEATURES), CLASSES))
        self._networks = networks
        self._workspace = np.zeros(1, _WORKSPACE)
        #: The reviser's inputs for the last beat, which the next one will finish.
        self.memory: Array = np.zeros(feature_count(REVISER_FEATURES), np.float32)

    def predict(self, batch: Batch) -> tuple[Array, Array]:
        """Return the projections, and a `PREDICTION` for each mark."""
        return batch.leads, self.trace(batch)[0]

    def trace(self, batch: Batch) -> tuple[Array, Array]:
        """Return the predictions and the reviser's inputs. The last beat's are incomplete."""
        marks, projections = batch
        predictions = np.zeros(len(marks), PREDICTION)
        revisions = np.zeros(len(marks) + 1, REVISER_FEATURES)
        revision_vectors = as_vectors(revisions)
        revision_vectors[0] = self.memory
        beats = _predict(
            self._workspace,
            *self._networks,
            marks,
            projections,
            as_vectors(projections),
            revisions,
            revision_vectors,
            predictions,
        )
        self.memory[:] = revision_vectors[beats]
        return predictions, revision_vectors[1 : beats + 1]
