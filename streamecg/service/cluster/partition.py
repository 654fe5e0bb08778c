"""One partition's streams in a worker, and saving them so that another worker can take over."""

import random
import time
from dataclasses import dataclass

from msgspec.structs import asdict

from streamecg.protocol.messages import encode
from streamecg.service.cluster.bucket import SnapshotKey
from streamecg.service.cluster.connection import in_groups
from streamecg.service.cluster.event_writer import EventWriter
from streamecg.service.cluster.processor import NameProcessor
from streamecg.service.cluster.resources import Cluster
from streamecg.service.cluster.stream import read_snapshot
from streamecg.service.engine.in_process import Engine

#: A worker that takes a partition over replays at most this much of the log.
CHECKPOINT_SECONDS = 20


@dataclass(eq=False, slots=True)
class ActiveName:
    processor: NameProcessor
    saved: SnapshotKey
    writer: EventWriter
    #: When samples last came, on the monotonic clock.
    last_heard: float


class Partition:
    """The streams whose names hash to one number, and their checkpoint.

    The checkpoint has the `sequence` of the last entry that was processed, and under `unflushed`
    the tokens of the streams that the stages still hold.
    """

    def __init__(self, cluster: Cluster, number: int, engine: Engine, idle_seconds: float) -> None:
        self._cluster, self._engine, self._idle = cluster, engine, idle_seconds
        self._checkpoint = SnapshotKey(cluster, f"partition.{number}")
        self._period = min(CHECKPOINT_SECONDS, idle_seconds)
        #: The first save is at a random time, so that the partitions do not all save at once.
        self.save_due = time.monotonic() + self._period * random.random()
        self.names: dict[str, ActiveName] = {}
        self.sequence = 0

    async def load(self) -> None:
        if checkpoint := await self._checkpoint.load():
            self.sequence = checkpoint["sequence"]
            await in_groups(map(self.load_name, checkpoint["unflushed"]))

    async def load_name(self, token: str) -> None:
        key = SnapshotKey(self._cluster, f"stream.{token}")
        saved = await key.load()
        processor = NameProcessor(self._engine, read_snapshot(saved) if saved else None)
        writer = EventWriter(self._cluster, token)
        self.names[token] = ActiveName(processor, key, writer, time.monotonic())

    async def save(self) -> None:
        """Save the snapshots and then the checkpoint, which must never be ahead of a snapshot."""
        changed = [n for n in self.names.values() if n.processor.sequence > n.saved.sequence]
        for name in changed:
            if name.processor.stream:
                self._engine.request_snapshot(name.processor.stream)
        self._engine.run(time.monotonic())
        await in_groups(
            n.saved.save(asdict(n.processor.saved()), n.processor.sequence) for n in changed
        )
        self.names = {token: name for token, name in self.names.items() if name.processor.unflushed}
        checkpoint = {"sequence": self.sequence, "unflushed": list(self.names)}
        await self._checkpoint.save(checkpoint, self.sequence)
        self.save_due = time.monotonic() + self._period

    async def note_idle_streams(self, read_until: float) -> None:
        """Ask for a flush of each stream that had been silent for too long at `read_until`."""
        for token, name in self.names.items():
            if read_until - name.last_heard > self._idle:
                await self._cluster.publish(token, encode("idle", after=name.processor.unflushed))

    def drop(self) -> None:
        for name in self.names.values():
            if name.processor.stream:
                self._engine.drop(name.processor.stream)
