"""The log and the two buckets, made by whichever process comes first."""

from functools import partial
from typing import NamedTuple

from nats.aio.client import Client
from nats.js import api
from nats.js.client import JetStreamContext
from nats.js.errors import BadRequestError, BucketNotFoundError, NotFoundError
from nats.js.kv import KeyValue

from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import LARGEST_MESSAGE
from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import PATIENCE_SECONDS, persist

#: Of the log, the snapshots and the subjects together.
VERSION = 1
#: A worker that has not reported for this long loses its partitions.
ROSTER_SECONDS = 4
#: Ids need only catch a retry. The expected sequence guards for ever, and costs no memory.
_DEDUPLICATION_SECONDS = 10
_HEADER_ROOM = 1024


class Shape(NamedTuple):
    partitions: int = 32
    hours: float = 24
    #: None is three in a cluster, and one on a lone server.
    replicas: int | None = None


class Cluster(NamedTuple):
    client: Client
    jetstream: JetStreamContext
    snapshots: KeyValue
    roster: KeyValue
    shape: Shape


def _log_config(shape: Shape, replicas: int) -> api.StreamConfig:
    filed = f"{subjects.PACKETS}.{{{{partition({shape.partitions},1)}}}}.{{{{wildcard(1)}}}}"
    return api.StreamConfig(
        name=subjects.LOG,
        subjects=[f"{subjects.INBOUND}.*", f"{subjects.EVENTS}.*"],
        subject_transform=api.SubjectTransform(f"{subjects.INBOUND}.*", filed),
        max_age=3600 * shape.hours,
        max_msg_size=LARGEST_MESSAGE + _HEADER_ROOM,
        duplicate_window=_DEDUPLICATION_SECONDS,
        num_replicas=replicas,
        metadata={"streamecg": str(VERSION), "partitions": str(shape.partitions)},
    )


async def _log_of(jetstream: JetStreamContext, wanted: api.StreamConfig) -> api.StreamConfig:
    try:
        return (await jetstream.stream_info(subjects.LOG)).config
    except NotFoundError:
        return (await jetstream.add_stream(wanted)).config


async def _bucket(jetstream: JetStreamContext, wanted: api.KeyValueConfig) -> KeyValue:
    try:
        return await jetstream.key_value(wanted.bucket)
    except BucketNotFoundError:
        return await jetstream.create_key_value(wanted)


async def join(client: Client, shape: Shape) -> Cluster:
    """`shape` counts only if there is no log yet."""
    jetstream = client.jetstream(timeout=PATIENCE_SECONDS)
    replicas = shape.replicas or (3 if client._server_info.get("cluster") else 1)
    try:
        log = await persist(partial(_log_of, jetstream, _log_config(shape, replicas)))
        facts, replicas = log.metadata or {}, log.num_replicas or 1
        if facts.get("streamecg") != str(VERSION):
            raise StreamEcgError(
                f"the JetStream stream {subjects.LOG} is not ours, or needs a newer streamecg"
            )
        # Not `direct`, which would let a replica that is behind answer with an older snapshot.
        bucket = partial(api.KeyValueConfig, replicas=replicas, direct=False)
        snapshots = await persist(partial(_bucket, jetstream, bucket(subjects.SNAPSHOTS)))
        fleeting = bucket(subjects.ROSTER, ttl=ROSTER_SECONDS)
        roster = await persist(partial(_bucket, jetstream, fleeting))
    except BadRequestError as error:
        raise StreamEcgError(f"JetStream refused our streams: {error.description}") from error
    found = Shape(int(facts["partitions"]), (log.max_age or 0) / 3600, replicas)
    return Cluster(client, jetstream, snapshots, roster, found)
