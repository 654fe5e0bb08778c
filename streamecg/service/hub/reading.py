"""Tells a sender that is silent from one whose messages the hub has not yet read."""

from collections import Counter

#: ZeroMQ queues this many messages of each connection, and leaves the rest in the network.
QUEUE_LENGTH = 1024
#: A connection may only seem empty, while ZeroMQ's own thread waits for the processor.
_CALM_CYCLES = 3
#: After a cycle this long, as when the process was frozen, every queue needs time to fill.
_STALL_SECONDS = 1.0


class ReadProgress:
    """ZeroMQ takes one message of each connection in turn, so a flood hides only its own."""

    def __init__(self, now: float) -> None:
        self._others = self._last_cycle = self._trusted_from = now
        #: For each connection that has more to read: since when, and its calm cycles in a row.
        self._behind: dict[bytes, tuple[float, int]] = {}

    def note_cycle(self, clients: list[bytes], is_empty: bool, now: float) -> None:
        """`clients` has the sender of each message read, and `is_empty` whether none was left."""
        if now - self._last_cycle > _STALL_SECONDS:
            self._trusted_from = now + _STALL_SECONDS
        self._last_cycle, counts = now, Counter(clients)
        has_served_all = is_empty or len(counts) < len(clients)
        if now < self._trusted_from or not has_served_all:
            return
        calm = ((client, since, cycles + 1) for client, (since, cycles) in self._behind.items())
        behind = {
            client: (since, cycles) for client, since, cycles in calm if cycles < _CALM_CYCLES
        }
        for client, count in counts.items():
            if count >= QUEUE_LENGTH or not is_empty:
                behind[client] = self.read_until(client), 0
        self._behind, self._others = behind, now

    def read_until(self, client: bytes | None) -> float:
        """The time up to which all that a client sent has been read. None stands for any client."""
        if client is None:
            return min([self._others, *(since for since, _ in self._behind.values())])
        return self._behind[client][0] if client in self._behind else self._others
