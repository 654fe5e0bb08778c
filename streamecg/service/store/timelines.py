"""Reads one stored recording's timeline, whole and as it grows, or only a part of it."""

import math
from bisect import insort
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.relabelled import RelabelledTimeline
from streamecg.analysis.time_range import TimeRange
from streamecg.analysis.timeline import Timeline
from streamecg.event_dicts import from_dict
from streamecg.service.store.beat_rows import PackedEvent, Unpacked, unpack_all
from streamecg.service.store.dates import EventDates
from streamecg.service.store.event_reader import Position
from streamecg.service.store.late import Stretch
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.relabellings import Part, Relabelling
from streamecg.service.store.rows import StreamRow

#: Events are read for this long around a range, as no episode is found that long after its onset.
MARGIN_SECONDS = 600
#: At most this many events are unpacked in one go, so that other threads soon get their turn.
_EVENTS_AT_ONCE = 1000


def _batches(rows: Iterator[PackedEvent]) -> Iterator[Unpacked]:
    while batch := list(islice(rows, _EVENTS_AT_ONCE)):
        yield unpack_all(batch)


class TimelineReader:
    """One stream's timeline with its late beats and users' labels, and how far it has been read."""

    def __init__(self, stream: int, fs: float, embedding: bool = True) -> None:
        self._stream, self._embedding = stream, embedding
        self._timeline, self.dates, self._after = Timeline(fs), EventDates(fs), 0
        self._revision: tuple[int, Relabelling | None] | None = None

    def catch_up(self, store: StoreReader) -> Timeline:
        """Read the new events, or start over with a new timeline after `restore` or `relabel`."""
        revision = store.id_offset, store.relabellings.of(self._stream)
        if revision != self._revision:
            self._timeline, self.dates = Timeline(fs := self._timeline.fs), EventDates(fs)
            self._revision = None  # a read that fails part way must start over
            self._read_part(store, "sample", -math.inf, math.inf)
        else:
            self._read_events(store.packed_events(self._stream, self._after, self._embedding))
            self._add_late_data_and_labels(store, store.late.stretches(self._stream, self._after))
        self._revision, self._after = revision, store.event_ids()[1]
        return self._timeline

    def read_times(self, store: StoreReader, row: StreamRow, times: TimeRange) -> AnalyzedRecording:
        """Read only a range of time. Like `read_samples`, this needs an unused reader."""
        start, end = (time - row.began for time in times)
        self._read_part(store, "time", start - MARGIN_SECONDS, end + MARGIN_SECONDS)
        return times.cut(self.recording(store, row))

    def read_samples(
        self, store: StoreReader, row: StreamRow, first: int, end: int
    ) -> AnalyzedRecording:
        """Read only what is needed to date these samples."""
        self._read_part(store, "sample", first, end)
        return replace(self.recording(store, row), first=first, end=end)

    def _read_part(self, store: StoreReader, field: Position, low: float, high: float) -> None:
        """Read from the last event before `low` to the first one after `high`."""
        stream, relabelling = self._stream, store.relabellings.of(self._stream)
        after, before = store.place_of(stream, field, low) if low > -math.inf else (0, None)
        first, last = -math.inf if before is None else before, math.inf
        if relabelling and after < relabelling.last_event:
            self._timeline = timeline = RelabelledTimeline(
                self._timeline.fs, (relabelling.start, relabelling.stop)
            )
            superseded = store.packed_events(stream, after, False, relabelling.last_event)
            last = self._read_events(superseded, (field, high), is_superseded=True)
            self._add_parts(store.relabellings.parts(stream, first, last), timeline)
            after = relabelling.last_event
        else:  # begin with the rhythm, alarms and fault that were under way at this row
            self._timeline.extend(store.last_changes(stream, after))
        if last == math.inf:
            events = store.packed_events(stream, after, self._embedding)
            last = self._read_events(events, (field, high))
        if field == "sample":
            first, last = low, high
        stretches = store.late.stretches(stream)
        self._add_late_data_and_labels(
            store, (own for own in stretches if first <= own.stop and own.start <= last)
        )

    def _read_events(
        self,
        events: Iterator[PackedEvent],
        end: tuple[Position, float] = ("sample", math.inf),
        is_superseded: bool = False,
    ) -> float:
        """Read until just after `end`. Return the sample reached, or infinity if all was read."""
        for batch in _batches(events):
            if is_superseded:  # only the batch's dates and annotations still hold
                self.dates.extend(batch.samples, batch.times)
                references = (event for event in batch.others if event["type"] == "reference")
                self._timeline.extend(map(from_dict, references))
            else:
                self._add(batch, self._timeline)
            if max(batch.times if end[0] == "time" else batch.samples, default=-math.inf) > end[1]:
                return max(batch.samples)
        return math.inf

    def _add_parts(self, parts: Iterable[Part], timeline: RelabelledTimeline) -> None:
        reached = set[tuple[str, int]]()
        for part in parts:
            episodes = [e for e in part.episodes if (e.name, e.start) not in reached]
            reached = {(episode.name, episode.start) for episode in part.episodes}
            beats = part.beats
            if not self._embedding:
                beats = beats._replace(embedding=[None] * len(beats.numbers))
            timeline.add_part(beats, episodes, part.measured)

    def recording(self, store: StoreReader, row: StreamRow) -> AnalyzedRecording:
        """The recording as read so far. Its samples can be read while `store` is open."""
        request, clock = row.request, self.dates.clock(row.began)
        return AnalyzedRecording(
            request.stream,
            f"stream-{row.id}-{row.opened:.0f}",
            self._timeline,
            row.lead_names,
            request.unit,
            *store.span(row.id),
            partial(store.frames, row),
            utc=None if request.start is None else clock,
            server_time=clock,
            start_is_local=request.start_is_local,
            model_name=row.model_name,
            numbers=(row.id,),
            alarms=row.alarms,
        )

    def _add(self, batch: Unpacked, timeline: Timeline) -> None:
        timeline.add_beats(batch.beats)
        self.dates.extend(batch.samples, batch.times)
        for event in batch.others:
            if event.get("withdrawn"):
                self._timeline.withdraw(event["number"])
            timeline.add(from_dict(event))

    def _add_late_data_and_labels(self, store: StoreReader, stretches: Iterable[Stretch]) -> None:
        stream, timeline = self._stream, self._timeline
        relabelling = store.relabellings.of(stream)
        for stretch in stretches:
            if relabelling and stretch.last_event <= relabelling.last_event:
                self._read_events(store.packed_late_events(stream, stretch), is_superseded=True)
                if stretch.start < stretch.stop:
                    insort(timeline.late_spans, (stretch.start, stretch.stop))
                continue
            late = Timeline(timeline.fs)
            for batch in _batches(store.packed_late_events(stream, stretch)):
                self._add(batch, late)
            timeline.add_late(late, (stretch.start, stretch.stop))
        # A label's own event may be a late one, or still be on its way through the stages.
        for given in store.labels(stream):
            timeline.set_manual(given.beat["number"], given.label)
