"""The events that wait for the webhook. Retention leaves them alone."""

import sqlite3

import msgspec

from streamecg.events import EventDict


class Deliveries:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.recount()

    def recount(self) -> None:
        (self.waiting,) = self._database.execute("SELECT count(*) FROM deliveries").fetchone()

    def add(self, event: EventDict) -> None:
        row = event["id"], event["recording"], msgspec.msgpack.encode(event)
        self._database.execute("INSERT INTO deliveries VALUES (?, ?, ?)", row)
        self.waiting += 1

    def after(self, identity: int, most: int) -> list[EventDict]:
        query = "SELECT event FROM deliveries WHERE id > ? ORDER BY id LIMIT ?"
        rows = self._database.execute(query, (identity, most))
        return [msgspec.msgpack.decode(event) for (event,) in rows]

    def remove_until(self, identity: int) -> None:
        query = "DELETE FROM deliveries WHERE id <= ?"
        self.waiting -= self._database.execute(query, (identity,)).rowcount
