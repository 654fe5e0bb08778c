"""The hub's side of the protocol for deleting a stream.

Its recordings are first closed as usual, so that no stage or queue holds anything of them.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from streamecg.protocol.messages import RequestError, encode
from streamecg.service.hub.intake import Intake
from streamecg.service.store.rows import StreamState
from streamecg.service.store.writer import Store

_log = logging.getLogger(__name__)


@dataclass
class _Deletion:
    recordings: list[int]
    clients: set[bytes] = field(default_factory=set)
    is_deleted: bool = False


class Deletions:
    def __init__(self, store: Store, intake: Intake, reply: Callable[[bytes, bytes], None]) -> None:
        self._store, self._intake, self._reply = store, intake, reply
        self._under_way: dict[str, _Deletion] = {}

    def handle(self, client: bytes, name: str, now: float) -> None:
        if name not in self._under_way:
            if not (rows := self._store.recordings(name)):
                raise RequestError("no_stream", "the store has no such stream")
            self._under_way[name] = _Deletion([row.id for row in rows])
            if rows[-1].state != StreamState.CLOSED:
                self._intake.close(self._intake.stream_of(rows[-1], now), now)
        self._under_way[name].clients.add(client)

    def advance(self) -> None:
        """Call this between cycles, when everything is committed."""
        for name, deletion in list(self._under_way.items()):
            if not deletion.is_deleted and all(map(self._is_at_rest, deletion.recordings)):
                self._store.delete(deletion.recordings)
                self._intake.forget(name, deletion.recordings)
                deletion.is_deleted = True
            if deletion.is_deleted and self._store.empty_log():
                count = len(self._under_way.pop(name).recordings)
                _log.info("deleted a stream with %d recordings", count)
                for client in deletion.clients:
                    self._reply(client, encode("deleted", stream=name, recordings=count))

    def _is_at_rest(self, identity: int) -> bool:
        row = self._store.stream(identity)
        is_closed = not row or row.state == StreamState.CLOSED
        return is_closed and not self._intake.backfill.cancel(identity)
