"""The classifier as an object."""

from collections import deque

import numpy as np

from streamecg.arrays import Array
from streamecg.events import RELABEL_REACH, Beat, Event, Quality, Relabel
from streamecg.models import Model, require_shape
from streamecg.stages import state
from streamecg.stages.batches import Batch, Fault, as_vectors, width
from streamecg.stages.classifier.labelling import DOUBTFUL, STATE, UNCHANGED, VERDICT, classify
from streamecg.stages.classifier.opinion import CLASSES, LABELS, REVIEW
from streamecg.stages.features import PROJECTION

_LABELS = LABELS + "Q"


class Classifier:
    """Turns one stream's features into events."""

    def __init__(self, model: Model, fs: float) -> None:
        require_shape("classifier", model.classifier.shape, (width(PROJECTION), CLASSES))
        require_shape("reviser", model.reviser.shape, (width(REVIEW), CLASSES))
        require_shape("preference", model.preference.shape, (CLASSES,))
        self._model = model
        self._fs = fs
        self._state = np.zeros(1, STATE)
        self._review = np.zeros(1, REVIEW)
        # Labels for a stream's first beats, which stay Q until a later one confirms the signal.
        self._withheld: deque[Relabel] = deque(maxlen=RELABEL_REACH)

    def push(self, batch: Batch) -> list[Event]:
        events: list[Event] = []
        for verdict in self.trace(batch)[0].tolist():
            sample, fault, number, label, probability, interval, revised, revised_chance = verdict
            if number < 0:
                reason = Fault(fault).name.lower() if fault else None
                events.append(Quality(sample, not fault, reason))
                continue
            if revised != UNCHANGED:
                last = sample - interval
                self._withheld.append(Relabel(last, number - 1, _LABELS[revised], revised_chance))
            if self._withheld and (label != DOUBTFUL or not interval):
                events += self._withheld if interval else ()
                self._withheld.clear()
            rr = interval / self._fs if interval else None
            events.append(Beat(sample, number, _LABELS[label], probability, rr))
        return events

    def trace(self, batch: Batch) -> tuple[Array, Array]:
        """The verdicts, and the reviser's inputs for each beat. The last beat's are unfinished."""
        marks, projections = batch
        verdicts = np.zeros(len(marks), VERDICT)
        reviews = np.zeros(len(marks) + 1, REVIEW)
        review_vectors, pending = as_vectors(reviews), as_vectors(self._review)
        review_vectors[0] = pending
        beats = classify(
            self._state,
            self._model.classifier,
            self._model.reviser,
            self._model.preference,
            marks,
            projections,
            as_vectors(projections),
            reviews,
            review_vectors,
            verdicts,
        )
        pending[0] = review_vectors[beats]
        return verdicts, review_vectors[1 : beats + 1]

    def snapshot(self) -> state.Snapshot:
        withheld = [[e.sample, e.number, e.label, e.probability] for e in self._withheld]
        return state.save(state=self._state, review=self._review) | {"withheld": withheld}

    def restore(self, snapshot: state.Snapshot) -> None:
        state.load(snapshot, state=self._state, review=self._review)
        self._withheld = deque((Relabel(*held) for held in snapshot["withheld"]), RELABEL_REACH)
