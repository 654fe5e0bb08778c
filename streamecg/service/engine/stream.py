"""A stream's life: its packets are put in order, wait for the stages, and come back as events.

A snapshot is saved only once the events before it are published, and holds their count. Recovery
restores it and replays the samples and labels since. The stages are deterministic, so the same
events come again, and those that are already published are dropped by their count.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import msgpack

from streamecg.alarm_limits import AlarmLimits
from streamecg.event_dicts import (
    EventDict,
    add_utc,
    beat_from_dict,
    from_dict,
    shifted,
    to_dict,
    to_stored_dict,
)
from streamecg.events import LiveHrv, Quality, label_event
from streamecg.inputs import millivolts_in
from streamecg.protocol.messages import MAX_JUMP_SECONDS, SAMPLE_BYTES, Open, RequestError, Samples
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.chunks import Chunk, cut
from streamecg.service.engine.clock import SenderClock
from streamecg.service.engine.long_holes import LongHoles
from streamecg.service.engine.ordering import EarlyPackets
from streamecg.service.engine.state import OwnLimits, Progress, StreamSnapshot, UserLabel
from streamecg.service.engine.work import BeatLabel, BeatRow, Setup
from streamecg.variability.live import HrvTracker

#: Stages that start afresh begin at least this long after the last beat, so as not to repeat it.
REFRACTORY_SECONDS = 0.2
#: A snapshot's keys beside those of the stages: the holes that were shortened, the beats of the HRV
#: windows that can still change, and the episodes that stages which start afresh must take over.
_HOLES, _HRV, _INHERITED = "holes", "hrv", "inherited"
_log = logging.getLogger(__name__)


def event_without_stages(label: UserLabel, name: str) -> EventDict:
    """The event for a label that no stage will see, as on a recording that has ended."""
    event = to_stored_dict(label_event(beat_from_dict(label.beat), label.label), name, fs=1)
    return event | {"time": label.beat["time"], "previous": label.previous}


class Stream(ABC):
    """The hub and the cluster each supply the abstract methods, from their own log of the stream.

    Positions count samples, and `fed` is how many the stages have. Times use the caller's clock.
    """

    __slots__ = (
        "_clock", "_first_number", "_holes", "_hrv", "_origin", "_produced", "backlog", "early",
        "fed", "fed_label", "has_new_limits", "is_closed", "is_closing", "is_flushing", "is_idle",
        "labels", "leads", "name", "next_snapshot", "own_limits", "progress", "received",
        "request", "slot", "waiting_since", "wants_stamps",
    )  # fmt: skip
    #: Stages that start afresh go back this far, to find any beat that had not been reported yet.
    REREAD_SECONDS = 0.0

    def __init__(self, request: Open, progress: Progress, received: int, now: float) -> None:
        self.request, self.name, self.leads = request, request.stream, request.leads
        self.progress, self.wants_stamps = progress, False
        self.received = self.fed = received
        self.early: EarlyPackets | None = None
        #: An idle stream leaves the stages as soon as they have taken all its samples and labels.
        self.is_idle, self.is_closing, self.is_closed = True, False, False
        #: The chunks from `fed` on that are in memory, and the labels after the id `fed_label`.
        self.backlog: list[Chunk] = []
        self.labels: list[UserLabel] = []
        self.fed_label, self.waiting_since = 0, now
        self.own_limits: OwnLimits | None = None
        self.has_new_limits = False
        #: The stream's row in the stages, while they hold it. The scheduler sets this field,
        #: `is_flushing` and `next_snapshot`.
        self.slot: int | None = None
        self.is_flushing, self.next_snapshot = False, math.inf
        self._produced = self._origin = self._first_number = 0
        self._clock, self._holes = SenderClock(request.fs), LongHoles(request.fs)
        self._hrv: HrvTracker | None = None

    def keep(self, chunk: Chunk) -> None:
        """Take the next chunk in order. Add it to `backlog`, unless `reread` can give it back."""
        self.backlog.append(chunk)

    def reread(self) -> list[Chunk]:
        """Return at least one chunk from `fed` on, when `backlog` has none."""
        raise NotImplementedError

    @abstractmethod
    def all_labels(self) -> Sequence[UserLabel]: ...

    @abstractmethod
    def last_snapshot(self) -> StreamSnapshot: ...

    @abstractmethod
    def save_snapshot(self, snapshot: StreamSnapshot) -> None: ...

    @abstractmethod
    def publish(self, event: EventDict) -> None: ...

    @abstractmethod
    def note_release(self) -> None:
        """Note that every event is out, and that the stream is now closed or else idle."""

    def lost_seconds(self) -> float:
        """Seconds of acknowledged signal that the log may have lost. A sender may skip as much."""
        return 0.0

    def check_reopening(self, request: Open) -> None:
        if (self.request.fs, self.leads) != (request.fs, request.leads):
            raise RequestError("conflict", "this session opened it with another rate or leads")

    def chunk_of(self, packet: Samples, may_be_negative: bool = False) -> Chunk:
        if packet.index < 0 and not may_be_negative:
            raise RequestError("malformed", "`index` may be below 0 only at a hub, with `late`")
        length, extra = divmod(len(packet.data), SAMPLE_BYTES[packet.format] * self.leads)
        if extra:
            raise RequestError(
                "malformed", f"`data` ends part way through a sample of {self.leads} leads"
            )
        return Chunk(packet.index, length, packet.format, packet.data, packet.time)

    def accept(self, chunk: Chunk, now: float) -> bool:
        """Take a packet, or return False for a repeat. A refused packet changes nothing."""
        excess = (chunk.start - self.received) / self.request.fs - MAX_JUMP_SECONDS
        if excess > 0 and excess > self.lost_seconds():
            raise RequestError("jump", "`index` is over 24 hours ahead; open a new stream")
        if chunk.start + chunk.length <= self.received or not chunk.length:
            return False
        if self.is_closing:
            raise RequestError("closed", "the stream is closed; open another, with a new session")
        if chunk.start == self.received and not self.early:
            self._append(chunk, now)
        else:
            self.early = self.early or EarlyPackets(now)
            self.early.hold(chunk)
            self.release_early(now)
        return True

    def release_early(self, now: float, read_until: float = -math.inf) -> None:
        """Append the early packets that are now in order, or whose wait ended by `read_until`."""
        if self.early:
            for chunk in self.early.release(self.received, now, read_until):
                self._append(chunk, now)
            self.early = self.early if self.early.by_start else None

    def add_label(self, label: UserLabel, now: float) -> None:
        """Queue a label that the log already has. An idle stream is flushed again afterwards."""
        if self.is_closed:
            self.emit(event_without_stages(label, self.name))
            return
        if not self.has_backlog:
            self.waiting_since = now
        self.labels.append(label)

    def set_limits(self, alarms: AlarmLimits) -> None:
        """Have these limits apply to the samples that are yet to come."""
        self.own_limits, self.has_new_limits = OwnLimits(self.received, alarms), True

    def go_idle(self, now: float) -> None:
        """Have the stages flush the stream and let go of it, unless more samples come first."""
        self.release_early(now, read_until=math.inf)
        if not self.has_backlog:
            self.waiting_since = now
        self.is_idle = True

    def close(self, now: float) -> None:
        self.go_idle(now)
        self.is_closing = True

    def _append(self, chunk: Chunk, now: float) -> None:
        if self.fed == self.received:
            self.waiting_since = now
        self.keep(chunk)
        self.received, self.is_idle = chunk.start + chunk.length, False

    @property
    def has_backlog(self) -> bool:
        return self.fed < self.received or bool(self.labels)

    def take_samples(self, most: int, now: float) -> list[Chunk]:
        """Remove and return the next chunks, with up to `most` samples and none after a label.

        A long hole is shortened only as the first chunk, so a replay skips the same samples.
        """
        stop = self.labels[0].position if self.labels else self.received
        if stop <= self.fed:
            return []
        taken, self.backlog = self.backlog or self.reread(), []
        if self._holes.is_long(taken[0]):
            taken[0] = self._holes.shorten(taken[0])
        stop = min(stop, taken[0].start + most)
        if len(taken) > 1:
            stop = min([stop, *(hole.start for hole in filter(self._holes.is_long, taken))])
        if (end := taken[-1].start + taken[-1].length) > stop:
            (taken, self.backlog), end = cut(taken, stop), stop
        if end < self.received:  # the backlog is taken to have arrived at an even pace
            share = (end - self.fed) / (self.received - self.fed)
            self.waiting_since += share * (now - self.waiting_since)
        self.fed = end
        return taken

    def note_time(self, chunk: Chunk) -> Chunk:
        """Return the chunk as the stages should have it, with a gap where the clock jumps."""
        clock = self._clock
        if chunk.time is not None:
            clock.note(chunk.start, chunk.time)
        if chunk.start < clock.gap_end and chunk.data:
            return chunk.missing_until(clock.gap_end, self.leads)
        return chunk

    def is_in_gap(self, position: int) -> bool:
        return position < self._clock.gap_end

    def take_limits(self) -> AlarmLimits | None:
        """Return new limits that are due. The scheduler must then take a snapshot.

        A stream keeps only its latest limits, so a replay from further back could miss a change.
        """
        if not self.own_limits or self.own_limits.position > self.fed:
            return None
        self.has_new_limits = False
        return self.own_limits.alarms

    def take_label(self) -> UserLabel | None:
        """Remove and return the next label, if all the samples before it have been taken."""
        if not self.labels or self.labels[0].position > self.fed:
            return None
        self.fed_label = self.labels[0].id
        return self.labels.pop(0)

    def rewind(self, position: int, label: int) -> None:
        """Feed the stages again from the sample `position`, and the labels after the id `label`."""
        self.backlog = self.backlog if position == self.fed else []
        self.fed, self.fed_label, self.has_new_limits = position, label, bool(self.own_limits)
        self.labels = [later for later in self.all_labels() if later.id > label]

    def resume(self, config: PipelineConfig) -> Setup:
        """Go back to the last snapshot, and return what the stages need to go on from there."""
        snapshot = self.last_snapshot()
        self.rewind(snapshot.position, snapshot.label)
        self._clock = SenderClock(self.request.fs, snapshot.clock, snapshot.jumps)
        if snapshot.fingerprint != config.fingerprint:
            snapshot = self._start_afresh(snapshot, config.fingerprint)
        self._produced = snapshot.events
        self._origin, self._first_number = snapshot.origin, snapshot.first_number
        states = msgpack.unpackb(snapshot.state) if snapshot.state else {}
        fs, millivolts = self.request.fs, millivolts_in(self.request.unit)
        self._holes = LongHoles(fs, states.pop(_HOLES, ()))
        if self.request.hrv:
            self._hrv = HrvTracker(fs, self.request.hrv, origin=self._origin)
            if _HRV in states:
                self._hrv.restore(states.pop(_HRV))
        inherited = states.pop(_INHERITED, [])
        labels = () if states else self.all_labels()
        known = [self.for_stages(label) for label in labels if label.id <= self.fed_label]
        return Setup(fs, config.alarms, millivolts, self.request.waves, inherited, states, known)

    def _start_afresh(self, old: StreamSnapshot, fingerprint: str) -> StreamSnapshot:
        """Replace a snapshot of another model, version or limits. The stages learn anew."""
        _log.warning(
            "%s: its snapshot is of another model, version or limits; starting afresh", self.name
        )
        progress, fs = self.progress, self.request.fs
        start = max(old.position - round(self.REREAD_SECONDS * fs), old.origin)
        if progress.last_beat is not None:
            start = max(start, progress.last_beat + round(REFRACTORY_SECONDS * fs))
        start, self.labels = min(start, self.received), []
        while self.fed < start:  # these samples are labelled, but the clock needs their times
            for chunk in self.take_samples(start - self.fed, self.waiting_since):
                self.note_time(chunk)
        self.rewind(start, old.label)
        if progress.summary.fault:  # the new stages take the signal to be usable
            self._clock.date(event := to_dict(Quality(start, True, None), self.name, fs), start)
            self.emit(event)
        inherited = msgpack.packb({_INHERITED: [name for _, name in progress.summary.ongoing()]})
        numbering = (start, progress.summary.beats)
        clock = self._clock.checkpoint(start)
        snapshot = StreamSnapshot(
            fingerprint, start, progress.events, old.label, *numbering, inherited, *clock
        )
        self.save_snapshot(snapshot)
        return snapshot

    def for_stages(self, given: UserLabel) -> BeatLabel:
        offset = self._origin + self._holes.skipped_before(given.beat["sample"])
        beat = shifted(given.beat, -offset, -self._first_number)
        return BeatLabel(beat, given.label, given.previous)

    def _offset_at(self, sample: int) -> int:
        """What to add to one of the stages' sample numbers to get the stream's."""
        return self._origin + self._holes.skipped_before_short(sample + self._origin)

    def take_events(self, output: BeatRow | EventDict, known_at: int) -> Iterable[EventDict]:
        """Place an event from the stages in the stream, with any `hrv` events that it leads to.

        Events that were published before a recovery are left out.
        """
        if not self._hrv:
            return (self._placed(output, known_at),) if self._is_new() else ()
        event = self._placed(output, known_at)
        windows = self._hrv.push(from_dict(event))
        return (own for own in (event, *map(self._dated, windows)) if self._is_new())

    def take_last_windows(self, position: int) -> Iterable[EventDict]:
        """The `hrv` events that are left when the stages have been flushed at this position."""
        windows = self._hrv.flush(position) if self._hrv else []
        return (self._dated(window) for window in windows if self._is_new())

    def _is_new(self) -> bool:
        """Count the next event, and tell if it has yet to be published."""
        self._produced += 1
        is_new = self._produced > self.progress.events
        self.progress.events += is_new
        return is_new

    def _dated(self, window: LiveHrv) -> EventDict:
        self._clock.date(event := to_dict(window, self.name, self.request.fs), window.sample)
        return event

    def _placed(self, output: BeatRow | EventDict, known_at: int) -> EventDict:
        if isinstance(output, BeatRow):
            event: EventDict = {
                "type": "beat",
                "stream": self.name,
                "time": 0.0,
                "sample": output.sample + self._offset_at(output.sample),
                "number": output.number + self._first_number,
                "label": output.label,
                "probability": output.probability,
                "rr": output.rr,
                "kind": output.kind,
                "traits": output.embedding,
            }
        else:
            offset = self._offset_at(output["sample"])
            event = shifted(output, offset, self._first_number) | {"stream": self.name}
        if "previous" not in event:  # only a user's label has `previous`, and it is already dated
            self._clock.date(event, known_at + self._offset_at(known_at))
        return event

    def emit(self, event: EventDict) -> None:
        self.progress.add(event)
        self.publish(add_utc(event, self.request.start))

    def take_snapshot(
        self, states: dict[str, bytes], position: int, label: int, fingerprint: str
    ) -> None:
        """Save the states that the stages had after this position and label."""
        counts = (position, self._produced, label, self._origin, self._first_number)
        clock = self._clock.checkpoint(position)
        own = {_HRV: self._hrv.snapshot()} if self._hrv else {}
        state = msgpack.packb({**states, **own, _HOLES: self._holes.checkpoint(position)})
        self.save_snapshot(StreamSnapshot(fingerprint, *counts, state, *clock))

    def leave_stages(self) -> None:
        self.slot, self.is_flushing, self._hrv = None, False, None

    def release(self, has_ended: bool = False) -> None:
        """Note that the stages have let go. The stream closes if it was closing, or `has_ended`."""
        self.is_closed = self.is_closing = self.is_closing or has_ended
        self.note_release()
