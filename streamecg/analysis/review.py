"""A person's review of one case, which is saved answer by answer."""

import copy
import logging
from collections.abc import Collection

import numpy as np

from streamecg.analysis.active_learning import Review
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.events import Relabel
from streamecg.io.annotations import MATCH_SECONDS
from streamecg.io.label_file import Answer, LabelFile
from streamecg.utils.arrays import Array

_log = logging.getLogger(__name__)


class Session:
    """It keeps the case's timeline relabelled. `given` has the labels, by the beats' indices."""

    def __init__(
        self, case: AnalyzedRecording, preference: Array, file: LabelFile | None = None
    ) -> None:
        self.case, self._file = case, file
        self.given = dict(case.timeline.manual)
        self._original, self._review = (
            copy.deepcopy(case.timeline),
            Review(case.timeline, preference),
        )
        self.take(file.answers if file else [])

    @property
    def changed(self) -> int:
        """How many beats differ from the model's label without having been labelled themselves."""
        differing = np.flatnonzero(self.case.timeline.labels != self._original.models_labels)
        return len(set(differing.tolist()) - self.given.keys())

    def most_telling(self, skipped: Collection[int] = ()) -> int | None:
        return self._review.most_telling(self.given, skipped)

    def answer(self, index: int, label: str | None) -> None:
        self.add([Answer(self.case.timeline.beat(index).sample, label)])

    def add(self, answers: list[Answer]) -> None:
        if self._file:
            self._file.add(answers)
        self.take(answers)

    def take(self, answers: list[Answer]) -> None:
        """Apply them without saving them."""
        timeline, strays = self.case.timeline, 0
        for sample, label in answers:
            if (index := timeline.nearest(sample, MATCH_SECONDS)) is None:
                strays += 1
                continue
            self.given.pop(index, None)
            self.given |= {index: label} if label else {}
        if strays:
            _log.warning("%d labels are at no detected beat, and have no effect", strays)
        labels, chances = self._review.relabelled(self.given)
        differing = np.flatnonzero(labels != timeline.labels).tolist()
        for index in dict.fromkeys([*differing, *timeline.manual, *self.given]):
            beat, label = self._original.models_beat(index), str(labels[index])
            chance = beat.probability if label == beat.label else round(float(chances[index]), 4)
            timeline.add(Relabel(beat.sample, beat.number, label, chance, index in self.given))
