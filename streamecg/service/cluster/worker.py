"""A worker: it reports to the roster, and works on its share of the partitions."""

import asyncio
import hashlib
import logging
import signal
import uuid
from collections.abc import Collection
from contextlib import suppress

import nats
import numpy as np

from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import NatsConfig, connect, is_transient
from streamecg.service.cluster.partition import Partition
from streamecg.service.cluster.resources import Cluster, LogConfig, join
from streamecg.service.config import PipelineConfig
from streamecg.service.processes import tune_garbage_collector
from streamecg.stages.chain import Stages

_REPORT_SECONDS = 0.5
#: After an outage of the roster, the others get this many rounds to report again.
_ROUNDS_OF_GRACE = 4
_HANDOVER_SECONDS = 8
_log = logging.getLogger(__name__)


def share_of(worker: str, workers: Collection[str], partitions: int) -> set[int]:
    """Assign partitions by rendezvous hashing, so a new or lost worker moves only its own."""

    def claim(partition: int, name: str) -> bytes:
        return hashlib.blake2b(f"{partition}/{name}".encode(), digest_size=8).digest()

    return {p for p in range(partitions) if worker == max(workers, key=lambda name: claim(p, name))}


class Worker:
    def __init__(self, cluster: Cluster, config: PipelineConfig, idle_seconds: float) -> None:
        self._cluster, self._config, self._idle = cluster, config, idle_seconds
        self._name, self._grace = uuid.uuid4().hex[:12], 0
        self._held: dict[int, tuple[Partition, asyncio.Task[None]]] = {}
        self._share: set[int] | None = None

    async def run(self, stopping: asyncio.Event) -> None:
        while not stopping.is_set():
            if workers := await self._report():
                self._take_share(share_of(self._name, workers, self._cluster.log_config.partitions))
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), _REPORT_SECONDS)
        self._take_share(set())
        with suppress(nats.errors.Error, TimeoutError):
            async with asyncio.timeout(_HANDOVER_SECONDS):
                await asyncio.gather(*(task for _, task in self._held.values()))
                key = f"$KV.{subjects.ROSTER}.{self._name}"
                await self._cluster.jetstream.purge_stream(f"KV_{subjects.ROSTER}", subject=key)

    async def _report(self) -> set[str] | None:
        """Report to the roster. Return the live workers, or None if that is uncertain."""
        try:
            await self._cluster.roster.put(self._name, b"")
            info = await self._cluster.jetstream.stream_info(f"KV_{subjects.ROSTER}", ">")
        except Exception as error:
            if not is_transient(error):
                raise
            self._grace = _ROUNDS_OF_GRACE if self._share else 0
            return None
        self._grace = max(self._grace - 1, 0)
        others = map(subjects.last_token, info.state.subjects or ())
        return None if self._grace else {self._name, *others}

    def _take_share(self, share: set[int]) -> None:
        if share != self._share:
            self._share, total = share, self._cluster.log_config.partitions
            _log.info("holding %d of %d partitions", len(share), total, extra={"count": len(share)})
        for number, (partition, task) in list(self._held.items()):
            partition.leaving = number not in share
            if task.done():
                task.result()  # a fault ends this worker, and the others take over
                del self._held[number]
        for number in share - self._held.keys():
            partition = Partition(self._cluster, number, self._config, self._idle)
            self._held[number] = partition, asyncio.create_task(partition.run())


async def work(
    nats_config: NatsConfig, log_config: LogConfig, config: PipelineConfig, idle_seconds: float
) -> None:
    """Run a worker until SIGTERM or SIGINT, and then hand its partitions over."""
    async with connect(nats_config) as client:
        cluster = await join(client, log_config)
        # Load the kernels before reporting, since a worker that stalls loses its place.
        stages = Stages(config.model, 360.0, config.model.leads or 1)
        stages.push(np.zeros((1, config.model.leads or 1)))
        stages.flush()
        tune_garbage_collector()
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        await Worker(cluster, config, idle_seconds).run(stopping)
