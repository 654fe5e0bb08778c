"""The events that wait for the webhook, or that it has set aside. Retention deletes neither."""

import sqlite3
import time
from collections import defaultdict
from typing import NamedTuple

import msgspec

from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import SetAside

_WITH_NAMES = "deliveries d JOIN streams s ON s.id = d.stream"


class Delivery(NamedTuple):
    row: int
    stream: str
    packed: bytes

    @property
    def event(self) -> EventDict:
        event: EventDict = msgspec.msgpack.decode(self.packed)
        return event


class Deliveries:
    """Each patient has a queue, which all recordings under the name share."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.reload()

    def reload(self) -> None:
        #: For each name, the waiting rows in order, each with the Unix time when it was queued.
        self.queues = defaultdict[str, dict[int, float]](dict)
        query = f"SELECT name, d.id, queued FROM {_WITH_NAMES} WHERE refusal IS NULL ORDER BY d.id"
        for name, row, queued in self._database.execute(query):
            self.queues[name][row] = queued or time.time()
        query = "SELECT count(refusal) FROM deliveries"
        self.set_aside_count: int = self._database.execute(query).fetchone()[0]

    @property
    def waiting(self) -> int:
        return sum(map(len, self.queues.values()))

    def longest_wait(self) -> float:
        now = time.time()
        return now - min([now, *(next(iter(queue.values())) for queue in self.queues.values())])

    def add(self, event: EventDict) -> None:
        query = "INSERT INTO deliveries (stream, event, queued) VALUES (?, ?, ?)"
        values = event["recording"], msgspec.msgpack.encode(event), time.time()
        row = self._database.execute(query, values).lastrowid or 0
        self.queues[event["stream"]][row] = values[-1]

    def first(self, stream: str) -> Delivery:
        query, row = "SELECT event FROM deliveries WHERE id = ?", next(iter(self.queues[stream]))
        return Delivery(row, stream, self._database.execute(query, (row,)).fetchone()[0])

    def remove(self, delivery: Delivery) -> None:
        self._dequeue(delivery, "DELETE FROM deliveries")

    def set_aside(self, delivery: Delivery, reason: str) -> None:
        self.set_aside_count += self._dequeue(delivery, "UPDATE deliveries SET refusal = ?", reason)

    def list_set_aside(self, stream: str | None, most: int) -> list[SetAside]:
        query = f"""SELECT refusal, event FROM {_WITH_NAMES} WHERE refusal IS NOT NULL
                    AND name = coalesce(?, name) ORDER BY d.id LIMIT ?"""
        rows = self._database.execute(query, (stream, most))
        return [SetAside(reason=reason, event=msgspec.msgpack.decode(e)) for reason, e in rows]

    def resend(self, stream: str | None) -> None:
        """Put what was set aside back in its old place in the queue."""
        self._change_set_aside(
            "UPDATE deliveries SET refusal = NULL, queued = ?", stream, time.time()
        )

    def discard(self, stream: str | None) -> None:
        self._change_set_aside("DELETE FROM deliveries", stream)

    def _change_set_aside(self, change: str, stream: str | None, *values: object) -> None:
        query = f"""{change} WHERE refusal IS NOT NULL
                    AND stream IN (SELECT id FROM streams WHERE name = coalesce(?, name))"""
        self._database.execute(query, (*values, stream))
        self.reload()

    def _dequeue(self, delivery: Delivery, change: str, *values: object) -> bool:
        """Change a waiting delivery's row, and take it out of its queue. Return whether it waited.

        The event must match too: during the post its stream may be deleted, and its row reused.
        """
        query = f"{change} WHERE id = ? AND event = ? AND refusal IS NULL"
        if not self._database.execute(query, (*values, delivery.row, delivery.packed)).rowcount:
            return False
        del self.queues[delivery.stream][delivery.row]
        if not self.queues[delivery.stream]:
            del self.queues[delivery.stream]
        return True
