"""Creates or finds the cluster's log and its two key-value buckets."""

import asyncio
import math
import uuid
from functools import partial
from typing import NamedTuple

from nats.aio.client import Client
from nats.js import api
from nats.js.client import JetStreamContext
from nats.js.errors import BadRequestError, BucketNotFoundError, NotFoundError
from nats.js.kv import KeyValue

from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import MAX_MESSAGE_BYTES
from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import TIMEOUT_SECONDS, LogReplacedError, with_retries

#: The version of the formats of the log, the snapshots and the subjects together.
VERSION = 1
#: A worker that has not reported for this long loses its partitions.
ROSTER_SECONDS = 4
#: JetStream remembers message ids for this long, which is enough to catch a retry. Later repeats of
#: an event fail on their expected sequence, which costs no memory.
_DEDUPLICATION_SECONDS = 10
HEADER_ROOM = 1024
#: JetStream's "stream name already in use with a different configuration".
_NAME_IN_USE = 10058


class LogConfig(NamedTuple):
    partitions: int = 32
    hours: float = 24
    #: None means three replicas in a cluster, and one on a lone server.
    replicas: int | None = None


class Cluster(NamedTuple):
    client: Client
    jetstream: JetStreamContext
    snapshots: KeyValue
    roster: KeyValue
    log_config: LogConfig
    #: The id changes whenever the log is made anew. A log from the first release has an empty id.
    log_id: str
    #: The entries up to this sequence came back from a backup, and are not read again.
    restored_until: int = 0

    async def check_log(self, seen: int = 0) -> None:
        """Raise `LogReplacedError` unless the log is still the one that was joined.

        A log that ends before the sequence `seen` is from a backup, and will use sequences again.
        Such a log gets a new id, so that every process takes it for a new log.
        """
        if (await self._log_info()).state.last_seq >= seen:
            return
        await asyncio.sleep(TIMEOUT_SECONDS)  # a new leader may only have been behind
        if (log := await self._log_info()).state.last_seq < seen:
            anew = {"id": uuid.uuid4().hex, "restored_until": str(log.state.last_seq)}
            metadata = (log.config.metadata or {}) | anew
            await self.jetstream.update_stream(log.config.evolve(metadata=metadata))
            raise LogReplacedError("the log has gone back, as when it is restored from a backup")

    async def _log_info(self) -> api.StreamInfo:
        try:
            log = await self.jetstream.stream_info(subjects.LOG)
        except NotFoundError:
            raise LogReplacedError("the log has gone") from None
        if (log.config.metadata or {}).get("id", "") != self.log_id:
            raise LogReplacedError("the log has been made anew")
        return log

    async def publish(self, token: str, packet: bytes) -> int:
        """Append a packet for the stream with this token to the log, and return its sequence."""
        stored = await with_retries(self.jetstream.publish, f"{subjects.INBOUND}.{token}", packet)
        return stored.seq

    async def keys(self, bucket: str, pattern: str) -> frozenset[str]:
        """The last token of each of the bucket's keys that match."""
        info = await self.jetstream.stream_info(f"KV_{bucket}", f"$KV.{bucket}.{pattern}")
        return frozenset(map(subjects.last_token, info.state.subjects or ()))

    async def purge(self, bucket: str, key: str) -> None:
        """Remove a key without the marker that the bucket's own `purge` would leave."""
        await self.jetstream.purge_stream(f"KV_{bucket}", subject=f"$KV.{bucket}.{key}")

    async def workers(self) -> frozenset[str]:
        try:
            return await self.keys(subjects.ROSTER, ">")
        except NotFoundError:
            raise LogReplacedError("the roster has gone") from None


def _stream_config(log_config: LogConfig, replicas: int) -> api.StreamConfig:
    merged = f"{subjects.PACKETS}.{{{{partition({log_config.partitions},1)}}}}.{{{{wildcard(1)}}}}"
    return api.StreamConfig(
        name=subjects.LOG,
        subjects=[f"{subjects.INBOUND}.*", f"{subjects.EVENTS}.*"],
        subject_transform=api.SubjectTransform(f"{subjects.INBOUND}.*", merged),
        max_age=3600 * log_config.hours,
        max_msg_size=MAX_MESSAGE_BYTES + HEADER_ROOM,
        duplicate_window=_DEDUPLICATION_SECONDS,
        num_replicas=replicas,
        metadata={
            "streamecg": str(VERSION),
            "partitions": str(log_config.partitions),
            "id": uuid.uuid4().hex,
        },
    )


async def _log_of(jetstream: JetStreamContext, wanted: api.StreamConfig) -> api.StreamConfig:
    try:
        return (await jetstream.stream_info(subjects.LOG)).config
    except NotFoundError:
        try:
            return (await jetstream.add_stream(wanted)).config
        except BadRequestError as error:
            if error.err_code != _NAME_IN_USE:
                raise
    return (await jetstream.stream_info(subjects.LOG)).config  # another process was quicker


async def _bucket(jetstream: JetStreamContext, wanted: api.KeyValueConfig) -> KeyValue:
    try:
        bucket = await jetstream.key_value(wanted.bucket)
    except BucketNotFoundError:
        return await jetstream.create_key_value(wanted)
    found = (await bucket.status()).stream_info.config
    if not math.isclose(found.max_age or 0, wanted.ttl or 0, abs_tol=1):
        # The first release kept snapshots for ever.
        await jetstream.update_stream(found.evolve(max_age=wanted.ttl))
    return bucket


async def join(client: Client, log_config: LogConfig) -> Cluster:
    """Join the cluster. `log_config` applies only if this process is the first."""
    if client.max_payload < (needed := MAX_MESSAGE_BYTES + HEADER_ROOM):
        raise StreamEcgError(f"the NATS server's max_payload must be at least {needed} bytes")
    jetstream = client.jetstream(timeout=TIMEOUT_SECONDS)
    replicas = log_config.replicas or (3 if client._server_info.get("cluster") else 1)
    try:
        log = await with_retries(_log_of, jetstream, _stream_config(log_config, replicas))
        metadata, replicas = log.metadata or {}, log.num_replicas or 1
        if metadata.get("streamecg") != str(VERSION):
            raise StreamEcgError(
                f"the JetStream stream {subjects.LOG} is not ours, or needs a newer streamecg"
            )
        # `direct` would let a replica that is behind answer with an older snapshot.
        bucket = partial(api.KeyValueConfig, replicas=replicas, direct=False)
        like_the_log = bucket(subjects.SNAPSHOTS, ttl=log.max_age)
        snapshots = await with_retries(_bucket, jetstream, like_the_log)
        expiring = bucket(subjects.ROSTER, ttl=ROSTER_SECONDS)
        roster = await with_retries(_bucket, jetstream, expiring)
    except BadRequestError as error:
        raise StreamEcgError(f"JetStream refused our streams: {error.description}") from error
    found = LogConfig(int(metadata["partitions"]), (log.max_age or 0) / 3600, replicas)
    identity = metadata.get("id", ""), int(metadata.get("restored_until", 0))
    return Cluster(client, jetstream, snapshots, roster, found, *identity)
