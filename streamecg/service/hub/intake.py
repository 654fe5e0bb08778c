"""The hub's side of the protocol for senders: opens streams, stores packets, acknowledges them."""

import logging
import math
from collections.abc import Callable, Collection, Iterable
from itertools import compress, groupby, islice
from operator import not_
from typing import Protocol

from streamecg.alarm_limits import AlarmLimits
from streamecg.protocol import messages
from streamecg.protocol.messages import (
    MAX_PACKETS,
    NAME_HELD_SECONDS,
    LimitChanges,
    Limits,
    Open,
    RequestError,
    Samples,
    encode,
)
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.scheduler import Scheduler
from streamecg.service.hub.acknowledgements import Acknowledgements
from streamecg.service.hub.backfill import Backfill, LateLabeller
from streamecg.service.hub.capacity import Capacity
from streamecg.service.hub.fast_lane import MIN_PACKETS, Arrivals, FastLane
from streamecg.service.hub.reading import ReadProgress
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import PendingEvents, StoredStream
from streamecg.service.store.rows import StreamRow, StreamState
from streamecg.service.store.writer import Store

_STALLED_SECONDS = 4.0
#: A sender with more unacknowledged bytes than this is refused.
_REFUSING_BYTES = 4 * messages.WINDOW_BYTES
#: Towards those bytes, even an empty packet counts this much, and a hole at most this much.
_PACKET_BYTES, _MAX_HOLE_BYTES = 200, 2**18
#: A receipt confirms a packet that came out of order. A sender's window needs fewer than this.
_MAX_RECEIPTS = 2**14
#: A hole of at least this many seconds and packets is an outage. The hub does not wait for it.
_OUTAGE_SECONDS, _OUTAGE_PACKETS = 5, 8
_log = logging.getLogger(__name__)


class SampleSink(LateLabeller, Protocol):
    """What the intake needs of a backend."""

    #: Saved with each new stream's snapshot, to tell whether this backend can resume it.
    fingerprint: str
    #: The limits for the streams that have none of their own.
    alarms: AlarmLimits

    def wake(self, stream: StoredStream) -> None:
        """Note that the stream has a new backlog, or is closing or idle."""

    def durable_samples(self, stream: StoredStream) -> int:
        """Return how many of the stream's samples may be acknowledged."""

    def scheduler_of(self, stream: StoredStream) -> Scheduler | None:
        """Return the stream's scheduler, or None if the stream is labelled elsewhere."""


