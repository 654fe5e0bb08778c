"""Processes one partition from its last checkpoint on, until the worker gives it up."""

import asyncio
import logging
import random
import time
from collections import defaultdict
from contextlib import aclosing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypedDict, TypeVar

import msgpack
import nats
from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError

from streamecg.protocol.messages import RequestError, encode
from streamecg.service.cluster import log, packets, subjects
from streamecg.service.cluster.connection import with_retries
from streamecg.service.cluster.resources import Cluster
from streamecg.service.cluster.stream import StreamProcessor, StreamSnapshot
from streamecg.service.config import PipelineConfig

#: Whoever takes a partition over replays at most this much of it.
CHECKPOINT_SECONDS = 20
_log = logging.getLogger(__name__)


class Checkpoint(TypedDict):
    """How far a partition has been processed, and the tokens of its unflushed streams."""

    sequence: int
    unflushed: list[str]


_Saved = TypeVar("_Saved", Checkpoint, StreamSnapshot)


class SnapshotKey(Generic[_Saved]):
    """One key in the bucket of snapshots. Its `sequence` never decreases, whoever writes it."""

    def __init__(self, cluster: Cluster, key: str) -> None:
        self._bucket, self._key = cluster.snapshots, key
        self._revision = self.sequence = 0

    async def load(self) -> _Saved | None:
        try:
            entry = await with_retries(partial(self._bucket.get, self._key))
        except KeyNotFoundError:
            self._revision = self.sequence = 0
            return None
        saved: _Saved = msgpack.unpackb(entry.value)
        self._revision, self.sequence = entry.revision or 0, saved["sequence"]
        return saved

    async def save(self, snapshot: _Saved) -> None:
        packed = msgpack.packb(snapshot)

        async def attempt() -> bool:
            with suppress(KeyWrongLastSequenceError):
                self._revision = await self._bucket.update(self._key, packed, self._revision)
                return True
            return False

        while self.sequence < snapshot["sequence"]:
            if await with_retries(attempt):
                self.sequence = snapshot["sequence"]
            else:
                await self.load()


@dataclass
class _ActiveStream:
    processor: StreamProcessor
    saved: SnapshotKey[StreamSnapshot]
    writer: log.EventWriter
    #: On the monotonic clock.
    last_heard: float


class Partition:
    def __init__(
        self, cluster: Cluster, number: int, config: PipelineConfig, idle_seconds: float
    ) -> None:
        self._cluster, self._number = cluster, number
        self._config, self._idle = config, idle_seconds
        self._checkpoint = SnapshotKey[Checkpoint](cluster, f"partition.{number}")
        self._streams: dict[str, _ActiveStream] = {}
        self._sequence = self._refusals = 0
        #: Set it to have `run` save its work and return.
        self.leaving = False

    async def run(self) -> None:
        checkpoint = await self._checkpoint.load() or {"sequence": 0, "unflushed": []}
        self._sequence = checkpoint["sequence"]
        await asyncio.gather(*map(self._load_stream, checkpoint["unflushed"]))
        period = min(CHECKPOINT_SECONDS, self._idle)
        due = time.monotonic() + period * random.random()  # not all partitions at once
        batches = log.read(self._cluster, f"{subjects.PACKETS}.{self._number}.*", self._sequence)
        async with aclosing(batches):
            async for entries in batches:
                await self._process(entries)
                if self.leaving or time.monotonic() > due:
                    await self._save()
                    due = time.monotonic() + period
                if self.leaving:
                    return

    async def _load_stream(self, token: str) -> None:
        saved = SnapshotKey[StreamSnapshot](self._cluster, f"stream.{token}")
        processor = StreamProcessor(self._config, await saved.load())
        self._streams[token] = _ActiveStream(
            processor, saved, log.EventWriter(self._cluster, token), time.monotonic()
        )

    async def _process(self, entries: list[log.Entry]) -> None:
        by_token = defaultdict(list)
        for entry in entries:
            try:
                packet = packets.decode(entry)
            except RequestError as refusal:
                await self._refuse(entry, refusal)
            else:
                by_token[subjects.last_token(entry.subject)].append((entry, packet))
        await asyncio.gather(*(self._process_stream(token, own) for token, own in by_token.items()))
        self._sequence = entries[-1].sequence if entries else self._sequence

    async def _process_stream(
        self, token: str, own: list[tuple[log.Entry, packets.Packet]]
    ) -> None:
        if token not in self._streams:
            await self._load_stream(token)
        stream = self._streams[token]
        for entry, packet in own:
            try:
                events = stream.processor.take(entry, packet)
            except RequestError as refusal:
                await self._refuse(entry, refusal)
            except Exception:  # it would fail the next worker too, and so stop every stream
                _log.exception("%s: dropped, because of an error in the stages", token)
                stream.processor = StreamProcessor(self._config, None)
                stream.processor.progress.sequence = entry.sequence
            else:
                await stream.writer.append(events)
            if stream.processor.progress.unflushed == entry.sequence:
                stream.last_heard = time.monotonic()

    async def _refuse(self, entry: log.Entry, refusal: RequestError) -> None:
        token, self._refusals = subjects.last_token(entry.subject), self._refusals + 1
        if self._refusals.bit_count() == 1:  # ever more rarely, in a flood
            _log.warning("%s: refused (%s): %s", token[:128], refusal.code, refusal)
        error = encode("error", sequence=entry.sequence, code=refusal.code, message=str(refusal))
        with suppress(nats.errors.Error):
            await self._cluster.client.publish(f"{subjects.ERRORS}.{token}", error)

    async def _save(self) -> None:
        """Save the snapshots and then the checkpoint, which so never points past any of them."""
        streams = self._streams.items()
        await asyncio.gather(
            *(stream.saved.save(stream.processor.snapshot()) for _, stream in streams)
        )
        self._streams = {
            token: stream for token, stream in streams if stream.processor.progress.unflushed
        }
        await self._checkpoint.save({"sequence": self._sequence, "unflushed": list(self._streams)})
        for token, stream in self._streams.items():
            if time.monotonic() - stream.last_heard > self._idle:
                note = encode("idle", after=stream.processor.progress.unflushed)
                await with_retries(
                    partial(self._cluster.jetstream.publish, f"{subjects.INBOUND}.{token}", note)
                )
