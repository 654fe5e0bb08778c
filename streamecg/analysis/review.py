"""A user's review of one recording, which is saved after each answer."""

import copy
import logging
from collections.abc import Collection

import numpy as np

from streamecg.analysis.active_learning import ActiveLearner
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.events import Relabel
from streamecg.io.annotations import MATCH_SECONDS
from streamecg.io.label_file import Answer, LabelFile
from streamecg.utils.types import Array

_log = logging.getLogger(__name__)


class Review:
    """Keeps the recording's timeline relabelled. `given` maps beat indices to the user's labels."""

    def __init__(
        self, recording: AnalyzedRecording, preference: Array, file: LabelFile | None = None
    ) -> None:
        self.recording, self._file = recording, file
        self.given = dict(recording.timeline.manual)
        self._original = copy.deepcopy(recording.timeline)
        self._learner = ActiveLearner(recording.timeline, preference)
        self.apply(file.answers if file else [])

    @property
    def changed(self) -> int:
        """How many beats differ from the model's label without having been labelled themselves."""
        differing = np.flatnonzero(self.recording.timeline.labels != self._original.model_labels)
        return len(set(differing.tolist()) - self.given.keys())

    def most_informative(self, skipped: Collection[int] = ()) -> int | None:
        return self._learner.most_informative(self.given, skipped)

    def answer(self, index: int, label: str | None) -> None:
        self.add([Answer(self.recording.timeline.beat(index).sample, label)])

    def add(self, answers: list[Answer]) -> None:
        if self._file:
            self._file.add(answers)
        self.apply(answers)

    def apply(self, answers: list[Answer]) -> None:
        """Apply answers to the timeline without saving them."""
        timeline, unmatched = self.recording.timeline, 0
        for sample, label in answers:
            if (index := timeline.nearest(sample, MATCH_SECONDS)) is None:
                unmatched += 1
                continue
            self.given.pop(index, None)
            self.given |= {index: label} if label else {}
        if unmatched:
            _log.warning("%d labels match no detected beat, so they have no effect", unmatched)
        labels, probabilities = self._learner.relabelled(self.given)
        differing = np.flatnonzero(labels != timeline.labels).tolist()
        for index in dict.fromkeys([*differing, *timeline.manual, *self.given]):
            beat, label = self._original.model_beat(index), str(labels[index])
            probability = (
                beat.probability if label == beat.label else round(float(probabilities[index]), 4)
            )
            timeline.add(Relabel(beat.sample, beat.number, label, probability, index in self.given))
