"""The bridge's connection to NATS, on its own thread, since the hub's loop is not asyncio's."""

import asyncio
import logging
import queue
import socket
import threading
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, aclosing, suppress
from typing import Any, NamedTuple

from streamecg.protocol.messages import Open
from streamecg.service.cluster import deletion, log
from streamecg.service.cluster.connection import MUST_REJOIN, NatsConfig, connect, with_retries
from streamecg.service.cluster.resources import Cluster, LogConfig, join
from streamecg.service.hub.backend import ReloadError

#: Reading pauses while the hub is this many batches behind.
_MAX_WAITING = 64
_WATCH_SECONDS = 1.0
_log = logging.getLogger(__name__)


class PacketBatch(NamedTuple):
    """One stream's packets, to publish in order. The batch comes back once they are in the log."""

    stream: int
    token: str
    packets: list[bytes]


#: What the thread hands to the hub: a batch that is published, new entries of the log, the digests
#: of all the recordings that have been deleted from the cluster, or a failure.
Arrival = PacketBatch | list[log.Entry] | frozenset[str] | BaseException


class NatsThread:
    def __init__(self, nats_config: NatsConfig, log_config: LogConfig) -> None:
        self._loop, self._stack = asyncio.new_event_loop(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.wakeup, self._waker = socket.socketpair()
        self.wakeup.setblocking(False)
        self._waker.setblocking(False)
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self._running: set[Future[None]] = set()
        self._nats_config, self.has_workers = nats_config, True
        self.cluster = asyncio.run_coroutine_threadsafe(self._join(log_config), self._loop).result()

    def restart(self, log_id: str, after: int) -> None:
        """Drop all that is under way, and read the log with this id from the sequence `after`."""
        self._cancel()
        self._arrivals = queue.SimpleQueue()
        self._start(self._follow(log_id, after, self._arrivals))

    def send(self, batch: PacketBatch) -> None:
        self._start(self._publish(batch, self._arrivals))

    def delete(self, recordings: list[Open]) -> None:
        self._start(self._delete(recordings))

    def arrivals(self) -> Iterator[PacketBatch | list[log.Entry] | frozenset[str]]:
        with suppress(BlockingIOError):
            self.wakeup.recv(4096)
        for _ in range(self._arrivals.qsize()):
            if isinstance(arrival := self._arrivals.get(), BaseException):
                raise arrival
            yield arrival

    def close(self) -> None:
        self._cancel()
        asyncio.run_coroutine_threadsafe(self._stack.aclose(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self.wakeup.close()
        self._waker.close()

    def _cancel(self) -> None:
        for future in self._running.copy():
            future.cancel()

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        def finished(future: Future[None]) -> None:
            self._running.discard(future)
            if not future.cancelled() and (error := future.exception()):
                self._deliver(error, self._arrivals)

        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        self._running.add(future)
        future.add_done_callback(finished)

    def _deliver(self, arrival: Arrival, arrivals: queue.SimpleQueue[Arrival]) -> None:
        arrivals.put(arrival)
        with suppress(BlockingIOError):
            self._waker.send(b"!")

    async def _join(self, log_config: LogConfig) -> Cluster:
        await self._stack.aclose()
        client = await self._stack.enter_async_context(connect(self._nats_config))
        return await join(client, log_config)

    async def _follow(self, log_id: str, after: int, arrivals: queue.SimpleQueue[Arrival]) -> None:
        """Read until the connection or the log is lost, and then join the cluster again."""
        if log_id == self.cluster.log_id:
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(self._read(after, arrivals))
                    group.create_task(self._watch(arrivals))
            except* MUST_REJOIN as causes:
                _log.warning("joining the cluster again (%s)", causes.exceptions[0])
            self.cluster = await self._join(self.cluster.log_config)
        raise ReloadError("the bridge has joined the cluster again")

    async def _delete(self, recordings: list[Open]) -> None:
        with suppress(*MUST_REJOIN):  # the hub then refuses the request
            await deletion.delete(self.cluster, recordings)

    async def _watch(self, arrivals: queue.SimpleQueue[Arrival]) -> None:
        known = frozenset[str]()
        while True:
            deleted = await with_retries(deletion.deleted_digests, self.cluster)
            if deleted - known:
                self._deliver(known := deleted, arrivals)
            self.has_workers = bool(await with_retries(self.cluster.workers))
            await asyncio.sleep(_WATCH_SECONDS)

    async def _read(self, after: int, arrivals: queue.SimpleQueue[Arrival]) -> None:
        async with aclosing(log.read(self.cluster, ["ecg.>"], after)) as batches:
            async for entries in batches:
                self._deliver(entries, arrivals)
                while arrivals.qsize() > _MAX_WAITING:
                    await asyncio.sleep(0.01)

    async def _publish(self, batch: PacketBatch, arrivals: queue.SimpleQueue[Arrival]) -> None:
        cluster = self.cluster
        with suppress(*MUST_REJOIN):  # the hub sends the batch again after rejoining
            for packet in batch.packets:
                await cluster.publish(batch.token, packet)
            self._deliver(batch, arrivals)
