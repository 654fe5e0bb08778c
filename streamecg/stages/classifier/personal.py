"""Learns from the labels that a user gives to one patient's beats."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamecg.events import LABELS, Beat, embedding_of
from streamecg.stages.classifier.embedding import STEPS, log_proba_of, parse
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.utils.types import Array

#: Only the latest this many labels are learned from, which bounds memory and time.
MAX_USER_LABELS = 128
#: A label moves the log-probabilities of beats like it until its class leads by a margin. A lone
#: label has no others to say where its reach should end, so it gets a small margin and a narrow
#: kernel. Both change in step with the number of labels, up to a dozen.
_LABEL_COUNTS, _MARGINS, _NARROWINGS = (1, 12), (4.0, 10.0), (4.0, 1.0)
#: How far a label may be off, against a variance of 1 for what is not known.
_NOISE = 0.1
#: How fast each half of the similarity fades. The slower lets a label say something of far beats.
_NEAR, _FAR = 1.25, 0.175


class UserLabel(NamedTuple):
    label: int
    embedding: bytes


def similarity(first: Array, second: Array, narrowing: float = 1.0) -> Array:
    """Compare two sets of embeddings. Their integers make it exact for any size of batch."""
    a, b = (embedding["features"].astype(np.float32) for embedding in (first, second))
    apart = ((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T) / STEPS**2
    return np.asarray((np.exp(-_NEAR * narrowing * apart) + np.exp(-_FAR * narrowing * apart)) / 2)


class PersonalModel:
    """A correction to the log-probabilities of whatever model labelled the beats.

    River's Bayesian linear regression learns it from each beat's whitened similarity to the
    labelled ones, which makes it a Gaussian process. It depends on the labels alone, so it is
    restored by replaying them, and a label is undone by leaving it out.
    """

    def __init__(self, user_labels: Mapping[int, UserLabel], preference: Array) -> None:
        # River takes a second to import, which a stream with no labels should not pay.
        from river.linear_model import BayesianLinearRegression

        latest = list(user_labels.values())[-MAX_USER_LABELS:]
        self._embedding = parse(user_label.embedding for user_label in latest)
        scores = log_proba_of(self._embedding) + preference
        rows, labels = np.arange(len(latest)), [user_label.label for user_label in latest]
        margin = np.interp(len(latest), _LABEL_COUNTS, _MARGINS)
        shifts = np.minimum(scores[rows, labels, None] - margin - scores, 0)
        shifts[rows, labels] = 0

        self._narrowing = float(np.interp(len(latest), _LABEL_COUNTS, _NARROWINGS))
        alike = similarity(self._embedding, self._embedding, self._narrowing).astype(float)
        whitened = np.linalg.cholesky(alike + 1e-4 * np.eye(len(latest)))
        weights = np.empty((len(latest), CLASSES))
        examples = [dict(enumerate(features)) for features in whitened.tolist()]
        for label in range(CLASSES):
            learner = BayesianLinearRegression(alpha=1, beta=1 / _NOISE)
            for example, shift in zip(examples, shifts[:, label], strict=True):
                learner.learn_one(example, shift)
            weights[:, label] = [learner.predict_one({row: 1.0}) for row in rows.tolist()]
        self._weights = np.linalg.solve(whitened.T, weights)

    def corrections(self, embedding: Array) -> Array:
        # Not a matrix product, whose rounding would depend on how many beats came together.
        alike = similarity(embedding, self._embedding, self._narrowing)
        return np.column_stack([(alike * weights).sum(axis=1) for weights in self._weights.T])


class UserLabels:
    """One stream's latest labels. What they teach is worked out when a beat first needs it."""

    def __init__(self, by_number: dict[int, UserLabel]) -> None:
        self.by_number = by_number
        self._model: PersonalModel | None = None

    def update(self, beat: Beat, label: str | None, basis_id: int) -> None:
        """Replace the beat's label. None and Q teach nothing, nor does another model's beat."""
        known, own = self.by_number.pop(beat.number, None), embedding_of(beat)
        if own and label and label != "Q" and parse([own])["basis_id"] == basis_id:
            self.by_number[beat.number] = UserLabel(LABELS.index(label), own)
            if len(self.by_number) > MAX_USER_LABELS:
                del self.by_number[next(iter(self.by_number))]
        if known or beat.number in self.by_number:
            self._model = None

    def corrections(self, embedding: Array, preference: Array) -> Array:
        self._model = self._model or PersonalModel(self.by_number, preference)
        return self._model.corrections(embedding)
