"""A stretch of late samples, which the stages label as a stream of its own.

The stretch's events are stored all at once when it ends. After a crash the stretch is simply
labelled again, so it needs no log or snapshot in the store.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

from streamecg.alarm_limits import LETHAL
from streamecg.analysis.episodes import cut_to, end_of
from streamecg.analysis.timeline import Timeline
from streamecg.event_dicts import EventDict, add_utc, from_dict, shifted, to_stored_dict
from streamecg.events import Beat, Episode, Event, Quality, Relabel, embedding_of, set_embedding
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.clock import SenderClock
from streamecg.service.engine.memory_stream import MemoryStream
from streamecg.service.engine.state import StreamSnapshot
from streamecg.service.hub.edge_episodes import EdgeEpisodes, change
from streamecg.service.hub.hole_edges import settle
from streamecg.service.store.late import Stretch
from streamecg.service.store.rows import StreamRow, StreamState
from streamecg.service.store.writer import Store
from streamecg.utils.spans import Span

#: The stages learn the patient from the signal before the stretch (the lead-in), and decide its
#: last beats and its episodes from the signal after it.
_LEAD_IN_SECONDS, _LEAD_OUT_SECONDS = 60, 30
#: Stages that start within one of these rhythms take it for the patient's usual rhythm. So the
#: lead-in starts before the rhythm's onset, if the onset is recent enough.
_KNOWN_BY_ONSET, _MAX_LEAD_IN_SECONDS = ("VF", "VT", "SVT"), 1800
#: The live stages need up to this much signal after a hole to begin or end an episode of AF.
_DECIDING_SECONDS = 40
_READ_VALUES = 2**17


def _lead_in_start(store: Store, row: StreamRow, start: int) -> int:
    lead_in = round(_LEAD_IN_SECONDS * row.request.fs)
    zero, earliest = start - lead_in, start - round(_MAX_LEAD_IN_SECONDS * row.request.fs)
    for episode in reversed(store.episodes_since(row.id, earliest)):
        is_in_the_way = episode.start < zero + lead_in and end_of(episode) > zero
        if episode.name in _KNOWN_BY_ONSET and is_in_the_way:
            zero = episode.start - lead_in
    return max(zero, earliest)


class LateStream(MemoryStream):
    """This stream's positions count from the start of the lead-in."""

    __slots__ = ("_row", "_span", "_store", "_timeline", "_zero", "began", "end")

    def __init__(
        self, store: Store, row: StreamRow, span: Span, fingerprint: str, now: float
    ) -> None:
        (first, received), fs = store.span(row.id), row.request.fs
        self._zero = max(_lead_in_start(store, row, span[0]), first)
        end = min(span[1] + round(_LEAD_OUT_SECONDS * fs), max(received, span[1]))
        labels = store.labels(row.id)
        start = StreamSnapshot(fingerprint, label=labels[-1].id if labels else 0)
        super().__init__(row.request._replace(waves=False, hrv=0), start, end - self._zero, now)
        self._store, self._row, self._span, self._timeline = store, row, span, Timeline(fs)
        self._labels = labels
        #: When this stream was made, and the sample of the live stream at which this stream ends.
        self.began, self.end = now, end
        self.own_limits = row.limits and row.limits._replace(position=0)
        self.close(now)

    def reread(self) -> list[Chunk]:
        start = self._zero + self.fed
        length = min(self.received - self.fed, _READ_VALUES // self.leads)
        frames = self._store.frames(self._row, start, start + length)
        return [Chunk(self.fed, length, "float64", frames.astype("<f8").tobytes())]

    def publish(self, event: EventDict) -> None:
        self._timeline.add(from_dict(shifted(event, self._zero, 0)))

    @property
    def awaits_live_stream(self) -> bool:
        """Whether the live stages have yet to show how an episode at the stretch's end goes on.

        A stretch with a lethal alarm never waits.
        """
        if any(alarm.name in LETHAL for alarm in cut_to(self._span, self._episodes("alarm"))):
            return False
        row, fs = self._store.stream(self._row.id), self.request.fs
        if not row or row.state != StreamState.OPEN or row.stalled:
            return False
        if (row.last_beat or 0) > self._span[1] + _DECIDING_SECONDS * fs:
            return False
        return self._edges().is_undecided()

    def store_events(self) -> int:
        """Store the stretch's final beats, its episodes and its intervals. Return how many."""
        store, stream, request = self._store, self._row.id, self._row.request

        def dated(event: Event) -> EventDict:
            clock.date(stored := to_stored_dict(event, self.name, request.fs), event.sample)
            return add_utc(stored, request.start)

        first_number, clock = store.late.next_number(stream), self._sender_clock()
        added, withdrawn = settle(store, self._row, self._span, self._timeline, self.end)
        beats = list(self._beats(added, first_number))
        relabels = [Relabel(beat["sample"], beat["number"], "Q", 1.0) for beat in withdrawn]
        start, stop = self._span
        periods = [period for period in self._timeline.measured if start <= period.sample < stop]
        changes = [*self._quality_changes(), *self._edges().changes()]
        events, rows = [*changes, *beats, *relabels, *periods], []
        # The sort is stable, so an episode ends before the next one begins at the same sample.
        for event in sorted(events, key=attrgetter("sample")):
            stored = dated(event)
            if isinstance(event, Relabel):
                stored["withdrawn"] = True
            rows.append(store.add_late_event(self._row, stored))
        for alarm in cut_to(self._span, self._episodes("alarm")):
            onset = dated(change(alarm, alarm.start, begins=True))
            store.add_late_alarm(self._row, onset, end_of(alarm))
        stretch = Stretch(*self._span, rows[0], rows[-1], first_number)
        counts = Counter(beat.label for beat in beats)
        counts.subtract(beat["label"] for beat in withdrawn)
        store.late.add_stretch(stream, stretch, counts)
        return len(rows)

    def _beats(self, indices: list[int], first_number: int) -> Iterator[Beat]:
        for number, index in enumerate(indices, first_number):
            beat = self._timeline.model_beat(index)
            set_embedding(renumbered := replace(beat, number=number), embedding_of(beat))
            yield renumbered

    def _episodes(self, *types: str) -> list[Episode]:
        return [episode for episode in self._timeline.episodes if episode.type in types]

    def _quality_changes(self) -> Iterator[Event]:
        """The faults, cut to the stretch. There is always a `quality` event at its start."""
        start, faults = self._span[0], cut_to(self._span, self._episodes("quality"))
        if not any(fault.start == start for fault in faults):
            yield Quality(start, True, None)
        for fault in faults:
            yield change(fault, fault.start, begins=True)
            yield change(fault, end_of(fault), begins=False)

    def _edges(self) -> EdgeEpisodes:
        store, stream = self._store, self._row.id
        found = self._episodes("rhythm", "alarm")
        known = store.episodes_since(stream, self._zero)
        is_followed = store.late.has_unlabelled_at(stream, self._span[1])
        return EdgeEpisodes(self._span, self.request.fs, found, known, self.end, is_followed)

    def _sender_clock(self) -> SenderClock:
        clock, stream = SenderClock(self.request.fs), self._row.id
        first = next((chunk for chunk in self._store.chunks(stream) if chunk.data), None)
        own = self._store.kept_chunks(stream, self._zero, self._span[1])
        if first and first.time is not None:
            for chunk in (first, *own):
                if chunk.time is not None:
                    clock.note(chunk.start, chunk.time)
        return clock
