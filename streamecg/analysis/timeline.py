"""Gathers one stream's events into beats with their final labels, and episodes."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.events import (
    Alarm,
    Beat,
    Event,
    Quality,
    Relabel,
    Rhythm,
    embedding_of,
    set_embedding,
)
from streamecg.utils.types import Array


@dataclass(slots=True)
class Episode:
    """A rhythm, alarm or fault. `type` is that of its event, and `end` is None while it lasts."""

    type: str
    name: str
    start: int
    end: int | None = None


class Timeline:
    """A beat's index equals its number, unless retention has deleted the first beats."""

    def __init__(self, fs: float) -> None:
        if not fs > 0:
            raise StreamEcgError(f"the sampling rate must be a positive number, not {fs!r:.40}")
        self.fs, self.first_number = fs, 0
        self.episodes: list[Episode] = []
        #: Each beat's embedding, with the model's final log-probabilities.
        self.embedding: list[bytes | None] = []
        #: The labels that a user gave, by index, in the order given.
        self.manual: dict[int, str] = {}
        self._samples, self._intervals, self._probabilities = array("q"), array("d"), array("d")
        self._labels = bytearray()
        self._ongoing: dict[str, Episode] = {}

    @classmethod
    def of(cls, events: Iterable[Event], fs: float) -> Self:
        timeline = cls(fs)
        timeline.extend(events)
        return timeline

    def __len__(self) -> int:
        return len(self._samples)

    def extend(self, events: Iterable[Event]) -> None:
        for event in events:
            self.add(event)

    def set_manual(self, number: int, label: str | None) -> None:
        if 0 <= (index := number - self.first_number) < len(self):
            self.manual.pop(index, None)
            self.manual |= {index: label} if label else {}

    def add(self, event: Event) -> None:
        match event:
            case Beat():
                self._add_beat(event)
            case Relabel():
                self._relabel(event)
            case Quality():
                self._switch("quality", event, event.reason)
            case Rhythm():
                self._switch("rhythm", event, None if event.rhythm == "N" else event.rhythm)
            case Alarm():
                self._switch(event.alarm, event, event.alarm if event.active else None)
            case _:
                raise StreamEcgError(f"{event!r:.60} is not an event of a Monitor")

    @property
    def samples(self) -> Array:
        return np.array(self._samples)

    @property
    def intervals(self) -> Array:
        """The seconds before each beat, or NaN."""
        return np.array(self._intervals)

    @property
    def model_labels(self) -> Array:
        return np.frombuffer(bytes(self._labels), "S1").astype("U1")

    @property
    def labels(self) -> Array:
        labels = self.model_labels
        labels[list(self.manual)] = list(self.manual.values())
        return labels

    def model_beat(self, index: int) -> Beat:
        """Return a beat with the model's final label, whatever the user gave it."""
        interval = self._intervals[index]
        beat = Beat(
            self._samples[index],
            self.first_number + index,
            chr(self._labels[index]),
            self._probabilities[index],
            None if math.isnan(interval) else interval,
        )
        set_embedding(beat, self.embedding[index])
        return beat

    def beat(self, index: int) -> Beat:
        beat = self.model_beat(index)
        if label := self.manual.get(index):
            return Beat(beat.sample, beat.number, label, 1.0, beat.rr)
        return beat

    def nearest(self, sample: int, reach: float) -> int | None:
        """The index of the beat that is closest to `sample`, if within `reach` seconds."""
        after = bisect_left(self._samples, sample)
        around = range(max(after - 1, 0), min(after + 1, len(self)))
        close = (i for i in around if abs(self._samples[i] - sample) <= reach * self.fs)
        return min(close, key=lambda index: abs(self._samples[index] - sample), default=None)

    def between(self, start: int, stop: int) -> range:
        """The indices of the beats from sample `start` up to `stop`."""
        return range(bisect_left(self._samples, start), bisect_left(self._samples, stop))

    def beats(self) -> Iterator[Beat]:
        return map(self.beat, range(len(self)))

    def spans(self, end: int, *names: str) -> Array:
        """Rows of (start, end) for the episodes of these names or types, which stop at `end`."""
        chosen = (e for e in self.episodes if e.name in names or e.type in names)
        rows = [(e.start, max(end, e.start) if e.end is None else e.end) for e in chosen]
        return np.array(rows, np.int64).reshape(-1, 2)

    def _add_beat(self, beat: Beat) -> None:
        if not self._samples:
            self.first_number = beat.number
        elif beat.number != self.first_number + len(self):
            raise StreamEcgError(
                f"beat {beat.number} is out of order; give all of one stream's events, in order"
            )
        self._samples.append(beat.sample)
        self._intervals.append(math.nan if beat.rr is None else beat.rr)
        self._probabilities.append(beat.probability)
        self._labels.append(ord(beat.label))
        self.embedding.append(embedding_of(beat))

    def _relabel(self, relabel: Relabel) -> None:
        self.set_manual(relabel.number, relabel.label if relabel.manual else None)
        if 0 <= (index := relabel.number - self.first_number) < len(self) and not relabel.manual:
            self._labels[index] = ord(relabel.label)
            self._probabilities[index] = relabel.probability
            self.embedding[index] = embedding_of(relabel) or self.embedding[index]

    def _switch(self, subject: str, event: Event, name: str | None) -> None:
        if last := self._ongoing.pop(subject, None):
            last.end = event.sample
        if name:
            self._ongoing[subject] = Episode(event.type, name, event.sample)
            self.episodes.append(self._ongoing[subject])


def inside(spans: Array, samples: Array) -> Array:
    """Tell which samples lie within any of the sorted, disjoint rows of (start, end)."""
    starts, ends = spans.T
    return np.asarray(
        np.searchsorted(starts, samples, "right") > np.searchsorted(ends, samples, "right")
    )
