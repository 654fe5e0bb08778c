"""The cluster's bucket of snapshots and checkpoints."""

import uuid
from contextlib import suppress
from typing import Any

import msgspec
from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError

from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import with_retries
from streamecg.service.cluster.resources import HEADER_ROOM, Cluster

_encode, _decode = msgspec.msgpack.encode, msgspec.msgpack.decode


class SnapshotKey:
    """One key of the bucket. Its value is a map, whose `sequence` no writer can make decrease.

    A value that is too large for a message lies in parts under other keys, which this key lists.
    """

    def __init__(self, cluster: Cluster, key: str) -> None:
        self._cluster, self._bucket, self._key = cluster, cluster.snapshots, key
        self._revision = self.sequence = 0
        self._parts: list[str] = []

    async def load(self) -> dict[str, Any] | None:
        """Return None if there is no value, or if the value belongs to an earlier log."""
        tried = None
        while (head := await self._load_head()) and self._parts not in ([], tried):
            tried = self._parts
            with suppress(KeyNotFoundError):  # another worker has just replaced the value
                parts = [await with_retries(self._bucket.get, k) for k in self._parts]
                whole: dict[str, Any] = _decode(b"".join(part.value or b"" for part in parts))
                return whole
        if self._parts:  # the parts have expired just before the key that lists them
            head, self.sequence = None, 0
        return head

    async def save(self, value: dict[str, Any], sequence: int) -> None:
        if self.sequence >= sequence:
            return
        packed, parts = await self._pack(value, sequence)

        async def attempt() -> bool:
            with suppress(KeyWrongLastSequenceError):
                self._revision = await self._bucket.update(self._key, packed, self._revision)
                return True
            return False

        while self.sequence < sequence:
            if await with_retries(attempt):
                self.sequence, self._parts, parts = sequence, parts, self._parts
            else:
                await self._load_head()
        for key in set(parts) - set(self._parts):
            await with_retries(self._cluster.purge, subjects.SNAPSHOTS, key)

    async def remove(self) -> None:
        """Remove the key and its parts. Call `load` first, which finds the parts."""
        for key in (self._key, *self._parts):
            await with_retries(self._cluster.purge, subjects.SNAPSHOTS, key)

    async def _load_head(self) -> dict[str, Any] | None:
        self._revision, self.sequence, self._parts = 0, 0, []
        try:
            entry = await with_retries(self._bucket.get, self._key)
        except KeyNotFoundError:
            return None
        self._revision, head = entry.revision or 0, dict(_decode(entry.value or b""))
        if head.pop("log", "") != self._cluster.log_id:
            await with_retries(self._cluster.check_log)  # this process may have the old log
            return None
        self.sequence, self._parts = head["sequence"], head.get("parts", [])
        return head

    async def _pack(self, value: dict[str, Any], sequence: int) -> tuple[bytes, list[str]]:
        """Store the parts of a large value. Return what this key will hold, and the parts' keys."""
        log, most = {"log": self._cluster.log_id}, self._cluster.client.max_payload - HEADER_ROOM
        if len(packed := _encode(value | log)) <= most:
            return packed, []
        packed, attempt = _encode(value), uuid.uuid4().hex
        keys = [f"{self._key}.{attempt}.{at}" for at in range(0, len(packed), most)]
        for at, key in enumerate(keys):
            await with_retries(self._bucket.put, key, packed[at * most :][:most])
        return _encode({"sequence": sequence, "parts": keys} | log), keys
