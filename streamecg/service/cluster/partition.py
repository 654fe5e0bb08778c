"""Works on one partition: from its last checkpoint on, for as long as it is left to."""

import asyncio
import logging
import random
import time
from collections import defaultdict
from contextlib import aclosing, suppress
from dataclasses import dataclass
from functools import partial

import msgpack
import nats
from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError

from streamecg.protocol.messages import RefusalError, encode
from streamecg.service.cluster import log, packets, subjects
from streamecg.service.cluster.connection import persist
from streamecg.service.cluster.resources import Cluster
from streamecg.service.cluster.stream import Patient, Record
from streamecg.service.config import Recipe

#: Whoever takes a partition over replays at most this much of it.
CHECKPOINT_SECONDS = 20
_log = logging.getLogger(__name__)


class Saved:
    """One key of the snapshots. Its `sequence` never goes back, whoever writes it."""

    def __init__(self, cluster: Cluster, key: str) -> None:
        self._bucket, self._key = cluster.snapshots, key
        self._revision = self.sequence = 0

    async def load(self) -> Record | None:
        try:
            entry = await persist(partial(self._bucket.get, self._key))
        except KeyNotFoundError:
            self._revision = self.sequence = 0
            return None
        saved: Record = msgpack.unpackb(entry.value)
        self._revision, self.sequence = entry.revision or 0, saved["sequence"]
        return saved

    async def save(self, snapshot: Record) -> None:
        packed = msgpack.packb(snapshot)

        async def attempt() -> bool:
            with suppress(KeyWrongLastSequenceError):
                self._revision = await self._bucket.update(self._key, packed, self._revision)
                return True
            return False

        while self.sequence < snapshot["sequence"]:
            if await persist(attempt):
                self.sequence = snapshot["sequence"]
            else:
                await self.load()


@dataclass
class _Bed:
    patient: Patient
    saved: Saved
    writer: log.EventWriter
    #: On the monotonic clock.
    heard: float


class Partition:
    def __init__(self, cluster: Cluster, number: int, recipe: Recipe, idle_seconds: float) -> None:
        self._cluster, self._number, self._recipe, self._idle = (
            cluster,
            number,
            recipe,
            idle_seconds,
        )
        self._checkpoint = Saved(cluster, f"partition.{number}")
        self._beds: dict[str, _Bed] = {}
        self._sequence = self._refusals = 0
        #: Set it to have `run` save its work and return.
        self.leaving = False

    async def run(self) -> None:
        checkpoint = await self._checkpoint.load() or {"sequence": 0, "unflushed": []}
        self._sequence = checkpoint["sequence"]
        await asyncio.gather(*map(self._admit, checkpoint["unflushed"]))
        period = min(CHECKPOINT_SECONDS, self._idle)
        due = time.monotonic() + period * random.random()  # not all partitions at once
        batches = log.read(self._cluster, f"{subjects.PACKETS}.{self._number}.*", self._sequence)
        async with aclosing(batches):
            async for entries in batches:
                await self._take(entries)
                if self.leaving or time.monotonic() > due:
                    await self._save()
                    due = time.monotonic() + period
                if self.leaving:
                    return

    async def _admit(self, token: str) -> None:
        saved = Saved(self._cluster, f"stream.{token}")
        patient = Patient(self._recipe, await saved.load())
        self._beds[token] = _Bed(
            patient, saved, log.EventWriter(self._cluster, token), time.monotonic()
        )

    async def _take(self, entries: list[log.Entry]) -> None:
        by_token = defaultdict(list)
        for entry in entries:
            try:
                packet = packets.decode(entry)
            except RefusalError as refusal:
                await self._refuse(entry, refusal)
            else:
                by_token[subjects.last_token(entry.subject)].append((entry, packet))
        await asyncio.gather(*(self._treat(token, own) for token, own in by_token.items()))
        self._sequence = entries[-1].sequence if entries else self._sequence

    async def _treat(self, token: str, own: list[tuple[log.Entry, packets.Packet]]) -> None:
        if token not in self._beds:
            await self._admit(token)
        bed = self._beds[token]
        for entry, packet in own:
            try:
                events = bed.patient.take(entry, packet)
            except RefusalError as refusal:
                await self._refuse(entry, refusal)
            except Exception:  # it would fail the next worker too, and so stop every stream
                _log.exception("%s: dropped, because of an error in the stages", token)
                bed.patient = Patient(self._recipe, None)
                bed.patient.progress.sequence = entry.sequence
            else:
                await bed.writer.append(events)
            if bed.patient.progress.unflushed == entry.sequence:
                bed.heard = time.monotonic()

    async def _refuse(self, entry: log.Entry, refusal: RefusalError) -> None:
        token, self._refusals = subjects.last_token(entry.subject), self._refusals + 1
        if self._refusals.bit_count() == 1:  # ever more rarely, in a flood
            _log.warning("%s: refused (%s): %s", token[:128], refusal.code, refusal)
        error = encode("error", sequence=entry.sequence, code=refusal.code, message=str(refusal))
        with suppress(nats.errors.Error):
            await self._cluster.client.publish(f"{subjects.ERRORS}.{token}", error)

    async def _save(self) -> None:
        """Every event so far is in the log. The streams go first, so that the checkpoint never
        points past a packet that some snapshot has yet to take."""
        beds = self._beds.items()
        await asyncio.gather(*(bed.saved.save(bed.patient.snapshot()) for _, bed in beds))
        self._beds = {token: bed for token, bed in beds if bed.patient.progress.unflushed}
        await self._checkpoint.save({"sequence": self._sequence, "unflushed": list(self._beds)})
        for token, bed in self._beds.items():
            if time.monotonic() - bed.heard > self._idle:
                note = encode("idle", after=bed.patient.progress.unflushed)
                await persist(
                    partial(self._cluster.jetstream.publish, f"{subjects.INBOUND}.{token}", note)
                )
