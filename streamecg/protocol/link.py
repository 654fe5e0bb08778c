"""The connection and the thread that a process's `Sender`s to one hub share."""

import os
import threading
from typing import ClassVar

from streamecg.protocol.connection import Connection
from streamecg.protocol.messages import NAME_HELD_SECONDS, Open
from streamecg.protocol.outbox import Outbox
from streamecg.protocol.sockets import Security

_PUMP_SECONDS = 0.02
#: A sender waits this long for a name, so that the hub can give up on a gateway that has crashed.
_NAME_WAIT_SECONDS = NAME_HELD_SECONDS + 5


class Link:
    """Hold `lock` while using `connection` or any of its outboxes."""

    _all: ClassVar[list["Link"]] = []
    _all_lock: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, address: str, security: Security) -> None:
        self.connection, self.lock = Connection(address, security), threading.Lock()
        self._key, self._users = (os.getpid(), address, security), 0
        self._names: set[str] = set()
        self._has_work = threading.Event()
        self._thread = threading.Thread(target=self._keep_pumping, daemon=True)

    @classmethod
    def join(cls, address: str, security: Security, request: Open) -> tuple["Link", Outbox]:
        """Open a stream on a link that has never carried a stream of that name.

        A reply has the stream's name but not its session, so two sessions cannot share a link.
        """
        key = (os.getpid(), address, security)
        with cls._all_lock:
            usable = (x for x in cls._all if x._key == key and request.stream not in x._names)
            link = next(usable, None) or cls(address, security)
            link._names.add(request.stream)
            link._users += 1
            if link not in cls._all:
                cls._all.append(link)
                link._thread.start()
        with link.lock:
            outbox = link.connection.open(request)
            outbox.name_wait = _NAME_WAIT_SECONDS
        return link, outbox

    def leave(self) -> None:
        with self._all_lock:
            self._users -= 1
            if self._users:
                return
            self._all.remove(self)
        self.wake()
        self._thread.join()
        self.connection.close()

    def wake(self) -> None:
        """Have the thread send what is queued, with whatever other senders add meanwhile."""
        self._has_work.set()

    def _keep_pumping(self) -> None:
        while self._users:
            self._has_work.wait(_PUMP_SECONDS)
            self._has_work.clear()
            with self.lock:
                self.connection.pump()
