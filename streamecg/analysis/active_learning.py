"""Which of a recording's beats a person should label, and what their labels make of the rest."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import softmax

from streamecg.analysis.timeline import Timeline
from streamecg.events import LABELS
from streamecg.stages.classifier import embedding
from streamecg.stages.classifier.personal import Lesson, PersonalModel, likeness
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.utils.arrays import Array

#: A beat is chosen from this many doubtful ones, for what it would say about this many others.
_CANDIDATES, _WITNESSES = 300, 4000
#: A model is surer than it should be of a patient that it is wrong about.
_HUMILITY = 0.8
#: How much a candidate's own doubt counts, and how quickly doubt fades near a labelled beat.
_OWN_DOUBT, _FADING = 0.8, 1.4
_LABEL_NOISE = 0.3
_BEATS_AT_ONCE = 8192


class Review:
    """A timeline as it is now, under labels that are given by the beats' indices."""

    def __init__(self, timeline: Timeline, preference: Array) -> None:
        self._labels, self._preference, self._count = (
            timeline.models_labels,
            preference,
            len(timeline),
        )
        self._traits = embedding.parse(timeline.traits)
        # Beats in noise stay Q. Those from before a change of model cannot be compared.
        tags = self._traits["tag"]
        self._open = (tags == tags[-1:]) & (tags > 0) & (self._labels != "Q")
        self._opinions = embedding.opinions_of(self._traits)

    def most_telling(self, given: Mapping[int, str], skipped: Collection[int] = ()) -> int | None:
        """The beat whose label should settle most doubt about the others, if any is left."""
        rng, unasked = np.random.default_rng(0), self._open.copy()
        unasked[[*given, *skipped]] = False
        if not unasked.any():
            return None
        # Drawn by the model's own doubt, so that they are the same whatever has been answered.
        first_doubt = self._doubt(self._opinions) + 1e-3
        order = np.argsort(-np.log(first_doubt) - rng.gumbel(size=self._count))
        witnesses = order[unasked[order]][:_WITNESSES]
        own = self._traits[witnesses]

        doubt = self._doubt(self._corrected(given, witnesses))
        if asked := [*given, *skipped]:
            known = self._traits[asked]
            alike = likeness(known, own)
            within = likeness(known, known) + _LABEL_NOISE * np.eye(len(asked))
            unexplained = 1 - (alike * np.linalg.solve(within, alike)).sum(axis=0)
            doubt *= np.maximum(unexplained, 1e-3) ** _FADING
        reach = likeness(own[:_CANDIDATES], own) ** 2 @ doubt
        return int(witnesses[np.argmax(reach * doubt[:_CANDIDATES] ** _OWN_DOUBT)])

    def relabelled(self, given: Mapping[int, str]) -> tuple[Array, Array]:
        """Each beat's label, and its chance. Only a correction that changes the choice counts, so
        that with no labels every beat stays as the stream had it."""
        everything = np.arange(self._count)
        corrected = self._corrected(given, everything)
        before, after = ((o + self._preference).argmax(axis=1) for o in (self._opinions, corrected))
        changed = self._open & (before != after)
        labels = self._labels.copy()
        labels[changed] = np.array(list(LABELS))[after[changed]]
        labels[list(given)] = list(given.values())
        return labels, np.exp(corrected[everything, after] - np.logaddexp.reduce(corrected, axis=1))

    def _corrected(self, given: Mapping[int, str], chosen: Array) -> Array:
        lessons = {
            index: Lesson(LABELS.index(label), self._traits[index].tobytes())
            for index, label in given.items()
            if LABELS.index(label) < CLASSES
            and self._traits["tag"][index] == self._traits["tag"][-1]
        }
        if not lessons:
            return np.asarray(self._opinions[chosen])
        personal = PersonalModel(lessons, self._preference)
        parts = np.split(self._traits[chosen], range(_BEATS_AT_ONCE, len(chosen), _BEATS_AT_ONCE))
        return np.asarray(
            self._opinions[chosen] + np.vstack([personal.corrections(p) for p in parts])
        )

    def _doubt(self, opinions: Array) -> Array:
        return np.asarray(
            1 - softmax(_HUMILITY * (opinions + self._preference), axis=1).max(axis=1)
        )
