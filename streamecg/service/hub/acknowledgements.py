"""Tells senders which samples are safe, and slows down one whose stream is far behind."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from streamecg.protocol.messages import WINDOW_BYTES, encode, encode_ack
from streamecg.service.hub.streams import StoredStream

#: Acknowledgements pause while this many of a stream's values wait for the stages.
_PAUSING_VALUES = WINDOW_BYTES // 2


class Acknowledgements:
    """No acknowledgement exceeds `durable_samples`. `reply` must send nothing before the commit."""

    def __init__(
        self, reply: Callable[[bytes, bytes], None], durable_samples: Callable[[StoredStream], int]
    ) -> None:
        self._reply, self._durable_samples = reply, durable_samples
        self._owed: list[StoredStream] = []
        self._in_bulk: dict[bytes, dict[str, int]] = defaultdict(dict)

    def owe(self, stream: StoredStream) -> None:
        self._owed.append(stream)

    def add(self, client: bytes, positions: Iterable[tuple[str, int]], in_bulk: bool) -> None:
        """Acknowledge streams, by their names, up to these positions."""
        if in_bulk:
            self._in_bulk[client].update(positions)
        else:
            for name, position in positions:
                self._reply(client, encode_ack(name, position))

    def send(self, now: float) -> list[StoredStream]:
        """Send the cycle's acknowledgements. Return the streams given to `owe` that got one."""
        streams, self._owed = dict.fromkeys(self._owed), []
        acknowledged = [stream for stream in streams if self._acknowledge(stream, now)]
        for client, positions in self._in_bulk.items():
            self._reply(client, encode("acks", streams=positions))
        self._in_bulk.clear()
        return acknowledged

    def _acknowledge(self, stream: StoredStream, now: float) -> bool:
        if (stream.received - stream.fed) * stream.leads > _PAUSING_VALUES:
            stream.last_samples = now  # the sender is silent only because it must wait
            self.owe(stream)
            return False
        if (durable := self._durable_samples(stream)) < stream.received:
            self.owe(stream)
            if durable <= stream.acknowledged:
                return False
        stream.acknowledged, stream.unacknowledged_bytes = durable, 0
        if stream.client and stream.receipts:
            kept = [span for span in stream.receipts if span[1] <= durable]
            stream.receipts = [span for span in stream.receipts if span[1] > durable]
            self._reply(
                stream.client, encode("ack", stream=stream.spelling, next=durable, kept=kept)
            )
        elif stream.client:
            self.add(stream.client, [(stream.spelling, durable)], stream.acks_in_bulk)
        return True
