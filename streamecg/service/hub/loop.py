"""The hub's loop. Each cycle takes requests and results, commits once, and then replies.

No reply or event leaves before the commit, so whatever a client has heard survives a crash. If the
commit fails, the cycle's replies are dropped and all state is loaded again from the store.
"""

import logging
import math
import sqlite3
import sys
import time
from operator import itemgetter
from typing import NamedTuple

import zmq

from streamecg.event_dicts import EventDict
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.hub.backend import Backend, ReloadError
from streamecg.service.hub.deletions import Deletions
from streamecg.service.hub.dispatch import Dispatcher
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.port import Port
from streamecg.service.hub.sample_reads import SampleReads
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import StoredStream
from streamecg.service.hub.subscriptions import Subscriptions
from streamecg.service.hub.webhook import Webhook
from streamecg.service.store.rows import Lags
from streamecg.service.store.writer import Store

#: The pause between readings of requests grows by this much per live stream, up to a limit. So
#: many streams share the cost of a cycle, and a lone stream does not wait. At that limit the
#: stages' results wait for the next reading too, which halves the number of commits.
_PACE_SECONDS, _MAX_PACE_SECONDS = 4e-6, 0.015
_POLL_MS, _SHORTEST_WAIT_SECONDS = 25, 0.001
_SWEEP_SECONDS = 0.5
_STORE_RETRY_SECONDS = 0.5
_log = logging.getLogger(__name__)


class ListenConfig(NamedTuple):
    """Where gateways and subscribers connect, and the limits on their streams."""

    address: str
    security: Security
    idle_seconds: float = math.inf
    max_streams: int = sys.maxsize


