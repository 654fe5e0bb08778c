"""Gathers one stream's events into beats with their final labels, and episodes."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby
from numbers import Real
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np

from streamecg.analysis.episodes import LateEpisodes, overlay
from streamecg.errors import StreamEcgError
from streamecg.events import (
    KINDS,
    Alarm,
    Beat,
    BlockedP,
    Episode,
    Event,
    Intervals,
    LiveHrv,
    Quality,
    Reference,
    Relabel,
    Revision,
    Rhythm,
    Waves,
    embedding_of,
    label_event,
    set_embedding,
)
from streamecg.utils.spans import Span
from streamecg.utils.types import Array

#: Live and late samples may each show the beat at the edge between them, up to this far apart.
SAME_BEAT_SECONDS = 0.15
_BEAT_COLUMNS = (
    "_numbers",
    "_samples",
    "_intervals",
    "_probabilities",
    "_labels",
    "embedding",
    "_kinds",
)


class BeatColumns(NamedTuple):
    #: Each beat's index in the timeline that it came from, or -1 for a new one.
    origins: Array
    samples: Array
    labels: Array
    probabilities: Array
    intervals: Array


class BeatRows(NamedTuple):
    """Successive beats, as the columns of a timeline. An unknown interval is NaN."""

    numbers: Sequence[int]
    samples: Sequence[int]
    intervals: Sequence[float]
    probabilities: Sequence[float]
    labels: bytes
    embedding: Sequence[bytes | None]
    #: Indices into `KINDS`. The default is for stored rows that have no such column.
    kinds: bytes = b""


def _check_rate(fs: object) -> None:
    if not (isinstance(fs, Real) and float(fs) > 0):
        raise StreamEcgError(f"the sampling rate must be a positive number, not {fs!r:.40}")


class Timeline:
    """Beats in the order of time. Once beats expire or come late, an index is not a beat number."""

    def __init__(self, fs: float) -> None:
        _check_rate(fs)
        self.fs = fs
        #: The spans of samples that came late, to fill a hole in the stream, and are labelled.
        self.late_spans: list[Span] = []
        self.measured: list[Intervals] = []
        #: The record's own annotations, if a replay has sent them.
        self.references: list[Reference] = []
        #: How many beats a review has added, and has removed as artefact or noise.
        self.beats_added = self.beats_removed = 0
        self._episodes: list[Episode] = []
        self._late_episodes: list[LateEpisodes] = []
        self._edited_episodes: list[Episode] | None = None
        self._numbers, self._indices = array("q"), dict[int, int]()
        self._next_number: int | None = None
        #: Each beat's embedding, with the model's final log-probabilities.
        self.embedding: list[bytes | None] = []
        #: The labels that a user gave, by index, in the order given.
        self.manual: dict[int, str] = {}
        self._samples, self._intervals, self._probabilities = array("q"), array("d"), array("d")
        self._labels, self._kinds = bytearray(), bytearray()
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

    def add_beats(self, beats: BeatRows) -> None:
        """Add many beats, far faster than as events."""
        if not beats.numbers:
            return
        among_late = 0
        if self.late_spans and self._samples:
            reach = self._samples[-1] + SAME_BEAT_SECONDS * self.fs
            among_late = bisect_right(beats.samples, reach)
        for index in range(among_late):
            alone = Timeline(self.fs)
            alone.add_beats(BeatRows._make(column[index : index + 1] for column in beats))
            self._add_among_late_beats(alone.model_beat(0))
        for name, column in zip(_BEAT_COLUMNS, beats, strict=True):
            getattr(self, name).extend(column[among_late:])
        self._next_number = beats.numbers[-1] + 1

    def rows(self) -> BeatRows:
        """All the beats with the model's labels, as `add_beats` takes them."""
        return BeatRows(
            self._numbers.tolist(),
            self._samples.tolist(),
            self._intervals.tolist(),
            self._probabilities.tolist(),
            bytes(self._labels),
            self.embedding,
            bytes(self._kinds),
        )

    def add_episodes(self, episodes: Iterable[Episode]) -> None:
        """Add episodes that have ended, in the order of time."""
        self._episodes += episodes

    def add_late(self, late: "Timeline", span: Span) -> None:
        """Put in the beats and episodes of samples that have filled a hole."""
        places = [
            (bisect_left(self._samples, sample), index)
            for index, sample in enumerate(late._samples)
            if self.nearest(sample, SAME_BEAT_SECONDS) is None
        ]
        for place, run in groupby(reversed(places), itemgetter(0)):
            indices = [index for _, index in run]
            self._splice(place, 0, late, slice(indices[-1], indices[0] + 1))
        self._late_episodes.append(LateEpisodes(span, late.episodes))
        self.measured += late.measured
        self.late_spans = sorted([*self.late_spans, span])

    def withdraw(self, number: int) -> None:
        """Remove a false beat at the edge of a hole, which the late samples have disproved."""
        if (index := self.index_of(number)) is not None:
            self.manual.pop(index, None)
            self._splice(index, 1, self, slice(0))
            if index < len(self):
                self._intervals[index] = math.nan

    def edited(self, beats: "BeatColumns", episodes: list[Episode]) -> "Timeline":
        """Return a timeline with other beats and episodes. New beats get the next free numbers."""
        timeline, origins = Timeline(self.fs), beats.origins.tolist()
        unused = count(max(self._numbers, default=-1) + 1)
        timeline._numbers.extend(self._numbers[i] if i >= 0 else next(unused) for i in origins)
        timeline.embedding = [self.embedding[i] if i >= 0 else None for i in origins]
        timeline._samples.extend(beats.samples.tolist())
        timeline._intervals.extend(beats.intervals.tolist())
        timeline._probabilities.extend(beats.probabilities.tolist())
        timeline._labels.extend(beats.labels.astype("S1").tobytes())
        is_same = np.append(self.model_labels, "")[beats.origins] == beats.labels
        timeline._kinds.extend((np.array([*self._kinds, 0])[beats.origins] * is_same).tolist())
        timeline.late_spans, timeline._edited_episodes = self.late_spans, episodes
        timeline.measured, timeline.beats_added = self.measured, origins.count(-1)
        timeline.beats_removed = len(self) + timeline.beats_added - len(timeline)
        return timeline

    @property
    def is_edited(self) -> bool:
        return self._edited_episodes is not None

    def number(self, index: int) -> int:
        return self._numbers[index]

    def index_of(self, number: int) -> int | None:
        usual = number - self._numbers[0] if self._numbers else -1
        if 0 <= usual < len(self) and self._numbers[usual] == number:
            return usual
        if self.late_spans or self._edited_episodes is not None:
            known = len(self._indices)
            self._indices.update(zip(self._numbers[known:], range(known, len(self)), strict=True))
        return self._indices.get(number)

    def set_manual(self, number: int, label: str | None) -> None:
        if (index := self.index_of(number)) is not None:
            self.manual.pop(index, None)
            self.manual |= {index: label} if label else {}

    def add(self, event: Event) -> None:
        match event:
            case Beat():
                self._add_beat(event)
            case Relabel() | Revision():
                self._relabel(event)
            case Quality():
                self._switch("quality", event, event.reason)
            case Rhythm():
                self._switch("rhythm", event, None if event.rhythm == "N" else event.rhythm)
            case Alarm():
                self._switch(event.alarm, event, event.alarm if event.active else None)
            case Intervals():
                self.measured.append(event)
            case Reference():
                self.references.append(event)
            case Waves() | BlockedP() | LiveHrv():
                pass  # waves and HRV are worked out again, for the beats as edited
            case _:
                raise StreamEcgError(f"{event!r:.60} is not an event of a Monitor")

    @property
    def episodes(self) -> list[Episode]:
        if self._edited_episodes is not None:
            return self._edited_episodes
        return self._with_late(self.late_spans[0][0], 0) if self.late_spans else self._episodes

    def _with_late(self, earliest: int, first: int) -> list[Episode]:
        """Overlay the late episodes on the live ones.

        The late samples begin at `earliest`, and the live ones at `first`. Between those two, the
        signal is missing wherever no late samples have come.
        """
        gap = [Episode("quality", "missing", earliest, first)] * (earliest < first)
        slack = round(SAME_BEAT_SECONDS * self.fs)
        return overlay(gap + self._episodes, self._late_episodes, self.fs, slack)

    @property
    def samples(self) -> Array:
        return np.array(self._samples)

    @property
    def intervals(self) -> Array:
        """The seconds before each beat, or NaN."""
        return np.array(self._intervals)

    @property
    def probabilities(self) -> Array:
        return np.array(self._probabilities)

    @property
    def model_labels(self) -> Array:
        return np.frombuffer(bytes(self._labels), "S1").astype("U1")

    @property
    def labels(self) -> Array:
        labels = self.model_labels
        labels[list(self.manual)] = list(self.manual.values())
        return labels

    @property
    def kinds(self) -> Array:
        """Each beat's kind or None. A beat that a user has labelled otherwise has none."""
        kinds = np.array(KINDS, object)[np.frombuffer(bytes(self._kinds), np.uint8)]
        return np.where(self.labels == self.model_labels, kinds, np.array(None))

    def model_beat(self, index: int) -> Beat:
        """Return a beat with the model's final label, whatever the user gave it."""
        interval = self._intervals[index]
        beat = Beat(
            self._samples[index],
            self._numbers[index],
            chr(self._labels[index]),
            self._probabilities[index],
            None if math.isnan(interval) else interval,
            KINDS[self._kinds[index]],
        )
        set_embedding(beat, self.embedding[index])
        return beat

    def beat(self, index: int) -> Beat:
        beat = self.model_beat(index)
        if label := self.manual.get(index):
            return Beat(
                beat.sample, beat.number, label, 1.0, beat.rr, label_event(beat, label).kind
            )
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
        return spans_of(self.episodes, end, *names)

    def _add_beat(self, beat: Beat) -> None:
        if self._next_number not in (None, beat.number):
            raise StreamEcgError(
                f"beat {beat.number} is out of order; give all of one stream's events, in order"
            )
        self._next_number = beat.number + 1
        reach = SAME_BEAT_SECONDS * self.fs
        if self.late_spans and self._samples and beat.sample <= self._samples[-1] + reach:
            self._add_among_late_beats(beat)
            return
        self._numbers.append(beat.number)
        self._samples.append(beat.sample)
        self._intervals.append(math.nan if beat.rr is None else beat.rr)
        self._probabilities.append(beat.probability)
        self._labels.append(ord(beat.label))
        self.embedding.append(embedding_of(beat))
        self._kinds.append(KINDS.index(beat.kind))

    def _add_among_late_beats(self, beat: Beat) -> None:
        """Insert a live beat among late ones that came first, replacing its late twin if any."""
        alone, twin = Timeline.of([beat], self.fs), self.nearest(beat.sample, SAME_BEAT_SECONDS)
        if twin is not None and self._numbers[twin] > beat.number:
            self._splice(twin, 1, alone, slice(1))
        else:
            self._splice(bisect_left(self._samples, beat.sample), 0, alone, slice(1))

    def _splice(self, index: int, removed: int, other: "Timeline", part: slice) -> None:
        """Replace `removed` beats at `index` with the beats in `part` of the other timeline."""
        for name in _BEAT_COLUMNS:
            getattr(self, name)[index : index + removed] = getattr(other, name)[part]
        after = index + len(other._numbers[part])
        shift = after - index - removed
        self.manual = {at + shift * (at >= index): label for at, label in self.manual.items()}
        self._indices.clear()
        if 0 < after < len(self) and not math.isnan(self._intervals[after - 1]):
            # The next beat's interval may have spanned one that was missed.
            seconds = (self._samples[after] - self._samples[after - 1]) / self.fs
            if self._intervals[after] > seconds + SAME_BEAT_SECONDS:
                self._intervals[after] = seconds

    def _relabel(self, relabel: Relabel | Revision) -> None:
        is_manual = isinstance(relabel, Relabel) and relabel.manual
        self.set_manual(relabel.number, relabel.label if is_manual else None)
        if (index := self.index_of(relabel.number)) is not None and not is_manual:
            self._labels[index], self._kinds[index] = ord(relabel.label), KINDS.index(relabel.kind)
            self._probabilities[index] = relabel.probability
            self.embedding[index] = embedding_of(relabel) or self.embedding[index]

    def _switch(self, subject: str, event: Event, name: str | None) -> None:
        """End the ongoing episode of `subject`, and begin a new one if there is a `name`."""
        if last := self._ongoing.pop(subject, None):
            last.end = event.sample
        if name:
            self._ongoing[subject] = Episode(event.type, name, event.sample)
            self._episodes.append(self._ongoing[subject])


def spans_of(episodes: Iterable[Episode], end: int, *names: str) -> Array:
    chosen = (e for e in episodes if e.name in names or e.type in names)
    rows = [(e.start, max(end, e.start) if e.end is None else e.end) for e in chosen]
    return np.array(rows, np.int64).reshape(-1, 2)


def inside(spans: Array, samples: Array) -> Array:
    """Tell which samples lie within any of the sorted, disjoint rows of (start, end)."""
    starts, ends = spans.T
    return np.asarray(
        np.searchsorted(starts, samples, "right") > np.searchsorted(ends, samples, "right")
    )


def crosses(spans: Array, starts: Array, ends: Array) -> Array:
    """Tell which stretches overlap any of the sorted, disjoint rows of (start, end)."""
    return np.asarray(
        np.searchsorted(spans[:, 0], ends) > np.searchsorted(spans[:, 1], starts, "right")
    )
