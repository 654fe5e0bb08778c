"""Live devices and their gateways. Each plays a synthetic ECG in a loop."""

import json
import threading
import time
from contextlib import suppress

import numpy as np
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from streamecg import Sender
from streamecg.datasets.synthetic import synthesize
from streamecg.utils.types import Array

FS, PACKET, LEADS = 360, 90, 2
_LOOP_SECONDS, _CLOSING_SECONDS = 100, 90


class Device:
    def __init__(self, number: int) -> None:
        self.name, self.made = f"bed-{number}", 0
        signal = synthesize(_LOOP_SECONDS, FS, LEADS, rate=55 + number % 50, seed=number)[0]
        self._loop = np.round(1000 * signal).astype(np.int16)
        #: The holes that its stream may have, since the device itself was at fault.
        self.outages = 0

    def samples(self, start: int, stop: int) -> Array:
        return self._loop.take(range(start, stop), axis=0, mode="wrap")


class SenderDevice(Device):
    def __init__(self, number: int, address: str) -> None:
        super().__init__(number)
        self._sender = Sender(self.name, FS, LEADS, address=address)
        self._booted_at = self._offline_until = 0
        self._backlog: list[int] = []

    def go_offline(self, seconds: float) -> None:
        """It sends live packets again after that long, and its backlog two seconds later."""
        self._offline_until = self.made + round(seconds * FS)
        self.outages += 1

    def reboot(self) -> None:
        self._booted_at = self.made
        self.outages += 1

    def make_packet(self) -> None:
        if self.made < self._offline_until:
            self._backlog.append(self.made)
        else:
            self._send(self.made)
        self.made += PACKET
        while self._backlog and self.made > self._offline_until + 2 * FS:
            self._send(self._backlog.pop(0))

    def close(self) -> None:
        for start in self._backlog:
            self._send(start)
        self._sender.close(_CLOSING_SECONDS)

    def _send(self, start: int) -> None:
        self._sender.send(self.samples(start, start + PACKET), index=start - self._booted_at)


class WebSocketDevice(Device):
    """It sends JSON, one packet at a time, and connects again after any trouble."""

    def __init__(self, number: int, url: str) -> None:
        super().__init__(number)
        self.acknowledged, self._url, self._is_closing = 0, url, False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def make_packet(self) -> None:
        self.made += PACKET

    def close(self) -> None:
        self._is_closing = True
        self._thread.join(_CLOSING_SECONDS)

    def _run(self) -> None:
        while True:
            with suppress(OSError, WebSocketException), connect(self._url, proxy=None) as socket:
                self._ask(socket, "opened", type="open", session="rig", fs=FS, leads=LEADS)
                while not (self._is_closing and self.acknowledged == self.made):
                    self._send_next(socket)
                self._ask(socket, "closed", type="close")
                return
            time.sleep(0.1)

    def _send_next(self, socket: ClientConnection) -> None:
        start, stop = self.acknowledged, min(self.made, self.acknowledged + 10 * FS)
        if start == stop:
            time.sleep(0.02)
            return
        data = self.samples(start, stop).tolist()
        self._ask(socket, "ack", stop, type="samples", index=start, data=data)
        self.acknowledged = stop

    def _ask(
        self, socket: ClientConnection, answer: str, reached: int = 0, **fields: object
    ) -> None:
        socket.send(json.dumps({"v": 1, "stream": self.name, **fields}))
        while (reply := json.loads(socket.recv(timeout=3)))["type"] != "error":
            if reply["type"] == answer and reply["next"] >= reached:
                return
        raise ConnectionError(reply["message"])