class Intake:
    """The stored chunks and holes of a stream cover samples 0 to `received` exactly once."""

    def __init__(
        self,
        store: Store,
        backend: SampleSink,
        reply: Callable[[bytes, bytes], None],
        statistics: Statistics,
        reading: ReadProgress,
        max_streams: int,
    ) -> None:
        self._store, self._backend, self._reply = store, backend, reply
        self._statistics, self._reading, self._max_streams = statistics, reading, max_streams
        #: Each name's latest stream. Only the backend keeps an earlier stream that is closing.
        self.streams: dict[str, StoredStream] = {}
        self.pending = PendingEvents([], [])
        self._acks = Acknowledgements(reply, backend.durable_samples)
        self.backfill = Backfill(store, backend, statistics)
        self._reordering: set[StoredStream] = set()
        self._lane, self._is_busy = FastLane(store), False
        self._capacity, statistics.is_full = Capacity(), False

    def in_use(self, name: str) -> StoredStream | None:
        if stream := self.streams.get(name):
            stream.leave_lane()
        return stream

    def load(self, row: StreamRow, now: float) -> StoredStream:
        stream = StoredStream(row, self._store, self.pending, self._statistics, now)
        latest = self._store.find(stream.name)
        if latest and latest.id == row.id:
            self.streams[stream.name] = stream
        return stream

    def stream_of(self, row: StreamRow, now: float) -> StoredStream:
        """Return the stream in use, or else load it from the store without reserving its name."""
        stream = self.in_use(row.request.stream)
        if not stream or stream.row.id != row.id:
            stream = self.load(row, now)
            stream.last_heard = -math.inf
        return stream

    def start(self, request: Open, fingerprint: str, now: float) -> StoredStream:
        """Begin a new recording under a name, and close the name's previous recording."""
        last = self._store.find(request.stream)
        limits = self._limits_for(last, request.alarms)  # a name keeps its own limits
        if last and last.state in (StreamState.IDLE, StreamState.OPEN):
            current = self.stream_of(last, now)
            current.client = None
            self.close(current, now)
        _log.info("%s: opened", request.stream, extra={"stream": request.stream})
        # The request is kept without limits, or a repeated `open` could undo a later change.
        row = self._store.add_stream(
            request._replace(alarms=None), fingerprint, self._backend.alarms
        )
        stream = self.load(row, now)
        if limits:
            stream.set_limits(limits)
        return stream

    def change_limits(self, request: Limits, now: float) -> AlarmLimits:
        """Apply any changes, and return the limits that the stream has from now on."""
        if not (row := self._store.recording_of(request.stream)):
            raise messages.no_such_stream()
        limits = self._limits_for(row, request.alarms) or self._backend.alarms
        if request.alarms:
            (stream := self.stream_of(row, now)).set_limits(limits)
            if not stream.is_idle:
                self._backend.wake(stream)
        return limits

    def open(self, client: bytes, request: Open, now: float) -> None:
        name = self._store.known_name(request.stream)
        stream = self._stream_to_open(request._replace(stream=name), now)
        stream.spelling, stream.speed = request.stream, request.speed
        stream.client, stream.last_heard, stream.wants_stamps = client, now, request.stamps
        stream.receipts = [] if request.late else None
        place = {"next": stream.acknowledged, "received": stream.received}
        offer = {"max_packets": MAX_PACKETS, "arrays": True}
        self._reply(client, encode("opened", stream=stream.spelling, **place, **offer))
        if stream.acknowledged < stream.received:
            self._acks.owe(stream)

    def opened_by(self, client: bytes, name: str) -> StoredStream:
        if not (stream := self._own_stream(client, name)):
            raise RequestError("not_open", "open the stream on this connection first")
        return stream

    def receive_usual(
        self, arrivals: Arrivals, now: float
    ) -> Iterable[tuple[bytes, Samples, bool]]:
        """Take what fits the fast lane, and return the other packets for `receive`."""
        everything = zip(*arrivals, strict=True)
        if len(arrivals.packets) < MIN_PACKETS:
            return everything
        taken, self._is_busy = self._lane.take(arrivals, now), True
        self._statistics.samples += taken.samples
        senders = compress(zip(arrivals.clients, arrivals.in_bulk, strict=True), taken.mask)
        acks = zip(taken.names, taken.positions, strict=True)
        for (client, in_bulk), run in groupby(senders):
            self._acks.add(client, islice(acks, len(list(run))), in_bulk)
        return compress(everything, map(not_, taken.mask))

    def receive(self, client: bytes, packet: Samples, in_bulk: bool, now: float) -> None:
        stream = self.opened_by(client, packet.stream)
        chunk = stream.chunk_of(packet, may_be_negative=stream.receipts is not None)
        if stream.unacknowledged_bytes > _REFUSING_BYTES:
            raise RequestError("overflow", "too many samples are waiting; wait for an `ack`")
        hole = min(4 * (chunk.start - stream.received), _MAX_HOLE_BYTES)
        skipped = chunk.start - (stream.early.end if stream.early else stream.received)
        if self.accept(stream, chunk, now):
            stream.unacknowledged_bytes += _PACKET_BYTES + len(packet.data) + max(hole, 0)
            if packet.due is not None:
                stream.note_due(chunk.start, packet.due)
        outage = max(_OUTAGE_SECONDS * stream.request.fs, _OUTAGE_PACKETS * chunk.length)
        if stream.early and skipped >= outage:
            stream.release_early(now, read_until=math.inf)
            self._backend.wake(stream)
        if skipped < 0 and stream.receipts is not None and len(stream.receipts) < _MAX_RECEIPTS:
            stream.receipts.append((chunk.start, chunk.end))
        stream.acks_in_bulk = in_bulk
        if not stream.early:
            self._acks.owe(stream)

    def accept(self, stream: StoredStream, chunk: Chunk, now: float) -> bool:
        """Take a packet without the checks that `receive` makes. Return False for a repeat."""
        stream.last_heard = now
        is_late = chunk.start < stream.received and self.backfill.keep(stream, chunk, now)
        if not stream.accept(chunk, now):
            self._statistics.repeats += not is_late
            return is_late
        stream.last_samples = now
        if stream.early:
            self._reordering.add(stream)
        if stream.fed < stream.received:
            self._backend.wake(stream)
        return True

    def detach(self, client: bytes, name: str | None) -> None:
        """Make a refused sender open again, so that its later packets leave no hole behind them."""
        if name and (stream := self._own_stream(client, name)):
            stream.client = None

    def close(self, stream: StoredStream, now: float) -> None:
        if stream.is_closed:
            self.pending.closed.append(stream)
        elif not stream.is_closing:
            _log.info("%s: closing", stream.name, extra={"stream": stream.name})
            stream.close(now)
            self._backend.wake(stream)

    def announce_closed(self) -> None:
        """Tell the senders of closed streams, once their late samples are labelled too."""
        closed = dict.fromkeys(self.pending.closed)
        self.pending.closed.clear()
        for stream in closed:
            if self.backfill.hurry(stream.row.id):
                self.pending.closed.append(stream)
                continue
            if client := stream.client:
                self._reply(client, encode("closed", stream=stream.spelling, next=stream.received))
            if self.streams.get(stream.name) is stream:
                del self.streams[stream.name]

    def forget(self, name: str, recordings: Collection[int]) -> None:
        """Let go of closed recordings that have been deleted."""
        self.announce_closed()
        if name in self.streams and self.streams[name].row.id in recordings:
            del self.streams[name]

    def acknowledge_stored(self, now: float) -> None:
        for stream in self._acks.send(now):
            if self._is_busy and (scheduler := self._backend.scheduler_of(stream)) is not None:
                self._lane.admit(stream, scheduler)
        self._is_busy = False

    def sweep(self, now: float, idle_seconds: float) -> None:
        """Flush the streams that have gone quiet, and forget those that are done."""
        stall_seconds = min(idle_seconds, _STALLED_SECONDS)
        recent = now - stall_seconds
        self._lane.release_quiet(recent)
        self._end_stalls()
        quiet = [s for s in self.streams.values() if s.last_samples < recent or s.row.stalled]
        read_all_until = self._reading.read_until(None)
        for stream in quiet:
            row, client = stream.row, stream.client
            read_until = self._reading.read_until(client) if client else read_all_until
            is_open, silence = row.state == StreamState.OPEN, read_until - stream.last_samples
            if row.stalled != (is_open and silence > _STALLED_SECONDS):
                row.stalled = not row.stalled
                self._store.update(row)
            if is_open and silence > stall_seconds:
                self._store.alarms.begin_stall(row.id, stream.received)
            if is_open and not stream.is_idle and silence > idle_seconds:
                _log.info("%s: idle", stream.name, extra={"stream": stream.name})
                stream.go_idle(now)
                self._backend.wake(stream)
            elif (
                row.state in (StreamState.IDLE, StreamState.CLOSED)
                and read_until - stream.last_heard > NAME_HELD_SECONDS
            ):
                del self.streams[stream.name]
        self._statistics.streams = len(self.streams)
        self._statistics.live_streams = len(self.streams) - len(quiet)
        self._note_capacity(now, recent)

    def _note_capacity(self, now: float, recent: float) -> None:
        statistics, streams = self._statistics, self.streams.values()
        is_behind = statistics.is_behind and statistics.do_stages_answer
        rates = [s.request.fs for s in streams if s.last_samples >= recent] if is_behind else []
        statistics.is_full = self._capacity.is_full(now, statistics.samples, rates)

    def release_early_packets(self, now: float) -> None:
        for stream in list(self._reordering):
            stream.release_early(now, self._reading.read_until(stream.client or b""))
            if stream.acknowledged < stream.received:
                self._acks.owe(stream)
            if stream.fed < stream.received:
                self._backend.wake(stream)
            if not stream.early:
                self._reordering.remove(stream)

    def _own_stream(self, client: bytes, spelling: str) -> StoredStream | None:
        stream = self.in_use(spelling) or self.in_use(self._store.known_name(spelling))
        return (
            stream if stream and stream.client == client and stream.spelling == spelling else None
        )

    def _end_stalls(self) -> None:
        """End the `stalled` alarm of each stream with new samples. Idling or a restart does not."""
        alarms = self._store.alarms
        for stream in self.streams.values() if alarms.stalls else ():
            if stream.received > alarms.stalls.get(stream.row.id, math.inf):
                alarms.end_stall(stream.row.id)

    def _limits_for(
        self, row: StreamRow | None, changes: LimitChanges | None
    ) -> AlarmLimits | None:
        """The row's own limits with any changes, or None if the server's limits still apply."""
        own = row.limits.alarms if row and row.limits else None
        return messages.changed_limits(own or self._backend.alarms, changes) if changes else own

    def _stream_to_open(self, request: Open, now: float) -> StoredStream:
        current = self.in_use(request.stream)
        if current is None:
            if len(self.streams) >= self._max_streams:
                raise RequestError(
                    "too_many", f"the limit of {self._max_streams} streams is reached"
                )
            if row := self._store.find(request.stream):
                current = self.stream_of(row, now)
        is_own = current and current.request.session == request.session
        if (not (current and is_own) or current.is_closed) and self._store.was_deleted(request):
            raise RequestError("closed", "this recording has been deleted")
        if current and is_own:
            current.check_reopening(request)
            return current
        if self._store.find(request.stream, request.session):
            raise RequestError("closed", "another sender has taken this name over")
        if self._statistics.is_full and not (current and current.row.state == StreamState.OPEN):
            behind = self._statistics.behind
            raise RequestError(
                "too_many", f"the server is {behind:.0f} s behind, and takes no new stream for now"
            )
        if current and not current.is_closing:
            silence = self._reading.read_until(current.client) - current.last_heard
            if silence < NAME_HELD_SECONDS:
                raise RequestError("in_use", "another sender is using this name")
        new = self.start(request, self._backend.fingerprint, now)
        new.expect_samples()
        self._backend.wake(new)  # the stages set up now, so the first packet need not wait
        return new
