"""The hub's loop. Each cycle takes requests and results, commits once, and then replies.

No reply or event leaves before the commit, so whatever a client has heard survives a crash. If the
commit fails, the cycle's replies are dropped and all state is loaded again from the store.
"""

import logging
import math
import sqlite3
import sys
import time
from itertools import islice
from typing import NamedTuple, TypeAlias

import zmq

from streamecg.events import EventDict
from streamecg.protocol import messages
from streamecg.protocol.messages import (
    Close,
    Fetch,
    Label,
    Open,
    Packets,
    RequestError,
    Samples,
    encode,
)
from streamecg.protocol.sockets import SEND_MORE, Security, Sockets, send, waiting_messages
from streamecg.service.hub.backend import Backend
from streamecg.service.hub.intake import Arrivals, Intake
from streamecg.service.hub.reading import QUEUE_LENGTH, ReadProgress
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import StoredStream
from streamecg.service.hub.subscriptions import Subscriptions
from streamecg.service.hub.user_labels import take_label
from streamecg.service.store.writer import Store

#: A cycle takes what has arrived, up to this much, and never waits for more.
_CYCLE_MESSAGES, _CYCLE_BYTES = 2000, 2**20
#: Requests are read at least this far apart for each live stream, up to a limit. A fleet's packets
#: then share the cost of each cycle, and a lone stream's do not wait. Results never wait.
_PACE_SECONDS, _MAX_PACE_SECONDS = 4e-6, 0.015
_POLL_MS, _SHORTEST_WAIT_SECONDS = 25, 0.001
_SWEEP_SECONDS = 0.5
_STORE_RETRY_SECONDS = 0.5
#: ZeroMQ drops the connection of a sender whose frame is larger still, without a word.
_MAX_FRAME = 4 * messages.MAX_MESSAGE_BYTES
#: What a message comes to if it is not packets.
_Other: TypeAlias = Open | Close | Label | Fetch | RequestError
_log = logging.getLogger(__name__)


class ListenConfig(NamedTuple):
    """Where gateways and subscribers connect, and the limits on their streams."""

    address: str
    security: Security
    idle_seconds: float = math.inf
    max_streams: int = sys.maxsize


def _names(request: messages.Request | Packets) -> list[str | None]:
    return [p.stream for p in request.packets] if isinstance(request, Packets) else [request.stream]


