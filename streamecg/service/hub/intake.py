"""The hub's side of the protocol for senders: opens streams, puts packets in order, stores them."""

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import Protocol

import numpy as np

from streamecg.protocol import messages
from streamecg.protocol.messages import MAX_PACKETS, Close, Open, RequestError, Samples, encode
from streamecg.service import ordering
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import Stream
from streamecg.service.ordering import REORDER_SECONDS
from streamecg.service.store.rows import Chunk, StreamRow, StreamState
from streamecg.service.store.writer import Store

#: A name passes to another sender once its own has been silent for this long.
NAME_HELD_SECONDS = 10.0
_STALLED_SECONDS = 4.0
#: Acknowledgements pause while a stream's backlog is over the first size, which holds back a
#: sender that keeps to the window. One that does not is refused at the second.
_PAUSING_BYTES, _REFUSING_BYTES = messages.WINDOW_BYTES, 4 * messages.WINDOW_BYTES
_log = logging.getLogger(__name__)


class SampleSink(Protocol):
    """What the intake needs of a backend."""

    #: Saved with each new stream's snapshot, to tell whether this backend can resume it.
    fingerprint: str

    def wake(self, stream: Stream) -> None:
        """Note that the stream has a new backlog, or is closing or idle."""

    def durable_samples(self, stream: Stream) -> int:
        """Return how many of the stream's samples may be acknowledged."""