class Hub:
    def __init__(
        self,
        sockets: Sockets,
        store: Store,
        config: ListenConfig,
        backend: Backend,
        webhook: Webhook | None = None,
    ) -> None:
        self._webhook, store.webhook_kinds = webhook, webhook.kinds if webhook else frozenset()
        self._store, self._config, self._backend = store, config, backend
        self.statistics = Statistics()
        self._port = Port(
            sockets, config.address, config.security, self.statistics, time.monotonic()
        )
        self._poller, self._results_poller = zmq.Poller(), zmq.Poller()
        for poller in (self._poller, self._results_poller):
            poller.register(backend.inlet, zmq.POLLIN)
        self._next_sweep = self._next_reading = self._pace = 0.0
        self._loaded = self.is_ready = False
        self._ready_since = math.inf

    @property
    def address(self) -> str:
        return self._port.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def cycle(self) -> list[tuple[StoredStream, EventDict]]:
        """Wait briefly for work and do it. Return the events that are now stored."""
        if (rest := self._next_reading - time.monotonic()) < _SHORTEST_WAIT_SECONDS:
            self._poller.poll(0 if self._loaded and self._deletions.is_busy else _POLL_MS)
        elif self._pace == _MAX_PACE_SECONDS:
            time.sleep(rest)
        else:
            self._results_poller.poll(round(1000 * rest))
        try:
            if not self._loaded:
                self._store.rollback()
                self._load(time.monotonic())
            return self._work()
        except sqlite3.Error as error:
            self._recover(error)
        except ReloadError as cause:
            self._undo_cycle("not_open", str(cause))
        return []

    def release_names(self) -> None:
        """Close the streams that an earlier process left open, whose senders will not return."""
        now = time.monotonic()
        self._load(now)
        for stream in self._intake.streams.values():
            self._intake.close(stream, now)

    def _load(self, now: float) -> None:
        store, backend = self._store, self._backend
        backend.prepare(store)
        store.save_server_limits(backend.alarms)
        self._intake = Intake(
            store,
            backend,
            self._port.reply,
            self.statistics,
            self._port.reading,
            self._config.max_streams,
        )
        self._subscriptions = Subscriptions(store, self._port.reply, self._port.unread)
        self._deletions = Deletions(store, self._intake, backend, self._port.reply)
        self._reads = SampleReads(store, self._port)
        parts = self._intake, self._subscriptions, self._deletions, self._reads
        self._dispatcher = Dispatcher(self._port, store, backend, *parts, self._webhook)
        streams = [self._intake.load(row, now) for row in store.unfinished()]
        backend.start(store, self.statistics, streams)
        self._loaded = True

    def _work(self) -> list[tuple[StoredStream, EventDict]]:
        backend, samples_before = self._backend, self.statistics.samples
        if self._webhook:
            self._webhook.exchange(self._store.deliveries, time.monotonic())
        is_reading = self._next_reading - time.monotonic() < _SHORTEST_WAIT_SECONDS
        if self.is_ready and is_reading:
            self._take_requests()
            backend.feed(time.monotonic())
        # Results are collected last, so that any which came meanwhile go out in this cycle too.
        now = time.monotonic()
        backend.collect(self._intake, now)
        if not self.is_ready and self.statistics.stages_answered > 0:
            # Requests are read only once the stages answer, so the first beats are prompt too.
            self.is_ready, self._ready_since = True, now
            self._poller.register(self._port.socket, zmq.POLLIN)
        self._intake.release_early_packets(now)
        self._intake.backfill.advance(now)
        self._deletions.prepare(now)
        backend.feed(now)
        self._intake.acknowledge_stored(now)
        if now >= self._next_sweep:
            self._sweep(now)
        pending = self._intake.pending
        stored = pending.events.copy()
        pending.events.clear()
        self._store.write_events()
        self._subscriptions.answer([stream.name for stream, _ in stored], now)
        self._reads.answer(now)
        if pending.closed:
            self._intake.announce_closed()

        if is_reading:  # the stages have just been fed, and work while the store catches up
            self._store.catch_up()
        self._store.commit()
        if self.statistics.store_failure and self.statistics.samples > samples_before:
            _log.info("the store works again")
            self.statistics.store_failure = None
        self._deletions.advance()
        self._port.send_replies()
        self.statistics.note_events([stream.row.latency for stream, _ in stored])
        return stored

    def _sweep(self, now: float) -> None:
        self._next_sweep = now + _SWEEP_SECONDS
        self._intake.sweep(now, self._config.idle_seconds)
        self._store.prune(time.time())
        self._note_lag(now)
        self._note_deliveries()
        if self._intake.streams:
            self._store.set_hub_health(int(time.time()), self.statistics.problem())
        else:  # with no streams there is no heartbeat, so that the disk can rest
            self._store.set_hub_health(None, self.statistics.webhook_failure)

    def _note_deliveries(self) -> None:
        statistics, deliveries = self.statistics, self._store.deliveries
        statistics.webhook_waiting = deliveries.waiting
        statistics.webhook_set_aside = deliveries.set_aside_count
        statistics.webhook_lag = deliveries.longest_wait()
        statistics.webhook_failure = self._webhook.problem(deliveries) if self._webhook else None

    def _note_lag(self, now: float) -> None:
        waiting = sorted(self._backend.waiting(), key=itemgetter(1), reverse=True)
        read_until = max(self._port.reading.read_until(None), self._ready_since)
        self.statistics.lag = now - waiting[-1][1] if waiting else 0.0
        self.statistics.unread = max(now - read_until, 0)
        late = {stream.row.id: int(now - since) for stream, since in waiting if now - since >= 1}
        self._store.set_lags(Lags(int(self.statistics.unread), late))

    def _take_requests(self) -> None:
        self._dispatcher.take_requests(now := time.monotonic())
        self._pace = min(_PACE_SECONDS * self.statistics.live_streams, _MAX_PACE_SECONDS)
        self._next_reading = now if self._port.has_more else now + self._pace

    def _recover(self, error: sqlite3.Error) -> None:
        if not self.statistics.store_failure:
            _log.error(
                "the store cannot be written (%s); acknowledging nothing until it can", error
            )
        self.statistics.store_failure = str(error)
        self._undo_cycle("store_failed", f"the store cannot be written: {error}")
        time.sleep(_STORE_RETRY_SECONDS)

    def _undo_cycle(self, code: str, message: str) -> None:
        """Give up a cycle that was not committed, and tell its clients."""
        self._port.refuse_all(code, message, self._deletions.waiting() if self._loaded else ())
        self._loaded = False
        self._port.send_replies()