class Hub:
    def __init__(
        self, sockets: Sockets, store: Store, config: ListenConfig, backend: Backend
    ) -> None:
        self._store, self._config, self._backend = store, config, backend
        self.statistics = Statistics()
        # ZeroMQ takes from each connection in turn, so a flood only fills its own short queue.
        self._public = sockets.bind(
            zmq.ROUTER,
            config.address,
            config.security,
            maxmsgsize=_MAX_FRAME,
            rcvhwm=QUEUE_LENGTH,
            sndhwm=4096,
        )
        self._poller, self._results_poller = zmq.Poller(), zmq.Poller()
        for poller in (self._poller, self._results_poller):
            poller.register(backend.inlet, zmq.POLLIN)
        self._replies: list[tuple[bytes, bytes]] = []
        self._requests: list[tuple[bytes, messages.Request | Packets]] = []
        self._reading = ReadProgress(time.monotonic())
        self._next_sweep = self._next_reading = 0.0
        self._loaded = self.is_ready = False
        self._ready_since = math.inf

    @property
    def address(self) -> str:
        return self._public.getsockopt_string(zmq.LAST_ENDPOINT)

    def cycle(self) -> list[tuple[StoredStream, EventDict]]:
        """Wait briefly for work and do it. Returns the events that are now stored."""
        if (rest := self._next_reading - time.monotonic()) < _SHORTEST_WAIT_SECONDS:
            self._poller.poll(_POLL_MS)
        else:
            self._results_poller.poll(round(1000 * rest))
        try:
            if not self._loaded:
                self._store.rollback()
                self._load(time.monotonic())
            return self._work()
        except sqlite3.Error as error:
            self._recover(error)
            return []

    def release_names(self) -> None:
        """Close the streams that an earlier process left open, whose senders will not return."""
        now = time.monotonic()
        self._load(now)
        for stream in self._intake.streams.values():
            self._intake.close(stream, now)

    def _reply(self, client: bytes, message: bytes) -> None:
        self._replies.append((client, message))

    def _load(self, now: float) -> None:
        store, backend = self._store, self._backend
        self._intake = Intake(
            store, backend, self._reply, self.statistics, self._reading, self._config.max_streams
        )
        self._arrivals = Arrivals([], [], [])
        self._subscriptions = Subscriptions(store, self._reply)
        streams = [self._intake.load(row, now) for row in store.unfinished()]
        backend.start(store, self.statistics, streams)
        self._loaded = True

    def _work(self) -> list[tuple[StoredStream, EventDict]]:
        backend, samples_before = self._backend, self.statistics.samples
        is_reading = self._next_reading - time.monotonic() < _SHORTEST_WAIT_SECONDS
        if self.is_ready and is_reading:
            self._take_requests()
            backend.feed(time.monotonic())
        # Last, so that results which came meanwhile go out in this cycle too.
        now = time.monotonic()
        backend.collect(self._intake, now)
        if not self.is_ready and self.statistics.stages_answered > 0:
            # Senders wait until now, so that their first beats are as prompt as the rest.
            self.is_ready, self._ready_since = True, now
            self._poller.register(self._public, zmq.POLLIN)
        self._intake.give_up_late_packets(now)
        backend.feed(now)
        self._intake.acknowledge_stored(now)
        if now >= self._next_sweep:
            self._sweep(now)
        pending = self._intake.pending
        stored = pending.events.copy()
        pending.events.clear()
        self._store.write_events()
        self._subscriptions.answer([stream.name for stream, _ in stored], now)
        while pending.closed:
            self._intake.announce_closed(pending.closed.pop())

        if is_reading:  # and so the stages are at work meanwhile
            self._store.catch_up()
        self._store.commit()
        if self.statistics.store_failure and self.statistics.samples > samples_before:
            _log.info("the store works again")
            self.statistics.store_failure = None
        self._send_replies()
        self.statistics.note_events([stream.row.latency for stream, _ in stored])
        return stored

    def _sweep(self, now: float) -> None:
        self._next_sweep = now + _SWEEP_SECONDS
        self._intake.sweep(now, self._config.idle_seconds)
        self._store.prune(time.time())
        self.statistics.lag = self._backend.lag(now)
        self.statistics.unread = max(
            now - max(self._reading.read_until(None), self._ready_since), 0
        )
        self._store.set_lag(self.statistics.behind)

    def _take_requests(self) -> None:
        clients, size, now = [], 0, time.monotonic()
        for client, frame in islice(waiting_messages(self._public), _CYCLE_MESSAGES):
            clients.append(client)
            self._take(client, frame, now)
            if (size := size + len(frame or b"")) > _CYCLE_BYTES:
                break
        self._take_packets(now)
        is_empty = len(clients) < _CYCLE_MESSAGES and size <= _CYCLE_BYTES
        self._reading.note_cycle(clients, is_empty, now)
        pace = min(_PACE_SECONDS * self.statistics.live_streams, _MAX_PACE_SECONDS)
        self._next_reading = now + pace if is_empty and len(clients) < QUEUE_LENGTH else now

    def _take(self, client: bytes, frame: bytes | None, now: float) -> None:
        """Gather packets, to be taken together. Handle anything else in its turn among them."""
        request: messages.Request | Packets | RequestError
        try:
            if frame is None:
                raise RequestError("malformed", "a message is one frame, from a DEALER socket")
            self._requests.append((client, request := messages.decode_request(frame)))
        except RequestError as refusal:
            request = refusal
        if isinstance(request, Samples):
            self._arrivals.add(client, [request], in_bulk=False)
        elif isinstance(request, Packets):
            self._arrivals.add(client, request.packets, in_bulk=True)
            for refused in request.refusals:
                self._take_in_turn(client, refused, now)
        else:
            self._take_in_turn(client, request, now)

    def _take_packets(self, now: float) -> None:
        arrivals, self._arrivals = self._arrivals, Arrivals([], [], [])
        for client, packet, in_bulk in self._intake.receive_usual(arrivals, now):
            try:
                self._intake.receive(client, packet, in_bulk, now)
            except RequestError as refusal:
                self._turn_down(client, packet.stream, refusal)

    def _take_in_turn(self, client: bytes, request: _Other, now: float) -> None:
        if not isinstance(request, Fetch):
            self._take_packets(now)
        try:
            self._handle(client, request, now)
        except RequestError as refusal:
            self._turn_down(client, request.stream, refusal)

    def _handle(self, client: bytes, request: _Other, now: float) -> None:
        if isinstance(request, RequestError):
            raise request
        if isinstance(request, Fetch):
            self._subscriptions.handle(client, request, now)
        elif isinstance(request, Label):
            take_label(request, self._store, self._intake, self._backend, now)
            self._reply(client, encode("labelled", **request._asdict()))
        elif isinstance(request, Close):
            self._intake.close(self._intake.opened_by(client, request.stream), now)
        elif self._backend.leads not in (None, request.leads):
            raise RequestError("conflict", f"the model is for {self._backend.leads} leads")
        else:
            self._intake.open(client, request, now)

    def _turn_down(self, client: bytes, name: str | None, refusal: RequestError) -> None:
        if refusal.code != "no_beat":
            self._intake.detach(client, name)
        self._refuse(client, name, refusal.code, str(refusal))

    def _refuse(self, client: bytes, name: str | None, code: str, message: str) -> None:
        count = self.statistics.refusals[code] = self.statistics.refusals[code] + 1
        if count.bit_count() == 1 and code != "not_open":  # ever more rarely, in a flood
            _log.warning("refused (%s): %s", code, message, extra={"stream": name, "count": count})
        self._reply(client, encode("error", stream=name, code=code, message=message))

    def _send_replies(self) -> None:
        for client, message in self._replies:
            send(self._public, client, SEND_MORE)
            send(self._public, message)
        self._replies.clear()
        self._requests.clear()

    def _recover(self, error: sqlite3.Error) -> None:
        """Undo a cycle that was not committed, and tell its clients that the store has failed."""
        if not self.statistics.store_failure:
            _log.error(
                "the store cannot be written (%s); acknowledging nothing until it can", error
            )
        self.statistics.store_failure = str(error)
        self._loaded = False
        self._replies.clear()
        requesters = {(client, name) for client, asked in self._requests for name in _names(asked)}
        for client, name in requesters:
            self._refuse(client, name, "store_failed", f"the store cannot be written: {error}")
        self._send_replies()
        time.sleep(_STORE_RETRY_SECONDS)
