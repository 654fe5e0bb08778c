"""Removes a name's recordings from the cluster, and leaves a marker of that for every bridge.

Each recording's marker is a key in the bucket of snapshots, which no gateway can write. A marker
has only the digest of the session, and expires with the log.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from nats.js import api
from nats.js.errors import NotFoundError

from streamecg.protocol.messages import Open, encode
from streamecg.service.cluster import subjects
from streamecg.service.cluster.bucket import SnapshotKey
from streamecg.service.cluster.connection import with_retries
from streamecg.service.cluster.resources import Cluster
from streamecg.service.cluster.stream import read_snapshot
from streamecg.service.store.erasure import session_digest

_DELETED = "deleted"
_POLL_SECONDS = 0.2


def digest_of(request: Open) -> str:
    """The session's digest, without the newline that a bridge adds when it retires a recording."""
    return session_digest(request._replace(session=request.session.rstrip("\n"))).hex()


async def deleted_digests(cluster: Cluster) -> frozenset[str]:
    with suppress(NotFoundError):
        return await cluster.keys(subjects.SNAPSHOTS, f"{_DELETED}.*")
    return frozenset()


async def _last(cluster: Cluster, subject: str) -> api.RawStreamMsg | None:
    with suppress(NotFoundError):
        return await with_retries(cluster.jetstream.get_last_msg, subjects.LOG, subject)
    return None


async def _wait_for_checkpoint(cluster: Cluster, packet: api.RawStreamMsg) -> None:
    """Wait until the partition's checkpoint is past the packet, so that no worker replays it."""
    checkpoint = SnapshotKey(cluster, f"partition.{str(packet.subject).split('.')[-2]}")
    while not await checkpoint.load() or checkpoint.sequence < (packet.seq or 0):
        await asyncio.sleep(_POLL_SECONDS)


async def delete(cluster: Cluster, recordings: Sequence[Open]) -> None:
    """Delete one name's recordings. The workers only have to close the last recording."""
    name, session = recordings[-1].stream, recordings[-1].session
    token, jetstream = subjects.token_of(name), cluster.jetstream
    await cluster.publish(token, encode("close", stream=name, session=session))
    if packet := await _last(cluster, f"{subjects.PACKETS}.*.{token}"):
        await _wait_for_checkpoint(cluster, packet)
    saved = await (snapshot := SnapshotKey(cluster, f"stream.{token}")).load()
    stream = read_snapshot(saved).stream if saved else None
    is_in_use = stream and stream.request.session != session and not stream.is_closed
    if not is_in_use:
        await snapshot.remove()
    # The purge may take entries of a newer recording too, but workers and bridges have read those.
    for last in filter(None, (packet, await _last(cluster, f"{subjects.EVENTS}.{token}"))):
        until = (last.seq or 0) + 1
        await with_retries(jetstream.purge_stream, subjects.LOG, until, last.subject)
    for request in recordings:
        await with_retries(cluster.snapshots.put, f"{_DELETED}.{digest_of(request)}", b"")