class Intake:
    """Stores each stream's samples in order, and acknowledges them.

    The stored chunks and holes cover samples 0 to `received` exactly once. An `ack` never passes
    `durable_samples`, and `reply` must hold it back until the store has committed.
    """

    def __init__(
        self,
        store: Store,
        backend: SampleSink,
        reply: Callable[[bytes, bytes], None],
        statistics: Statistics,
        max_streams: int,
    ) -> None:
        self._store, self._backend, self._reply = store, backend, reply
        self._statistics, self._max_streams = statistics, max_streams
        #: A name's latest stream. Only the backend knows of an earlier one that is still closing.
        self.streams: dict[str, Stream] = {}
        self._pending_acks: set[Stream] = set()
        self._reordering: dict[Stream, float] = {}

    def load(self, row: StreamRow, now: float) -> Stream:
        received = self._store.span(row.id)[1]
        stream = Stream(row, received, last_heard=now, last_samples=now, acknowledged=received)
        latest = self._store.find(stream.name)
        if latest and latest.id == row.id:
            self.streams[stream.name] = stream
        return stream

    def stream_of(self, row: StreamRow, now: float) -> Stream:
        """Return the stream in use, or else load it from the store without reserving its name."""
        stream = self.streams.get(row.request.stream)
        if not stream or stream.row.id != row.id:
            stream = self.load(row, now)
            stream.last_heard = -np.inf
        return stream

    def start(self, request: Open, fingerprint: str, now: float) -> Stream:
        """Begin a new recording under a name, and close the one that had it."""
        if (last := self._store.find(request.stream)) and last.state in (
            StreamState.IDLE,
            StreamState.OPEN,
        ):
            current = self.stream_of(last, now)
            current.client = None
            self.close(current, now)
        _log.info("%s: opened", request.stream, extra={"stream": request.stream})
        return self.load(self._store.add_stream(request, fingerprint), now)

    def copy(self, stream: Stream, request: Samples | Close, now: float) -> None:
        """Take a packet that came in elsewhere in a cluster, and cannot be refused from here."""
        stream.last_heard = now
        if isinstance(request, Close):
            self.close(stream, now)
        else:
            self._take(stream, ordering.chunk_of(request, stream.row.request), now)

    def handle(
        self, client: bytes, request: Open | Samples | Close, now: float, in_bulk: bool = False
    ) -> None:
        if isinstance(request, Open):
            stream = self._open(request, now)
            stream.client, stream.last_heard, stream.wants_stamps = client, now, request.stamps
            place = {"next": stream.acknowledged, "received": stream.received}
            self._reply(
                client, encode("opened", stream=stream.name, **place, max_packets=MAX_PACKETS)
            )
            return
        found = self.streams.get(request.stream)
        if found is None or found.client != client:
            raise RequestError("not_open", "open the stream on this connection first")
        found.last_heard, found.acks_in_bulk = now, in_bulk
        if isinstance(request, Close):
            self.close(found, now)
        else:
            self._take(found, self._check(found, request), now)

    def detach(self, client: bytes, name: str | None) -> None:
        """Make a refused sender open again, so that its later packets leave no hole behind them."""
        stream = self.streams.get(name or "")
        if stream and stream.client == client:
            stream.client = None

    def close(self, stream: Stream, now: float) -> None:
        self._drain(stream, now, give_up=True)
        if stream.row.state == StreamState.CLOSED:
            self.announce_closed(stream)
        elif stream.row.state != StreamState.CLOSING:
            _log.info("%s: closing", stream.name, extra={"stream": stream.name})
            stream.row.state = StreamState.CLOSING
            self._store.update(stream.row)
            self._backend.wake(stream)

    def announce_closed(self, stream: Stream) -> None:
        if stream.client:
            self._reply(stream.client, encode("closed", stream=stream.name, next=stream.received))
        if self.streams.get(stream.name) is stream:
            del self.streams[stream.name]

    def acknowledge_stored(self, now: float) -> None:
        """Give up on packets that are too late, and acknowledge what has been stored."""
        for stream in [s for s, since in self._reordering.items() if now - since > REORDER_SECONDS]:
            self._drain(stream, now, give_up=True)
        in_bulk: dict[bytes, dict[str, int]] = defaultdict(dict)
        for stream in [s for s in self._pending_acks if s.backlog.bytes <= _PAUSING_BYTES]:
            durable_samples = self._backend.durable_samples(stream)
            if durable_samples == stream.received:
                self._pending_acks.remove(stream)
            elif durable_samples <= stream.acknowledged:
                continue
            stream.acknowledged = durable_samples
            if stream.client and stream.acks_in_bulk:
                in_bulk[stream.client][stream.name] = durable_samples
            elif stream.client:
                self._reply(stream.client, encode("ack", stream=stream.name, next=durable_samples))
        for client, streams in in_bulk.items():
            self._reply(client, encode("acks", streams=streams))

    def sweep(self, now: float, idle_seconds: float) -> None:
        """Flush the streams that have gone quiet, and forget those that are done."""
        for stream in list(self.streams.values()):
            state = stream.row.state
            stalled = state == StreamState.OPEN and now - stream.last_samples > _STALLED_SECONDS
            if stalled != stream.row.stalled:
                stream.row.stalled = stalled
                self._store.update(stream.row)
            if (
                state == StreamState.OPEN
                and not stream.idle
                and now - stream.last_samples > idle_seconds
            ):
                _log.info("%s: idle", stream.name, extra={"stream": stream.name})
                stream.idle = True
                self._backend.wake(stream)
            elif (
                state in (StreamState.IDLE, StreamState.CLOSED)
                and now - stream.last_heard > NAME_HELD_SECONDS
            ):
                del self.streams[stream.name]
        self._statistics.streams = len(self.streams)

    def _open(self, request: Open, now: float) -> Stream:
        current = self.streams.get(request.stream)
        if current is None:
            if len(self.streams) >= self._max_streams:
                raise RequestError(
                    "too_many", f"the limit of {self._max_streams} streams is reached"
                )
            if row := self._store.find(request.stream):
                current = self.stream_of(row, now)
        if current and current.row.request.session == request.session:
            first = current.row.request
            if (first.fs, first.leads) != (request.fs, request.leads):
                raise RequestError("conflict", "this session opened it with another rate or leads")
            return current
        if self._store.find(request.stream, request.session):
            raise RequestError("closed", "another sender has taken this name over")
        is_held = current and current.row.state in (StreamState.IDLE, StreamState.OPEN)
        if current and is_held and now - current.last_heard < NAME_HELD_SECONDS:
            raise RequestError("in_use", "another sender is using this name")
        return self.start(request, self._backend.fingerprint, now)

    def _take(self, stream: Stream, chunk: Chunk, now: float) -> None:
        self._pending_acks.add(stream)
        if chunk.end <= stream.received or not chunk.length:
            self._statistics.repeats += 1
            return
        if stream.row.state in (StreamState.CLOSING, StreamState.CLOSED):
            raise RequestError("closed", "the stream is closed; open another, with a new session")
        if chunk.start == stream.received and not stream.out_of_order:
            self._append(stream, chunk, now)
        else:
            ordering.hold(stream.out_of_order, chunk)
            self._drain(stream, now, give_up=len(stream.out_of_order) > ordering.MAX_OUT_OF_ORDER)

    def _check(self, stream: Stream, packet: Samples) -> Chunk:
        chunk = ordering.chunk_of(packet, stream.row.request)
        ordering.check_jump(chunk, stream.received, stream.row.request)
        if stream.backlog.bytes > _REFUSING_BYTES:
            raise RequestError("overflow", "too many samples are waiting; wait for an `ack`")
        if chunk.start < stream.received and chunk.length and self._contradicts(stream, chunk):
            raise RequestError(
                "conflict",
                f"other samples are stored at index {chunk.start}; if the device's counter has "
                f"restarted, go on counting from {stream.received}",
            )
        return chunk

    def _contradicts(self, stream: Stream, chunk: Chunk) -> bool:
        """Tell if a repeated index has other samples, as when a device's counter has restarted."""
        stored = self._store.chunk_at(stream.row.id, chunk.start)
        if stored is None or stored.data is None:
            return False
        leads = stream.row.request.leads
        old, new = stored.frames(leads)[chunk.start - stored.start :], chunk.frames(leads)
        return not np.array_equal(old[: len(new)], new[: len(old)], equal_nan=True)

    def _drain(self, stream: Stream, now: float, give_up: bool) -> None:
        for chunk in ordering.release(stream.out_of_order, stream.received, give_up):
            self._statistics.holes += chunk.data is None
            self._reordering.pop(stream, None)
            self._append(stream, chunk, now)
        if stream.out_of_order:
            self._reordering.setdefault(stream, now)
        else:
            self._reordering.pop(stream, None)

    def _append(self, stream: Stream, chunk: Chunk, now: float) -> None:
        row = stream.row
        if chunk.time is not None and row.clock_start is None:
            row.clock_start, row.clock_time = chunk.start, chunk.time
            self._store.update(row)
        if row.state == StreamState.IDLE:
            row.state = StreamState.OPEN
            self._store.update(row)
        self._store.add_chunk(row.id, chunk)
        stream.received, stream.last_samples, stream.idle = chunk.end, now, False
        stream.backlog.add(chunk, now)
        self._statistics.samples += chunk.length
        self._pending_acks.add(stream)
        self._backend.wake(stream)
