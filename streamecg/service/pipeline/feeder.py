"""Feeds one set of stages fairly, stores what comes back, and recovers when a stage has died.

A snapshot is committed together with every event before it, and holds the count of those events.
Recovery restores it and replays the samples and labels stored since. The stages are deterministic,
so the same events come again, and those that are already stored are dropped by their count.
"""

import logging
import math
import time
import uuid
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import msgpack
import zmq

from streamecg.events import EventDict, shifted, to_dict
from streamecg.protocol.sockets import Socket, can_send
from streamecg.service.config import PipelineConfig
from streamecg.service.hub.results import store_events, store_state
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import Backlog, PendingEvents, Stream
from streamecg.service.pipeline.jobs import BeatLabel, Job, Message, StreamSetup, pack
from streamecg.service.store.rows import LabelRow, SnapshotRow, StreamState
from streamecg.service.store.writer import Store

#: One turn of one stream, and one message, in values (samples times leads) and in packets.
#: With few messages under way, a flood delays another stream by only a few turns.
_TURN_VALUES, _MESSAGE_VALUES = 2**15, 2**17
_TURN_CHUNKS, _MESSAGE_CHUNKS = 64, 256
_MAX_IN_FLIGHT = 6
_SNAPSHOT_SECONDS = 60
#: Empty messages are sent at this pace, so that a restarted stage is noticed when all is quiet.
_TICK_SECONDS = 0.1
#: Stages that start afresh go back this far for a beat that had not been reported, but stay
#: clear of the last one that was.
_UNREPORTED_SECONDS, _REFRACTORY_SECONDS = 2.0, 0.2
_log = logging.getLogger(__name__)


class _InFlight(NamedTuple):
    stream: Stream
    position: int
    label: int
    arrived: float


def _for_stages(row: LabelRow, stream: Stream) -> BeatLabel:
    return BeatLabel(
        shifted(row.beat, -stream.origin, -stream.first_number), row.label, row.previous
    )


