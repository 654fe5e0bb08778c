"""The cluster's bucket of snapshots and checkpoints."""

from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError

from streamecg.service.cluster.connection import with_retries
from streamecg.service.cluster.resources import Cluster


class SnapshotKey:
    """One key, whose value is a map. Its `sequence` never decreases, whoever writes it."""

    def __init__(self, cluster: Cluster, key: str) -> None:
        self._bucket, self._key = cluster.snapshots, key
        self._revision = self.sequence = 0

    async def load(self) -> dict[str, Any] | None:
        try:
            entry = await with_retries(partial(self._bucket.get, self._key))
        except KeyNotFoundError:
            self._revision = self.sequence = 0
            return None
        saved: dict[str, Any] = msgspec.msgpack.decode(entry.value or b"")
        self._revision, self.sequence = entry.revision or 0, saved["sequence"]
        return saved

    async def save(self, value: object, sequence: int) -> None:
        packed = msgspec.msgpack.encode(value)

        async def attempt() -> bool:
            with suppress(KeyWrongLastSequenceError):
                self._revision = await self._bucket.update(self._key, packed, self._revision)
                return True
            return False

        while self.sequence < sequence:
            if await with_retries(attempt):
                self.sequence = sequence
            else:
                await self.load()
