"""The hub's side of the protocol for deleting a stream.

The stream's recordings are first closed as usual, so that no stage or queue holds any of their
data. They are then removed a little in each cycle, so that no live stream waits for the deletion.
"""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from streamecg.protocol.messages import encode, no_such_stream
from streamecg.service.hub.backend import Backend
from streamecg.service.hub.intake import Intake
from streamecg.service.store.rows import StreamState
from streamecg.service.store.writer import Store

#: The time that a cycle spends on deleting, and about how much it then writes to SQLite's log.
_SLICE_SECONDS, _SLICE_BYTES = 0.005, 2**20
_log = logging.getLogger(__name__)


@dataclass
class _Deletion:
    recordings: list[int]
    #: The clients that asked, each with its own spelling of the stream's name.
    clients: set[tuple[bytes, str]] = field(default_factory=set)
    has_copies: bool = True
    is_deleted: bool = False


class Deletions:
    def __init__(
        self, store: Store, intake: Intake, backend: Backend, reply: Callable[[bytes, bytes], None]
    ) -> None:
        self._store, self._intake, self._backend, self._reply = store, intake, backend, reply
        self._under_way: dict[str, _Deletion] = {}
        #: The name that is being removed, and the steps that are left.
        self._erasing: tuple[str, Iterator[None]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._erasing is not None

    def waiting(self) -> list[tuple[bytes, str]]:
        """The clients that wait for an answer, each with the name that it gave."""
        return [client for deletion in self._under_way.values() for client in deletion.clients]

    def handle(self, client: bytes, spelling: str, now: float) -> None:
        name = self._store.known_name(spelling)
        if (client, spelling) in self.waiting():
            return
        if name not in self._under_way:
            if not (rows := self._store.recordings(name)):
                raise no_such_stream()
            self._backend.check_deletion()
            self._under_way[name] = _Deletion([row.id for row in rows])
            if rows[-1].state != StreamState.CLOSED:
                self._intake.close(self._intake.stream_of(rows[-1], now), now)
        self._under_way[name].clients.add((client, spelling))

    def prepare(self, now: float) -> None:
        """Have the backend delete its copies of the recordings. Call this before the commit."""
        others = [
            r for r in self._backend.deleted_elsewhere() if r.request.stream not in self._under_way
        ]
        for row in others:
            self._under_way.setdefault(row.request.stream, _Deletion([])).recordings.append(row.id)
        for deletion in self._under_way.values():
            if deletion.has_copies:
                is_done = self._backend.delete_copies(deletion.recordings, self._intake, now)
                deletion.has_copies = not is_done

    def advance(self) -> None:
        """Take the next step of a deletion. Call this between cycles, when all is committed."""
        if self._erasing:
            self._erase_some(*self._erasing)
            return
        for name, deletion in list(self._under_way.items()):
            is_due = not (deletion.is_deleted or deletion.has_copies)
            if is_due and all(map(self._is_at_rest, deletion.recordings)):
                self._intake.forget(name, deletion.recordings)
                self._erasing = name, self._store.delete(deletion.recordings)
                return
            if deletion.is_deleted and self._store.empty_log():
                count = len(self._under_way.pop(name).recordings)
                _log.info("deleted a stream with %d recordings", count)
                for client, spelling in deletion.clients:
                    self._reply(client, encode("deleted", stream=spelling, recordings=count))

    def _erase_some(self, name: str, steps: Iterator[None]) -> None:
        deadline, deletion = time.monotonic() + _SLICE_SECONDS, self._under_way[name]
        deletion.is_deleted = not any(time.monotonic() > deadline for _ in steps)
        self._store.commit(_SLICE_BYTES)
        if deletion.is_deleted:
            self._erasing = None
            self._intake.forget(name, deletion.recordings)

    def _is_at_rest(self, identity: int) -> bool:
        row = self._store.stream(identity)
        is_closed = not row or row.state == StreamState.CLOSED
        return is_closed and not self._intake.backfill.cancel(identity)
