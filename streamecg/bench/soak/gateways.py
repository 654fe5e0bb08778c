"""Live devices that reach a server through a `Sender` or through the WebSocket."""

import json
import threading
import time
from contextlib import suppress

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from streamecg.bench.device import FS, LEADS, Device
from streamecg.protocol.client import Sender

_CLOSING_SECONDS = 90


class SenderDevice(Device):
    def __init__(self, number: int, address: str) -> None:
        super().__init__(number)
        self._sender = Sender(self.name, FS, LEADS, address=address)

    def step(self) -> None:
        for index, samples in self.make_packet():
            self._sender.send(samples, index=index)

    def close(self) -> None:
        for index, samples in self.take_backlog():
            self._sender.send(samples, index=index)
        self._sender.close(_CLOSING_SECONDS)


class WebSocketDevice(Device):
    """Sends all that is unacknowledged as JSON, and connects again after any trouble."""

    def __init__(self, number: int, url: str) -> None:
        super().__init__(number)
        self.acknowledged, self._url, self._is_closing = 0, url, False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def step(self) -> None:
        self.make_packet()

    def close(self) -> None:
        self._is_closing = True
        self._thread.join(_CLOSING_SECONDS)

    def _run(self) -> None:
        while True:
            with suppress(OSError, WebSocketException), connect(self._url, proxy=None) as socket:
                self._ask(socket, "opened", type="open", session="soak", fs=FS, leads=LEADS)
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
