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
from typing import NamedTuple

import zmq

from streamecg.events import EventDict
from streamecg.protocol import messages
from streamecg.protocol.messages import Fetch, Label, Open, RequestError, encode
from streamecg.protocol.sockets import Security, Sockets, waiting_frames
from streamecg.service.hub.backend import Backend
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import Stream
from streamecg.service.hub.subscriptions import Subscriptions
from streamecg.service.hub.user_labels import take_label
from streamecg.service.store.writer import Store

#: A cycle takes what has arrived, up to this much, and never waits for more.
_CYCLE_MESSAGES, _CYCLE_BYTES = 96, 2**21
_POLL_MS = 25
_SWEEP_SECONDS = 0.5
_STORE_RETRY_SECONDS = 0.5
#: ZeroMQ drops the connection of a sender whose frame is larger still, without a word.
_MAX_FRAME = 4 * messages.MAX_MESSAGE_BYTES
_log = logging.getLogger(__name__)


class ListenConfig(NamedTuple):
    """Where gateways and subscribers connect, and the limits on their streams."""

    address: str
    security: Security
    idle_seconds: float = math.inf
    max_streams: int = sys.maxsize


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
            rcvhwm=256,
            sndhwm=4096,
        )
        self._poller = zmq.Poller()
        self._poller.register(backend.inlet, zmq.POLLIN)
        self._replies: list[tuple[bytes, bytes]] = []
        self._requesters: set[tuple[bytes, str | None]] = set()
        self._next_sweep = 0.0
        self._loaded = self.is_ready = False

    @property
    def address(self) -> str:
        return self._public.getsockopt_string(zmq.LAST_ENDPOINT)

    def cycle(self) -> list[tuple[Stream, list[EventDict]]]:
        """Wait briefly for work and do it. Returns the events that are now stored."""
        self._poller.poll(_POLL_MS)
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
            store, backend, self._reply, self.statistics, self._config.max_streams
        )
        self._subscriptions = Subscriptions(store, self._reply)
        streams = [self._intake.load(row, now) for row in store.unfinished()]
        backend.start(store, self.statistics, streams)
        self._loaded = True

    def _work(self) -> list[tuple[Stream, list[EventDict]]]:
        backend, samples_before = self._backend, self.statistics.samples
        if self.is_ready:
            self._take_requests()
        # Last, so that results which came meanwhile go out in this cycle too.
        now = time.monotonic()
        backend.collect(self._intake, now)
        if not self.is_ready and self.statistics.stages_answered > 0:
            # Senders wait until now, so that their first beats are as prompt as the rest.
            self.is_ready = True
            self._poller.register(self._public, zmq.POLLIN)
        self._intake.acknowledge_stored(now)
        if now >= self._next_sweep:
            self._next_sweep = now + _SWEEP_SECONDS
            self._intake.sweep(now, self._config.idle_seconds)
            self._store.prune(time.time())
            self.statistics.lag = backend.lag(now)
        backend.feed(now)
        stored = backend.pending.events.copy()
        backend.pending.events.clear()
        self._subscriptions.answer({stream.name for stream, _ in stored}, now)
        while backend.pending.closed:
            self._intake.announce_closed(backend.pending.closed.pop())

        self._store.commit()
        if self.statistics.store_failure and self.statistics.samples > samples_before:
            _log.info("the store works again")
            self.statistics.store_failure = None
        self.statistics.events += sum(len(events) for _, events in stored)
        self._send_replies()
        return stored

    def _take_requests(self) -> None:
        size = 0
        for client in islice(waiting_frames(self._public), _CYCLE_MESSAGES):
            frame, name, now = self._public.recv(copy=False), None, time.monotonic()
            size += len(frame)
            try:
                if frame.more:
                    self._public.recv_multipart()
                    raise RequestError("malformed", "a message is one frame, from a DEALER socket")
                request = messages.decode_request(frame.bytes)
                if isinstance(request, messages.Packets):
                    self._take_packets(client, request, now)
                    continue
                name = request.stream
                self._requesters.add((client, name))
                self._handle(client, request, now)
            except RequestError as refusal:
                name = name or refusal.stream
                if refusal.code != "no_beat":
                    self._intake.detach(client, name)
                self._refuse(client, name, refusal.code, str(refusal))
            if size > _CYCLE_BYTES:
                return

    def _take_packets(self, client: bytes, request: messages.Packets, now: float) -> None:
        for packet in request.packets:
            self._requesters.add((client, packet.stream))
            try:
                if isinstance(packet, RequestError):
                    raise packet
                self._intake.handle(client, packet, now, in_bulk=True)
            except RequestError as refusal:
                self._intake.detach(client, packet.stream)
                self._refuse(client, packet.stream, refusal.code, str(refusal))

    def _handle(self, client: bytes, request: messages.Request, now: float) -> None:
        if isinstance(request, Fetch):
            self._subscriptions.handle(client, request, now)
        elif isinstance(request, Label):
            take_label(request, self._store, self._intake, self._backend, now)
            self._reply(client, encode("labelled", **request._asdict()))
        elif isinstance(request, Open) and self._backend.leads not in (None, request.leads):
            raise RequestError("conflict", f"the model is for {self._backend.leads} leads")
        else:
            self._intake.handle(client, request, now)

    def _refuse(self, client: bytes, name: str | None, code: str, message: str) -> None:
        count = self.statistics.refusals[code] = self.statistics.refusals[code] + 1
        if count.bit_count() == 1 and code != "not_open":  # ever more rarely, in a flood
            _log.warning("refused (%s): %s", code, message, extra={"stream": name, "count": count})
        self._reply(client, encode("error", stream=name, code=code, message=message))

    def _send_replies(self) -> None:
        for client, message in self._replies:
            self._public.send(client, zmq.SNDMORE)
            self._public.send(message)
        self._replies.clear()
        self._requesters.clear()

    def _recover(self, error: sqlite3.Error) -> None:
        """Undo a cycle that was not committed, and tell its clients that the store has failed."""
        if not self.statistics.store_failure:
            _log.error(
                "the store cannot be written (%s); acknowledging nothing until it can", error
            )
        self.statistics.store_failure = str(error)
        self._loaded = False
        self._replies.clear()
        for client, name in self._requesters:
            self._refuse(client, name, "store_failed", f"the store cannot be written: {error}")
        self._send_replies()
        time.sleep(_STORE_RETRY_SECONDS)
