"""The sending side of the protocol: any number of streams over one socket, with no thread."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from streamecg.events import Reference
from streamecg.protocol import messages, parsing
from streamecg.protocol.messages import FORMATS, Open, Reply, RequestError, SampleFormat, Samples
from streamecg.protocol.outbox import PACKET_BYTES, Outbox
from streamecg.protocol.sockets import DONT_WAIT, Security, Sockets, send, waiting_frames

_FORMAT_NAMES = {dtype: name for name, dtype in FORMATS.items()}
_RETRY_SECONDS = 0.25
#: A stream is opened again if a reply takes this much longer than usual. The wait grows with each
#: attempt, but stays short enough to keep the stream's name reserved.
_PATIENCE_SECONDS, _BACK_OFF, _MAX_PATIENCE_SECONDS = 1.0, 1.5, 8.0
#: A stream with nothing to send is opened again this often, to keep its name.
_KEEPALIVE_SECONDS = 3.0
_SWEEP_SECONDS, _SWEEP_SECONDS_PER_STREAM = 0.05, 25e-6


class Connection:
    """Call `pump` often: it sends what is queued, reads replies, reconnects and resends.

    Up to `per_message` packets of any streams travel together, if the hub allows it.
    """

    def __init__(self, address: str, security: Security, per_message: int = 256) -> None:
        security.check(address)
        self.address, self._sockets = address, Sockets()
        # The protocol's window bounds the queue, so ZeroMQ needs no limit and a send never blocks.
        self._socket = self._sockets.connect(zmq.DEALER, address, security, sndhwm=0, immediate=1)
        self._outboxes: dict[str, Outbox] = {}
        self._wanted_per_message, self._per_message = per_message, 1
        self._allows_array = False
        self._queued: list[Samples] = []
        self._next_sweep = self._round_trip = 0.0
        self._patience = _PATIENCE_SECONDS
        self.last_heard = time.monotonic()

    def open(self, request: Open) -> Outbox:
        parsing.decode_request(messages.encode("open", **request._asdict()))
        outbox = self._outboxes[request.stream] = Outbox(request._replace(late=True))
        self._send_open(outbox, time.monotonic())
        return outbox

    def send(
        self,
        outbox: Outbox,
        index: int,
        frames: NDArray[Any],
        clock: float | None = None,
        due: float | None = None,
    ) -> None:
        """Queue (n, leads) samples. They travel as float64 unless they are int16 or float32."""
        name: SampleFormat = _FORMAT_NAMES.get(frames.dtype, "float64")
        frames = np.ascontiguousarray(frames, FORMATS[name])
        step = PACKET_BYTES // (frames.itemsize * frames.shape[1])
        for start in range(0, len(frames), step):
            part = frames[start : start + step]
            packet = Samples(outbox.request.stream, index + start, name, part.tobytes())
            if not start:
                packet.time, packet.due = clock, due
            self.send_packets([(outbox, packet, index + start + len(part))])

    def send_packets(self, packets: Iterable[tuple[Outbox, Samples, int]]) -> None:
        """Queue packets of at most `PACKET_BYTES`, each with the index at which it ends."""
        now = time.monotonic()
        for outbox, packet, end in packets:
            if outbox.send_at_once(packet, end, now):
                outbox.next_open = now + self._patience
                self._queued.append(packet)
            else:
                outbox.add(packet, end)
                self._advance(outbox, now)
        if len(self._queued) >= self._per_message or len(self._outboxes) == 1:
            self.flush()

    def annotate(self, outbox: Outbox, beats: Iterable[Reference]) -> None:
        """Queue annotations of samples that have been queued, in the order of time."""
        outbox.references += beats
        self._send_annotations(outbox)

    def finish(self, outbox: Outbox) -> None:
        outbox.closing = True
        self._advance(outbox, time.monotonic())

    def flush(self) -> None:
        """Send the queued packets now, however few they are."""
        queued, self._queued = self._queued, []
        for first in range(0, len(queued), self._per_message):
            if not self._put_packets(queued[first : first + self._per_message]):
                for packet in queued[first:]:
                    if outbox := self._outboxes.get(packet.stream):
                        outbox.is_open, outbox.next_open = False, 0.0
                return

    def pump(self, wait: float = 0.0) -> None:
        """Handle the replies that have come, waiting up to `wait` seconds for the first."""
        self.flush()
        if wait > 0:
            self._socket.poll(max(int(1000 * min(wait, _SWEEP_SECONDS)), 1))
        for frame in waiting_frames(self._socket):
            self._handle(messages.decode_reply(frame))
        if (now := time.monotonic()) >= self._next_sweep:
            self._sweep(now)
        self.flush()

    def close(self) -> None:
        self._sockets.close()

    def _sweep(self, now: float) -> None:
        self._patience = min(_PATIENCE_SECONDS + 2 * self._round_trip, _MAX_PATIENCE_SECONDS)
        self._next_sweep = now + _SWEEP_SECONDS + _SWEEP_SECONDS_PER_STREAM * len(self._outboxes)
        for outbox in [outbox for outbox in self._outboxes.values() if now >= outbox.next_open]:
            self._send_open(outbox, now)

    def _send_open(self, outbox: Outbox, now: float) -> None:
        # If packets may have been lost, later ones must wait, or they would leave a hole.
        outbox.is_open &= not (outbox.in_flight or outbox.references or outbox.close_sent)
        self.flush()
        if self._put(messages.encode("open", **outbox.request._asdict())):
            outbox.next_open = now + self._backed_off(outbox)
            outbox.attempts += 1

    def _backed_off(self, outbox: Outbox) -> float:
        patience = self._patience * _BACK_OFF ** min(outbox.attempts, 9)
        return min(patience, _MAX_PATIENCE_SECONDS)

    def _handle(self, reply: Reply) -> None:
        now = self.last_heard = time.monotonic()
        if reply["type"] == "acks":
            for name, position in reply["streams"].items():
                if acknowledged := self._outboxes.get(name):
                    self._acknowledge(acknowledged, position, now)
        elif outbox := self._outboxes.get(reply.get("stream") or ""):
            self._handle_own(outbox, reply, now)

    def _handle_own(self, outbox: Outbox, reply: Reply, now: float) -> None:
        if reply["type"] == "ack":
            self._acknowledge(outbox, reply["next"], now, reply.get("kept", ()))
        elif reply["type"] == "annotated":
            outbox.confirm_annotations(reply["next"])
        elif reply["type"] == "opened":
            self._resume(outbox, reply, now)
        elif reply["type"] == "error" and reply["code"] in messages.TRANSIENT_ERRORS:
            self._retry(outbox, reply, now)
        elif reply.get("code") == "in_use" and outbox.name_wait > 0:
            outbox.name_wait -= _RETRY_SECONDS
            outbox.last_error, outbox.next_open = reply["message"], now + _RETRY_SECONDS
        elif reply["type"] in ("closed", "error"):
            self._end(outbox, reply)

    def _acknowledge(
        self, outbox: Outbox, position: int, now: float, kept: Iterable[list[int]] = ()
    ) -> None:
        if not outbox.is_open:
            return
        if (sent := outbox.acknowledge(position, kept)) is not None:
            self._round_trip = now - sent
        if not (outbox.bytes or outbox.closing):
            outbox.attempts, outbox.next_open = 0, now + _KEEPALIVE_SECONDS
            return
        if sent is not None or not (outbox.in_flight or outbox.closing):
            outbox.attempts = 0
        outbox.next_open = now + self._backed_off(outbox)
        self._advance(outbox, now)

    def _resume(self, outbox: Outbox, reply: Reply, now: float) -> None:
        self._per_message = min(self._wanted_per_message, reply.get("max_packets", 1))
        self._allows_array = reply.get("arrays", False)
        if not outbox.is_open:
            outbox.is_open, outbox.close_sent = True, False
            outbox.rewind(reply.get("received", reply["next"]), "received" in reply)
            self._send_annotations(outbox)
        self._acknowledge(outbox, reply["next"], now)

    def _retry(self, outbox: Outbox, error: Reply, now: float) -> None:
        outbox.last_error = error["message"]
        if outbox.is_open:
            outbox.is_open = False
            outbox.next_open = now if error["code"] == "not_open" else now + _RETRY_SECONDS

    def _end(self, outbox: Outbox, reply: Reply) -> None:
        outbox.is_open, outbox.closed = False, reply["type"] == "closed"
        if not outbox.closed:
            outbox.error = RequestError(reply["code"], reply["message"], reply["stream"])
        del self._outboxes[outbox.request.stream]

    def _advance(self, outbox: Outbox, now: float) -> None:
        if outbox.is_open and not (outbox.in_flight or outbox.close_sent):
            outbox.next_open = now + self._backed_off(outbox)
        while outbox.unsent and outbox.is_open and (packet := outbox.next_packet(now)):
            self._queued.append(packet)
        self._send_annotations(outbox)
        if outbox.closing and outbox.is_open and not (outbox.unsent or outbox.close_sent):
            self.flush()
            close = messages.encode("close", stream=outbox.request.stream)
            outbox.close_sent = outbox.is_open and self._put(close)

    def _send_annotations(self, outbox: Outbox) -> None:
        while outbox.references and outbox.is_open and (request := outbox.next_annotations()):
            self.flush()
            if not (outbox.is_open and self._put(messages.encode("annotate", **request._asdict()))):
                outbox.is_open, outbox.next_open = False, 0.0

    def _put_packets(self, packets: list[Samples]) -> bool:
        message = messages.encode_packets(packets, self._allows_array)
        if len(message) <= messages.MAX_MESSAGE_BYTES:
            return self._put(message)
        half = len(packets) // 2
        return self._put_packets(packets[:half]) and self._put_packets(packets[half:])

    def _put(self, message: bytes) -> bool:
        """Send a message, or return False if there is no connection."""
        try:
            send(self._socket, message, DONT_WAIT)
        except zmq.Again:
            return False
        return True
