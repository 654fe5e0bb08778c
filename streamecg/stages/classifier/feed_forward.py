"""The labeller that needs no extra to train: one network for each of two opinions."""

import numpy as np

from streamecg.models import FeedForward, require_shape
from streamecg.numerics.jit import kernel
from streamecg.numerics.network import SCRATCH, Network, forward, log_softmax
from streamecg.stages.batches import Batch, Kind, as_vectors, width
from streamecg.stages.classifier.prediction import CLASSES, OPINION, REVIEW, form_opinion, link
from streamecg.stages.features import BEAT_FEATURES, PROJECTION
from streamecg.utils.arrays import Array

_WORKSPACE = np.dtype([("logits", "f4", CLASSES), ("scratch", *SCRATCH)])


@kernel
def _opine(
    workspaces: Array,
    classifier: Network,
    reviser: Network,
    marks: Array,
    projections: Array,
    vectors: Array,
    reviews: Array,
    review_vectors: Array,
    opinions: Array,
) -> int:
    """Returns the number of beats.

    `reviews[0]` is the last beat's from before, and each beat fills the next. `vectors` and
    `review_vectors` are other views of `projections` and `reviews`.
    """
    workspace, beats = workspaces[0], 0
    for i in range(len(marks)):
        if marks[i].kind != Kind.BEAT:
            continue
        review, opinion = reviews[beats + 1], opinions[i]
        form_opinion(classifier, projections[i], vectors[i], workspace, review, opinion.first)
        link(reviews[beats], review, projections[i])
        if not marks[i].follows_gap:
            forward(reviser, review_vectors[beats], workspace.scratch, opinion.second)
            log_softmax(opinion.second)
        beats += 1
    return beats


class FeedForwardLabeller:
    takes = PROJECTION

    def __init__(self, networks: FeedForward) -> None:
        require_shape("classifier", networks.classifier.shape, (BEAT_FEATURES, CLASSES))
        require_shape("reviser", networks.reviser.shape, (width(REVIEW), CLASSES))
        self._networks = networks
        self._workspace = np.zeros(1, _WORKSPACE)
        #: The reviser's inputs for the last beat, which the next one will finish.
        self.memory: Array = np.zeros(width(REVIEW), np.float32)

    def opine(self, batch: Batch) -> tuple[Array, Array]:
        """The projections, and an `OPINION` for each mark."""
        return batch.leads, self.trace(batch)[0]

    def trace(self, batch: Batch) -> tuple[Array, Array]:
        """The opinions, and the reviser's inputs for each beat. The last beat's are unfinished."""
        marks, projections = batch
        opinions = np.zeros(len(marks), OPINION)
        reviews = np.zeros(len(marks) + 1, REVIEW)
        review_vectors = as_vectors(reviews)
        review_vectors[0] = self.memory
        beats = _opine(
            self._workspace,
            *self._networks,
            marks,
            projections,
            as_vectors(projections),
            reviews,
            review_vectors,
            opinions,
        )
        self.memory[:] = review_vectors[beats]
        return opinions, review_vectors[1 : beats + 1]
