"""The sending side of the protocol: any number of streams over one socket, with no thread."""

import time
from collections import deque
from typing import Any, NamedTuple

import msgpack
import numpy as np
import zmq
from numpy.typing import NDArray

from streamecg.protocol import messages
from streamecg.protocol.messages import FORMATS, Open, Reply, RequestError
from streamecg.protocol.sockets import Security, Sockets, waiting_frames

#: Each packet carries at most this much, so that several are on their way at once.
_PACKET_BYTES = messages.MAX_MESSAGE_BYTES // 2
_FORMAT_NAMES = {dtype: name for name, dtype in FORMATS.items()}
_RETRY_SECONDS = 0.25
#: After this long with no reply the stream is opened again. That also keeps its name reserved.
_SILENCE_SECONDS = 1.0
_SWEEP_SECONDS = 0.05


class _Packet(NamedTuple):
    end: int
    message: bytes


class Outbox:
    """One stream's packets. Each stays here until the hub has acknowledged its last sample."""

    def __init__(self, request: Open) -> None:
        self.request = request
        self.unsent: deque[_Packet] = deque()
        self.in_flight: deque[_Packet] = deque()
        self.bytes = self.bytes_in_flight = 0
        #: The hub has every sample before this one. None until it has answered.
        self.acknowledged: int | None = None
        self.is_open = self.closing = self.close_sent = self.closed = False
        self.error: RequestError | None = None
        self.last_error: str | None = None
        self.next_open = 0.0

    def acknowledge(self, position: int) -> None:
        self.acknowledged = position
        while self.in_flight and self.in_flight[0].end <= position:
            size = len(self.in_flight.popleft().message)
            self.bytes -= size
            self.bytes_in_flight -= size

    def rewind(self, next_open: float) -> None:
        """Queue every unacknowledged packet again, since it may not have arrived."""
        self.unsent.extendleft(reversed(self.in_flight))
        self.in_flight.clear()
        self.bytes_in_flight = 0
        self.is_open = self.close_sent = False
        self.next_open = next_open


class Connection:
    """Call `pump` often: it reads replies, reconnects and resends."""

    def __init__(self, address: str, security: Security) -> None:
        security.check(address)
        self.address, self._sockets = address, Sockets()
        # The window bounds what is queued, so ZeroMQ need not, and a send never blocks.
        self._socket = self._sockets.connect(zmq.DEALER, address, security, sndhwm=0, immediate=1)
        self._outboxes: dict[str, Outbox] = {}
        self._next_sweep = 0.0
        self.last_heard = time.monotonic()

    def open(self, request: Open) -> Outbox:
        messages.decode_request(messages.encode("open", **request._asdict()))
        outbox = self._outboxes[request.stream] = Outbox(request)
        self._advance(outbox)
        return outbox

    def send(
        self, outbox: Outbox, index: int, frames: NDArray[Any], clock: float | None = None
    ) -> None:
        """Queue (n, leads) samples. They travel as float64 unless they are int16 or float32."""
        name = _FORMAT_NAMES.get(frames.dtype, "float64")
        frames = np.ascontiguousarray(frames, FORMATS[name])
        step = _PACKET_BYTES // (frames.itemsize * frames.shape[1])
        for start in range(0, len(frames), step):
            part = frames[start : start + step]
            fields = {"index": index + start, "format": name, "data": part.tobytes()}
            if clock is not None and not start:
                fields["time"] = clock
            message = messages.encode("samples", stream=outbox.request.stream, **fields)
            outbox.unsent.append(_Packet(index + start + len(part), message))
            outbox.bytes += len(message)
        self._advance(outbox)

    def finish(self, outbox: Outbox) -> None:
        outbox.closing = True
        self._advance(outbox)

    def pump(self, wait: float = 0.0) -> None:
        """Handle the replies that have come, waiting up to `wait` seconds for the first."""
        if wait > 0:
            self._socket.poll(max(int(1000 * min(wait, _SWEEP_SECONDS)), 1))
        for frame in waiting_frames(self._socket):
            self._handle(msgpack.unpackb(frame))
        now = time.monotonic()
        if now >= self._next_sweep:
            self._next_sweep = now + _SWEEP_SECONDS
            for outbox in self._outboxes.values():
                if now >= outbox.next_open:
                    outbox.rewind(now)
                    self._advance(outbox)

    def close(self) -> None:
        self._sockets.close()

    def _handle(self, reply: Reply) -> None:
        now = self.last_heard = time.monotonic()
        outbox, kind = self._outboxes.get(reply.get("stream") or ""), reply["type"]
        if outbox is None:
            return
        if kind == "opened" or (kind == "ack" and outbox.is_open):
            outbox.is_open, outbox.next_open = True, now + _SILENCE_SECONDS
            outbox.acknowledge(reply["next"])
            self._advance(outbox)
        elif kind == "closed":
            outbox.closed = True
        elif kind == "error" and reply["code"] not in messages.TRANSIENT_ERRORS:
            outbox.error = RequestError(reply["code"], reply["message"], reply["stream"])
        elif kind == "error":
            outbox.last_error = reply["message"]
            if outbox.is_open:
                outbox.rewind(now if reply["code"] == "not_open" else now + _RETRY_SECONDS)
        if outbox.closed or outbox.error:
            del self._outboxes[outbox.request.stream]

    def _advance(self, outbox: Outbox) -> None:
        if outbox.closed or outbox.error:
            return
        now = time.monotonic()
        if not outbox.is_open:
            if now >= outbox.next_open and self._put(
                messages.encode("open", **outbox.request._asdict())
            ):
                outbox.next_open = now + _SILENCE_SECONDS
            return
        while outbox.unsent and outbox.bytes_in_flight + _PACKET_BYTES < messages.WINDOW_BYTES:
            packet = outbox.unsent.popleft()
            if packet.end <= (outbox.acknowledged or 0) and not outbox.in_flight:
                outbox.bytes -= len(packet.message)
                continue
            outbox.in_flight.append(packet)
            outbox.bytes_in_flight += len(packet.message)
            if not self._put(packet.message):
                outbox.rewind(now)
                return
        if outbox.closing and not (outbox.unsent or outbox.close_sent):
            outbox.close_sent = self._put(messages.encode("close", stream=outbox.request.stream))

    def _put(self, message: bytes) -> bool:
        """Send a message, or return False if there is no connection."""
        try:
            self._socket.send(message, zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True
