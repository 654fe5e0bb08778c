"""Processes all of a worker's partitions together, so that their streams share each cycle."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from contextlib import aclosing, suppress

import nats

from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import RequestError, encode
from streamecg.service.cluster import log, packets, subjects
from streamecg.service.cluster.connection import in_groups
from streamecg.service.cluster.event_writer import EventPublisher, EventWriter
from streamecg.service.cluster.partition import ActiveName, Partition
from streamecg.service.cluster.resources import Cluster
from streamecg.service.cluster.worker_health import WorkerHealth
from streamecg.service.engine.in_process import Engine

#: The time between cycles grows by this much for each stream in the stages, up to a limit.
_PACE_SECONDS, _MAX_PACE_SECONDS = 1e-4, 0.04
_log = logging.getLogger(__name__)


class Share:
    def __init__(
        self, cluster: Cluster, engine: Engine, idle_seconds: float, health: WorkerHealth
    ) -> None:
        self._cluster, self._engine, self._idle = cluster, engine, idle_seconds
        self._publisher = EventPublisher(cluster)
        self._partitions: dict[int, Partition] = {}
        self._refusals, self._health = 0, health
        #: The partitions to hold. A partition that is left out is saved for its next worker.
        self.wanted: set[int] = set()
        #: With this set, `run` returns once no partition is held.
        self.is_leaving = False

    async def run(self) -> None:
        while self._partitions or not self.is_leaving:
            await self._change_partitions()
            if self._partitions:
                await self._follow_log()
            elif not self.is_leaving:
                await asyncio.sleep(0.05)

    async def _change_partitions(self) -> None:
        for number in self._partitions.keys() - self.wanted:
            await self._partitions[number].save()
            self._partitions.pop(number).drop()
        for number in self.wanted - self._partitions.keys():
            partition = Partition(self._cluster, number, self._engine, self._idle)
            await partition.load()
            self._partitions[number] = partition

    async def _follow_log(self) -> None:
        """Process the log until other partitions are wanted."""
        partitions = self._partitions.values()
        filters = [f"{subjects.PACKETS}.{number}.*" for number in self._partitions]
        after, began = min(partition.sequence for partition in partitions), time.monotonic()
        caught_up = began
        async with aclosing(log.read(self._cluster, filters, after)) as batches:
            async for entries in batches:
                is_up_to_date, now = not entries or not entries[-1].pending, time.monotonic()
                await self._process(entries)
                for partition in [p for p in partitions if now > p.save_due]:
                    await partition.save()
                    if is_up_to_date:  # otherwise a stream with unread packets would seem idle
                        await partition.note_idle_streams(now)
                caught_up = now if is_up_to_date else caught_up
                self._health.processed, self._health.lag = now, now - caught_up
                self._health.streams = len(self._engine)
                if self.wanted != self._partitions.keys():
                    return
                if is_up_to_date:
                    self._pace(began)
                began = time.monotonic()

    def _pace(self, began: float) -> None:
        """Wait for the next cycle. Block the event loop too, or it would wake for each packet."""
        period = min(_PACE_SECONDS * len(self._engine), _MAX_PACE_SECONDS)
        if (rest := began + period - time.monotonic()) > 0:
            time.sleep(rest)

    async def _process(self, entries: list[log.Entry]) -> None:
        output: dict[EventWriter, list[EventDict]] = defaultdict(list)
        for turn in await self._as_turns(entries):
            now = time.monotonic()
            for name, entry, packet in turn:
                try:
                    name.processor.take(entry, packet)
                except RequestError as refusal:
                    await self._refuse(entry, refusal)
                if name.processor.unflushed == entry.sequence:
                    name.last_heard = now
            self._engine.run(now)
            for name, _, _ in turn:
                if events := name.processor.events():
                    output[name.writer] += events
        await self._publisher.append(output)
        if entries:
            for partition in self._partitions.values():
                partition.sequence = max(partition.sequence, entries[-1].sequence)

    async def _as_turns(
        self, entries: list[log.Entry]
    ) -> list[list[tuple[ActiveName, log.Entry, packets.Packet]]]:
        """Deal the new and valid entries into turns, each with at most one entry for a name."""
        valid = []
        for entry in entries:
            *_, number, token = entry.subject.split(".")
            if entry.sequence > (partition := self._partitions[int(number)]).sequence:
                try:
                    valid.append((partition, token, entry, packets.decode(entry)))
                except RequestError as refusal:
                    await self._refuse(entry, refusal)
        unknown = {
            token: partition for partition, token, _, _ in valid if token not in partition.names
        }
        await in_groups(partition.load_name(token) for token, partition in unknown.items())
        turns, dealt = defaultdict(list), Counter[str]()
        for partition, token, entry, packet in valid:
            turns[dealt[token]].append((partition.names[token], entry, packet))
            dealt[token] += 1
        return list(turns.values())

    async def _refuse(self, entry: log.Entry, refusal: RequestError) -> None:
        token, self._refusals = subjects.last_token(entry.subject), self._refusals + 1
        if self._refusals.bit_count() == 1:  # a flood is logged ever more rarely
            _log.warning("%s: refused (%s): %s", token[:128], refusal.code, refusal)
        error = encode("error", sequence=entry.sequence, code=refusal.code, message=str(refusal))
        with suppress(nats.errors.Error):
            await self._cluster.client.publish(f"{subjects.ERRORS}.{token}", error)
