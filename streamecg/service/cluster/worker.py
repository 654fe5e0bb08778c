"""A worker reports to the roster of live workers, and labels its share of the partitions."""

import asyncio
import hashlib
import logging
import signal
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import nats

from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import MUST_REJOIN, NatsConfig, connect, is_transient
from streamecg.service.cluster.resources import Cluster, LogConfig, join
from streamecg.service.cluster.share import Share
from streamecg.service.cluster.worker_health import WorkerHealth
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.in_process import Engine
from streamecg.service.processes import tune_garbage_collector

_REPORT_SECONDS = 0.5
#: After an outage of the roster, the other workers get this many rounds to report again.
_ROUNDS_OF_GRACE = 4
_HANDOVER_SECONDS = 8
_log = logging.getLogger(__name__)


def share_of(worker: str, workers: Collection[str], partitions: int) -> set[int]:
    """Assign partitions by rendezvous hashing, so only a new or lost worker's partitions move."""

    def claim(partition: int, name: str) -> bytes:
        return hashlib.blake2b(f"{partition}/{name}".encode(), digest_size=8).digest()

    return {p for p in range(partitions) if worker == max(workers, key=lambda name: claim(p, name))}


class Worker:
    def __init__(
        self, cluster: Cluster, engine: Engine, idle_seconds: float, health: WorkerHealth
    ) -> None:
        self._cluster, self._share = cluster, Share(cluster, engine, idle_seconds, health)
        self._name, self._grace, self._has_reported = uuid.uuid4().hex[:12], 0, False
        self._health = health

    async def run(self, stopping: asyncio.Event) -> None:
        working = asyncio.create_task(self._share.run())
        try:
            while not stopping.is_set():
                if workers := await self._report():
                    partitions = self._cluster.log_config.partitions
                    self._take_share(share_of(self._name, workers, partitions))
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), _REPORT_SECONDS)
                if working.done():
                    working.result()  # a fault ends this worker, and the others take over
            await self._hand_over(working)
        finally:
            working.cancel()
            await asyncio.gather(working, return_exceptions=True)

    async def _hand_over(self, working: asyncio.Task[None]) -> None:
        self._take_share(set())
        self._share.is_leaving = True
        with suppress(nats.errors.Error, TimeoutError):
            async with asyncio.timeout(_HANDOVER_SECONDS):
                await working
                await self._cluster.purge(subjects.ROSTER, self._name)

    async def _report(self) -> set[str] | None:
        """Report to the roster. Return the live workers, or None if the roster is uncertain."""
        try:
            await self._cluster.check_log()
            others = await self._cluster.workers()
            await self._cluster.roster.put(self._name, b"")
        except Exception as error:
            if not is_transient(error):
                raise
            self._grace = _ROUNDS_OF_GRACE if self._share.wanted else 0
            return None
        self._grace, self._health.reported = max(self._grace - 1, 0), time.monotonic()
        return None if self._grace else {self._name, *others}

    def _take_share(self, share: set[int]) -> None:
        if share != self._share.wanted or not self._has_reported:
            total, self._has_reported = self._cluster.log_config.partitions, True
            _log.info("holding %d of %d partitions", len(share), total, extra={"count": len(share)})
        self._share.wanted, self._health.partitions = share, len(share)


@contextmanager
def _set_on_signals(event: asyncio.Event) -> Iterator[None]:
    """Set the event on SIGTERM or SIGINT. Windows has no `add_signal_handler`."""
    loop = asyncio.get_running_loop()
    earlier = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(event.set))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


async def work(
    nats_config: NatsConfig, config: PipelineConfig, idle_seconds: float, health: WorkerHealth
) -> None:
    """Run a worker until SIGTERM or SIGINT, and then hand its partitions over."""
    stopping, log_config = asyncio.Event(), LogConfig()
    while not stopping.is_set():
        try:
            async with connect(nats_config) as client:
                cluster = await join(client, log_config)
                # Load the kernels before joining the roster, which drops a worker that stalls.
                engine, log_config = Engine(config), cluster.log_config
                tune_garbage_collector()
                with _set_on_signals(stopping):
                    await Worker(cluster, engine, idle_seconds, health).run(stopping)
        except MUST_REJOIN as cause:
            _log.warning("joining the cluster again (%s)", cause)
