"""The subscribing side of the protocol."""

from typing import Any

import msgpack
import zmq

from streamecg.wire.protocol import RefusalError, encode
from streamecg.wire.sockets import Security, Sockets

#: The hub answers a `fetch` within a second, with events or without.
_PATIENCE_MS = 1500


def no_answer(address: str, seconds: float) -> str:
    return f"no answer from {address} in {seconds:g} s; check that it is served, and the keys"


class Subscription:
    def __init__(
        self, address: str, security: Security, stream: str | None, after: int | None
    ) -> None:
        security.check(address)
        self._stream, self._after = stream, after
        self._sockets = Sockets()
        self._socket = self._sockets.connect(
            zmq.DEALER, address, security, immediate=1, sndtimeo=250, rcvtimeo=_PATIENCE_MS
        )

    def fetch(self) -> list[dict[str, Any]] | None:
        """The next events, which may be none. None if the hub did not answer."""
        try:
            self._socket.send(encode("fetch", stream=self._stream, after=self._after))
            while True:
                reply = msgpack.unpackb(self._socket.recv())
                if reply["type"] == "error" and reply["code"] != "store_failed":
                    raise RefusalError(reply["code"], reply["message"])
                # An answer to a request that we gave up on has another `after`.
                if reply["type"] == "events" and reply["after"] == self._after:
                    self._after = reply["last"]
                    return list(reply["events"])
        except zmq.Again:
            return None

    def close(self) -> None:
        self._sockets.close()
