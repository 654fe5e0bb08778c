"""Reads the log in order."""

import asyncio
import json
import uuid
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import NamedTuple

import nats
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import NotFoundError

from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import TIMEOUT_SECONDS, is_transient
from streamecg.service.cluster.resources import Cluster

_BATCH, _BATCH_BYTES = 4096, 2**23
_PULL_SECONDS = 1.0
_PULL = json.dumps(
    {"batch": _BATCH, "max_bytes": _BATCH_BYTES, "expires": int(1e9 * _PULL_SECONDS)}
)
#: A pull ends with one of these statuses when its time or its bytes are used up.
_PULL_ENDINGS = ("Request Timeout", "Message Size Exceeds MaxBytes", "Batch Completed")
#: A delivery's reply subject has this many tokens, unless it also names a domain and an account.
_SHORT_REPLY_TOKENS = 9


class Entry(NamedTuple):
    sequence: int
    #: When the server stored the entry, in Unix seconds. Every reader sees the same time.
    time: float
    subject: str
    data: bytes
    #: How many more entries the server had for this reader.
    pending: int = 0


class _BrokenError(Exception):
    pass


def _parse(message: Msg) -> tuple[int, Entry]:
    """Return the message's delivery number and entry. `Msg.metadata` is several times slower."""
    tokens = message.reply.split(".")
    numbers = tokens[5:9] if len(tokens) == _SHORT_REPLY_TOKENS else tokens[7:11]
    sequence, delivery, nanoseconds, pending = map(int, numbers)
    return delivery, Entry(sequence, nanoseconds / 1e9, message.subject, message.data, pending)


async def _pull(cluster: Cluster, filters: list[str], after: int) -> AsyncGenerator[list[Entry]]:
    """Read through one temporary consumer, until it fails or skips a message."""
    client, inbox = cluster.client, asyncio.Queue[Msg]()
    config = api.ConsumerConfig(
        name=uuid.uuid4().hex,
        filter_subjects=filters,
        deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
        opt_start_seq=after + 1,
        ack_policy=api.AckPolicy.NONE,
        inactive_threshold=30,
        num_replicas=1,
        mem_storage=True,
    )
    try:
        await cluster.jetstream.add_consumer(subjects.LOG, config)
    finally:
        await cluster.check_log(after)  # in another log, `after` would mean nothing
    subscription = await client.subscribe(client.new_inbox(), cb=inbox.put)
    delivered = awaited = 0
    try:
        while True:
            if not awaited:
                awaited, asking = _BATCH, f"$JS.API.CONSUMER.MSG.NEXT.{subjects.LOG}.{config.name}"
                await client.publish(asking, _PULL.encode(), subscription.subject)
            async with asyncio.timeout(_PULL_SECONDS + TIMEOUT_SECONDS):
                messages = [await inbox.get()]
            entries = []
            for message in messages + [inbox.get_nowait() for _ in range(inbox.qsize())]:
                if not message.reply:
                    if (message.headers or {}).get("Description") not in _PULL_ENDINGS:
                        raise _BrokenError
                    awaited = 0
                    continue
                delivery, entry = _parse(message)
                if delivery != delivered + 1:
                    raise _BrokenError
                delivered, awaited = delivery, max(awaited - 1, 0)
                entries.append(entry)
            yield entries
    finally:
        with suppress(nats.errors.Error):
            await subscription.unsubscribe()


async def read(cluster: Cluster, filters: list[str], after: int) -> AsyncGenerator[list[Entry]]:
    """Yield the entries of these subjects after the sequence `after`, in batches that may be empty.

    This never ends. It keeps its own place, so no entry is acknowledged or comes twice. After any
    trouble it starts again from that place.
    """
    after = max(after, cluster.restored_until)
    while True:
        try:
            async with aclosing(_pull(cluster, filters, after)) as batches:
                async for entries in batches:
                    after = entries[-1].sequence if entries else after
                    yield entries
        except Exception as error:
            if not (isinstance(error, _BrokenError | NotFoundError) or is_transient(error)):
                raise
            await asyncio.sleep(0.1)
