"""Reading the log in order, and appending a stream's events to it exactly once."""

import asyncio
import json
import uuid
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing, suppress
from functools import partial
from typing import NamedTuple

import msgpack
import nats
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from streamecg.events import EventDict
from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import TIMEOUT_SECONDS, is_transient, with_retries
from streamecg.service.cluster.resources import Cluster

_BATCH, _BATCH_BYTES = 512, 2**23
_PULL_SECONDS = 1.0
_PULL = json.dumps(
    {"batch": _BATCH, "max_bytes": _BATCH_BYTES, "expires": int(1e9 * _PULL_SECONDS)}
)
#: A pull ends with one of these when its time or its bytes are used up.
_PULL_ENDINGS = ("Request Timeout", "Message Size Exceeds MaxBytes", "Batch Completed")
_WRONG_LAST_SEQUENCE = (10071, 10164)


class Entry(NamedTuple):
    sequence: int
    #: When the server stored it, in Unix seconds. It is the same for every reader.
    time: float
    subject: str
    data: bytes


class _BrokenError(Exception):
    pass


async def _pull(cluster: Cluster, subject: str, after: int) -> AsyncGenerator[list[Entry]]:
    """Read through one temporary consumer, until it fails or skips a message."""
    client, inbox = cluster.client, asyncio.Queue[Msg]()
    config = api.ConsumerConfig(
        name=uuid.uuid4().hex,
        filter_subject=subject,
        deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
        opt_start_seq=after + 1,
        ack_policy=api.AckPolicy.NONE,
        inactive_threshold=30,
        num_replicas=1,
        mem_storage=True,
    )
    await cluster.jetstream.add_consumer(subjects.LOG, config)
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
                place, stored = message.metadata.sequence, message.metadata.timestamp.timestamp()
                if place.consumer != delivered + 1:
                    raise _BrokenError
                delivered, awaited = place.consumer, max(awaited - 1, 0)
                entries.append(Entry(place.stream, stored, message.subject, message.data))
            yield entries
    finally:
        with suppress(nats.errors.Error):
            await subscription.unsubscribe()


async def read(cluster: Cluster, subject: str, after: int) -> AsyncGenerator[list[Entry]]:
    """The entries that follow the sequence `after`, for ever, in batches that may be empty.

    The place is ours and not the server's, so nothing is acknowledged or delivered twice. Any
    trouble is met by starting again from that place.
    """
    while True:
        try:
            async with aclosing(_pull(cluster, subject, after)) as batches:
                async for entries in batches:
                    after = entries[-1].sequence if entries else after
                    yield entries
        except Exception as error:
            if not (isinstance(error, _BrokenError | NotFoundError) or is_transient(error)):
                raise
            await asyncio.sleep(0.1)


def _message_id(event: EventDict) -> str:
    return "{}-{}".format(*event["id"])


class EventWriter:
    """Appends one stream's events. An event's `id` is its packet's sequence and its own index."""

    def __init__(self, cluster: Cluster, token: str) -> None:
        self._jetstream, self._subject = cluster.jetstream, f"{subjects.EVENTS}.{token}"
        #: The sequence and id of the subject's last event, as far as we know.
        self._last: tuple[int, list[int]] | None = None

    async def append(self, events: Iterable[EventDict]) -> None:
        """Return once each event is in the log, whichever worker put it there."""
        for event in events:
            while not await with_retries(partial(self._try, event)):
                self._last = None
                await asyncio.sleep(0.01)

    async def _try(self, event: EventDict) -> bool:
        sequence, last_id = self._last = self._last or await self._look()
        if event["id"] <= last_id:
            return True
        headers = {
            api.Header.MSG_ID.value: _message_id(event),
            api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(sequence),
        }
        try:
            stored = await self._jetstream.publish(
                self._subject, msgpack.packb(event), headers=headers
            )
        except APIError as error:
            if error.code == 409 or error.err_code in _WRONG_LAST_SEQUENCE:
                return False
            raise
        self._last = stored.seq, event["id"]
        # A duplicate's first copy may have been proposed and never committed, so look.
        return not stored.duplicate

    async def _look(self) -> tuple[int, list[int]]:
        try:
            last = await self._jetstream.get_last_msg(subjects.LOG, self._subject)
        except NotFoundError:
            return 0, [0, 0]
        return last.seq or 0, msgpack.unpackb(last.data)["id"]
