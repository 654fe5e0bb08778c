"""Appends each stream's events to the log exactly once, whichever workers try."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count

import msgspec
import nats
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from streamecg.event_dicts import EventDict
from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import TIMEOUT_SECONDS, in_groups, with_retries
from streamecg.service.cluster.resources import Cluster

_WRONG_LAST_SEQUENCE = (10071, 10164)
_ID, _EXPECTED = api.Header.MSG_ID.value, api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value


class _Stored(msgspec.Struct):
    """JetStream's answer to a publication. `seq` stays 0 if the answer is an error."""

    seq: int = 0
    duplicate: bool = False


_decode_stored = msgspec.json.Decoder(_Stored).decode


def _message_id(event: EventDict) -> str:
    return "{}-{}".format(*event["id"])


class EventWriter:
    """Appends one stream's events.

    An event's `id` is the sequence of the packet that led to it, and its index among that packet's.
    """

    def __init__(self, cluster: Cluster, token: str) -> None:
        self._cluster, self._jetstream = cluster, cluster.jetstream
        self.subject = f"{subjects.EVENTS}.{token}"
        #: The sequence and id of the subject's last event, as far as we know.
        self.last: tuple[int, list[int]] | None = None

    async def append(self, events: Iterable[EventDict]) -> None:
        """Return once each event is in the log, whichever worker put it there."""
        for event in events:
            while not await with_retries(self._try, event):
                self.last = None
                await asyncio.sleep(0.01)

    def headers(self, event: EventDict) -> dict[str, str] | None:
        """Headers with which JetStream appends the event only directly after `last`.

        Return None if the log has the event already, or if `last` is unknown.
        """
        if self.last and event["id"] > self.last[1]:
            return {_ID: _message_id(event), _EXPECTED: str(self.last[0])}
        return None

    async def _try(self, event: EventDict) -> bool:
        self.last = self.last or await self._look()
        if not (headers := self.headers(event)):
            return True
        try:
            packed = msgspec.msgpack.encode(event)
            stored = await self._jetstream.publish(self.subject, packed, headers=headers)
        except APIError as error:
            if error.code == 409 or error.err_code in _WRONG_LAST_SEQUENCE:
                return False
            raise
        self.last = stored.seq, event["id"]
        # A duplicate's first copy may have been proposed and never committed, so check the log.
        return not stored.duplicate

    async def _look(self) -> tuple[int, list[int]]:
        try:
            last = await self._jetstream.get_last_msg(subjects.LOG, self.subject)
        except NotFoundError:
            return 0, [0, 0]
        finally:
            await self._cluster.check_log()  # an id of the old log would hide the new one's events
        return last.seq or 0, msgspec.msgpack.decode(last.data or b"")["id"]


class EventPublisher:
    """Appends many streams' events at once, without a task and a timer for each.

    Only success is handled here. After any other answer, or none, the stream's writer takes over.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._client, self._inbox, self._serials = cluster.client, "", count()
        self._awaited: dict[str, tuple[EventWriter, EventDict]] = {}
        self._all_answered = asyncio.Event()

    async def append(self, events: Mapping[EventWriter, list[EventDict]]) -> None:
        usual, unusual, place = list(events), {}, 0
        while usual:
            with suppress(nats.errors.Error, TimeoutError):
                await self._publish([(writer, events[writer][place]) for writer in usual])
            for writer in usual:
                if not writer.last or writer.last[1] != events[writer][place]["id"]:
                    unusual[writer] = events[writer][place:]
            place += 1
            usual = [w for w in usual if place < len(events[w]) and w not in unusual]
        await in_groups(writer.append(rest) for writer, rest in unusual.items())

    async def _publish(self, events: list[tuple[EventWriter, EventDict]]) -> None:
        if not self._inbox:
            inbox = self._client.new_inbox()
            await self._client.subscribe(f"{inbox}.*", cb=self._take_answer)
            self._inbox = inbox
        try:
            for writer, event in events:
                if headers := writer.headers(event):
                    reply = f"{self._inbox}.{next(self._serials)}"
                    packed = msgspec.msgpack.encode(event)
                    self._awaited[reply] = writer, event
                    await self._client.publish(writer.subject, packed, reply, headers)
            if self._awaited:
                self._all_answered.clear()
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    await self._all_answered.wait()
        finally:
            self._awaited.clear()

    async def _take_answer(self, message: Msg) -> None:
        if awaited := self._awaited.pop(message.subject, None):
            writer, event = awaited
            with suppress(msgspec.DecodeError):
                if (stored := _decode_stored(message.data)).seq and not stored.duplicate:
                    writer.last = stored.seq, event["id"]
            if not self._awaited:
                self._all_answered.set()
