"""The requests that wait for a reply, which are all but those for sending samples."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import zmq
import zmq.asyncio

from streamecg.alarm_limits import ALARMS, AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import (
    MAX_PAGE,
    Acknowledge,
    Delete,
    Fetch,
    Label,
    Limits,
    Read,
    Reply,
    RequestError,
    WebhookRequest,
    decode_reply,
    encode,
)
from streamecg.protocol.sockets import Security, Sockets

#: The hub answers a `fetch` within a second, with events or without.
_TIMEOUT_MS = 1500
_Answer = TypeVar("_Answer")


def no_answer_message(address: str, seconds: float) -> str:
    return f"no answer from {address} in {seconds:g} s; check that it is served, and the keys"


class Requester:
    def __init__(self, address: str, security: Security) -> None:
        security.check(address)
        self._address, self._sockets = address, Sockets()
        self._socket = self._sockets.connect(
            zmq.DEALER, address, security, immediate=1, sndtimeo=250, rcvtimeo=_TIMEOUT_MS
        )
        #: The message of the hub's last reply, if that reply said that the store has failed.
        self._store_failure: str | None = None

    def ask(
        self,
        kind: str,
        request: Label | Limits | Acknowledge | Delete | WebhookRequest,
        answer: str,
        timeout: float,
    ) -> Reply:
        """Send a request until the hub gives a reply of the type `answer`."""
        message = encode(kind, **request._asdict())
        return self.repeat(lambda: self._ask(message, lambda r: r["type"] == answer), timeout)

    def repeat(self, attempt: Callable[[], _Answer | None], timeout: float | None) -> _Answer:
        """Repeat an attempt until the hub answers it. With no `timeout`, never give up."""
        began = time.monotonic()
        while (answer := attempt()) is None:
            self.check_timeout(began, timeout)
        return answer

    def check_timeout(self, began: float, timeout: float | None) -> None:
        if timeout is not None and time.monotonic() - began > timeout:
            raise StreamEcgError(self._store_failure or no_answer_message(self._address, timeout))

    def label(self, request: Label, timeout: float) -> None:
        self.ask("label", request, "labelled", timeout)

    def limits(self, request: Limits, timeout: float) -> AlarmLimits:
        alarms = self.ask("limits", request, "limits", timeout)["alarms"]
        return AlarmLimits(**{name: alarms[name] for name in ALARMS})

    def acknowledge(self, request: Acknowledge, timeout: float) -> None:
        while self.ask("acknowledge", request, "acknowledged", timeout)["more"]:
            pass

    def read(self, request: Read, timeout: float | None) -> Reply:
        """Return a page of samples, which may be empty."""

        def is_answer(reply: Reply) -> bool:
            return reply["type"] == "frames" and reply["asked"] == request.sample

        message = encode("read", **request._asdict())
        return self.repeat(lambda: self._ask(message, is_answer), timeout)

    def close(self) -> None:
        self._sockets.close()

    def _checked(self, frame: bytes) -> Reply:
        reply = decode_reply(frame)
        if reply["type"] == "error" and reply["code"] != "store_failed":
            raise RequestError(reply["code"], reply["message"])
        self._store_failure = reply.get("message")
        return reply

    def _ask(self, message: bytes, is_answer: Callable[[Reply], bool]) -> Reply | None:
        try:
            self._socket.send(message)
            while not is_answer(reply := self._checked(self._socket.recv())):
                pass
        except zmq.Again:
            return None
        return reply


class Subscription(Requester):
    def __init__(
        self,
        address: str,
        security: Security,
        stream: str | None,
        after: int | None,
        late: bool = False,
    ) -> None:
        super().__init__(address, security)
        self._request = Fetch(after, stream, MAX_PAGE, late)
        self._async_socket: zmq.asyncio.Socket | None = None

    @property
    def position(self) -> int:
        """The id up to which all events have been fetched."""
        return self._request.after or 0

    def fetch(self) -> list[EventDict] | None:
        """Return the next events, which may be an empty list, or None if the hub did not answer."""
        page = self._ask(encode("fetch", **self._request._asdict()), self._is_answer)
        return self._take(page) if page else None

    async def fetch_async(self, timeout: float | None) -> list[EventDict]:
        """Return the next events, and ask again for as long as `repeat` would."""
        self._async_socket = self._async_socket or zmq.asyncio.Socket(self._socket)
        began = time.monotonic()
        while True:
            with suppress(zmq.Again):
                await self._async_socket.send(encode("fetch", **self._request._asdict()))
                while not self._is_answer(reply := self._checked(await self._async_socket.recv())):
                    pass
                return self._take(reply)
            self.check_timeout(began, timeout)

    def close(self) -> None:
        if self._async_socket:
            self._async_socket.close()
        super().close()

    def _is_answer(self, reply: Reply) -> bool:
        """A late answer to an earlier `fetch` has another `after`, and does not count."""
        return reply["type"] == "events" and reply["after"] == self._request.after

    def _take(self, page: Reply) -> list[EventDict]:
        self._request = self._request._replace(after=page["last"])
        return page["events"]