class Feeder:
    def __init__(
        self,
        outlet: Socket,
        store: Store,
        config: PipelineConfig,
        statistics: Statistics,
        pending: PendingEvents,
    ) -> None:
        self._outlet, self._store, self._config = outlet, store, config
        self._statistics = statistics
        self._streams: set[Stream] = set()
        self._waiting: dict[Stream, None] = {}  # an ordered set
        self._in_flight: deque[dict[int, _InFlight]] = deque()
        self._epoch, self._sent, self._returned, self._last_sent = "", 0, 0, 0.0
        self._pending = pending
        #: When a message last came back through all the stages.
        self.answered = -math.inf

    def restart(self, streams: Iterable[Stream]) -> None:
        """Begin a new epoch, in which each of `streams` resumes from its snapshot."""
        self._epoch, self._sent, self._returned = uuid.uuid4().hex, 0, 0
        self._in_flight.clear()
        self._waiting.clear()
        resuming, self._streams = sorted(streams, key=lambda stream: stream.row.id), set()
        now = time.monotonic()
        for stream in resuming:
            stream.in_stages = stream.flushing = False
            point = self._recovery_point(stream)
            labels = (
                label for label in self._store.labels(stream.row.id) if label.id > point.label
            )
            chunks = self._store.chunks(stream.row.id, point.position)
            stream.backlog = Backlog.merged(chunks, labels, now)
            self.wake(stream)

    def wake(self, stream: Stream) -> None:
        self._streams.add(stream)
        if not stream.flushing:
            self._waiting[stream] = None

    def lag(self, now: float) -> float:
        queued = (stream.backlog.waiting_since for stream in self._waiting if stream.backlog)
        sent = (turn.arrived for turns in self._in_flight for turn in turns.values())
        return now - min([now, *queued, *sent])

    def feed(self, now: float) -> None:
        if not self._sent:
            self._send([], {}, now)
        while self._waiting and self._sent and len(self._in_flight) < _MAX_IN_FLIGHT:
            if not can_send(self._outlet):
                return
            self._send(*self._next_jobs(now), now)
        if now - self._last_sent > _TICK_SECONDS:
            self._send([], {}, now)

    def take(self, message: Message, now: float) -> None:
        """Handle what came back from the classifier."""
        if message.epoch != self._epoch:
            return
        if message.broken or message.serial != self._returned:
            _log.warning("a stage lost its state; resuming %d streams", len(self._streams))
            self._statistics.recoveries += 1
            self.restart(self._streams)
            return
        self._returned += 1
        self.answered = now
        turns = self._in_flight.popleft()
        for job in message.jobs:
            self._finish(job, turns[job.stream], message.stamps, now)

    def _send(self, jobs: list[Job], turns: dict[int, _InFlight], now: float) -> None:
        message = Message(self._epoch, self._sent, jobs, [time.time()], self._config.build)
        try:
            self._outlet.send(pack(message), zmq.DONTWAIT)
        except zmq.Again:
            if not jobs:
                return
            # Counted all the same: the missing number will start a recovery.
        self._in_flight.append(turns)
        self._sent, self._last_sent = self._sent + 1, now

    def _next_jobs(self, now: float) -> tuple[list[Job], dict[int, _InFlight]]:
        jobs, turns = [], {}
        values = chunks = 0
        while self._waiting and values < _MESSAGE_VALUES and chunks < _MESSAGE_CHUNKS:
            stream = next(iter(self._waiting))
            if stream.row.id in turns:
                break
            del self._waiting[stream]
            arrived = stream.backlog.waiting_since if stream.backlog else now
            job = self._job(stream)
            jobs.append(job)
            turns[stream.row.id] = _InFlight(stream, stream.fed, stream.fed_label, arrived)
            values += stream.row.request.leads * sum(chunk.length for chunk in job.chunks or ())
            chunks += len(job.chunks or ()) + 1
            if stream.backlog or job.label:
                self._waiting[stream] = None
        return jobs, turns

    def _job(self, stream: Stream) -> Job:
        request = stream.row.request
        job = Job(stream.row.id, None if stream.in_stages else self._stream_setup(stream))
        if chunks := stream.backlog.take(_TURN_VALUES // request.leads, _TURN_CHUNKS):
            job.chunks, stream.fed = chunks, chunks[-1].end
        if label := stream.backlog.take_label():
            # Never in one job with a flush, or a replay could give their events in another order.
            job.label, stream.fed_label = _for_stages(label, stream), label.id
        elif not stream.backlog and (stream.idle or stream.row.state == StreamState.CLOSING):
            job.flush = stream.flushing = True
        if stream.flushing or stream.fed >= stream.next_snapshot:
            job.snapshots = {}
            stream.next_snapshot = stream.fed + round(_SNAPSHOT_SECONDS * request.fs)
        return job

    def _stream_setup(self, stream: Stream) -> StreamSetup:
        request, snapshot = stream.row.request, self._store.snapshot(stream.row.id)
        if snapshot.fingerprint != self._config.fingerprint:
            # The stream was flushed at that position, so no beat before it is unreported.
            snapshot = self._reset_stages(stream, snapshot, snapshot.position)
        stream.in_stages, stream.fed, stream.produced = True, snapshot.position, snapshot.events
        stream.origin, stream.first_number = snapshot.origin, snapshot.first_number
        stream.fed_label = snapshot.label
        # Streams that start together should not all take their snapshots together.
        stagger = 1 - stream.row.id % _SNAPSHOT_SECONDS / _SNAPSHOT_SECONDS
        stream.next_snapshot = stream.fed + round(stagger * _SNAPSHOT_SECONDS * request.fs)
        setup = StreamSetup(request.fs, request.leads, self._config.alarms)
        if snapshot.state:
            setup.snapshots = msgpack.unpackb(snapshot.state)
        elif snapshot.label:
            applied = (row for row in self._store.labels(stream.row.id) if row.id <= snapshot.label)
            setup.user_labels = [_for_stages(row, stream) for row in applied]
        return setup

    def _recovery_point(self, stream: Stream) -> SnapshotRow:
        row, snapshot = stream.row, self._store.snapshot(stream.row.id)
        if snapshot.fingerprint == self._config.fingerprint:
            return snapshot
        start = max(
            snapshot.position - round(_UNREPORTED_SECONDS * row.request.fs), snapshot.origin
        )
        if row.last_beat is not None:
            start = max(start, row.last_beat + round(_REFRACTORY_SECONDS * row.request.fs))
        return self._reset_stages(stream, snapshot, min(start, stream.received))

    def _reset_stages(self, stream: Stream, old: SnapshotRow, start: int) -> SnapshotRow:
        """Replace a snapshot of another fingerprint, so that the stages learn the patient anew."""
        _log.warning(
            "%s: its snapshot is of another model, version or limits; starting afresh", stream.name
        )
        row = stream.row
        cleared = [
            to_dict(event, "", row.request.fs) for event in row.summary.clearing_events(start)
        ]
        store_events(stream, cleared, self._store, self._pending)
        counts = (start, row.events, start, row.summary.beats, old.label)
        snapshot = SnapshotRow(*counts, self._config.fingerprint, None)
        self._store.save_snapshot(row.id, snapshot)
        return snapshot

    def _finish(self, job: Job, turn: _InFlight, stamps: list[float], now: float) -> None:
        stream = turn.stream
        if stream not in self._streams:  # it failed while this job was under way
            return
        if job.error:
            _log.error("%s: closed, because of an error in the %s", stream.name, job.error)
            self._release(stream, StreamState.CLOSED)
            return
        if job.events:
            stream.row.latency = now - turn.arrived
            self._statistics.note_latency(stream.row.latency)
            if stream.wants_stamps:
                arrived = turn.arrived + time.time() - time.monotonic()
                for event in job.events:
                    event["stamps"] = [arrived, *stamps]
            self._store_new(stream, job.events)
        if job.snapshots:
            counts = (turn.position, stream.produced, stream.origin, stream.first_number)
            state = msgpack.packb(job.snapshots)
            snapshot = SnapshotRow(*counts, turn.label, self._config.fingerprint, state)
            self._store.save_snapshot(stream.row.id, snapshot)
        if job.flush:
            stream.in_stages = stream.flushing = False
            if stream.backlog:
                self.wake(stream)
            else:
                stream.idle, is_closing = False, stream.row.state == StreamState.CLOSING
                self._release(stream, StreamState.CLOSED if is_closing else StreamState.IDLE)

    def _store_new(self, stream: Stream, events: list[EventDict]) -> None:
        new = events[max(stream.row.events - stream.produced, 0) :]
        stream.produced += len(events)
        stream.row.events += len(new)
        placed = [shifted(event, stream.origin, stream.first_number) for event in new]
        store_events(stream, placed, self._store, self._pending)

    def _release(self, stream: Stream, state: StreamState) -> None:
        self._streams.discard(stream)
        self._waiting.pop(stream, None)
        store_state(stream, state, self._store, self._pending)
