"""Tells a sender that is silent from one whose messages the hub has not yet read."""

from collections import Counter

#: ZeroMQ queues this many messages of each connection, and leaves the rest in the network.
QUEUE_LENGTH = 1024
#: A queue counts as empty only after this many cycles, as ZeroMQ's thread may be slow to refill it.
_CALM_CYCLES = 3
#: After a longer cycle, as when the process was frozen, the queues get this long to fill again.
_STALL_SECONDS = 1.0


class ReadProgress:
    """ZeroMQ reads the connections in turn, so a flood delays only its own sender's messages."""

    def __init__(self, now: float) -> None:
        self._others = self._last_cycle = self._trusted_from = now
        #: For each connection that is behind: since when, and for how many cycles in a row its
        #: queue has seemed empty.
        self._behind: dict[bytes, tuple[float, int]] = {}

    def note_cycle(self, clients: list[bytes], is_empty: bool, now: float) -> None:
        """`clients` has the sender of each message read. `is_empty` says that none was left."""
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
        """The time up to which a client's messages are all read. None means every client."""
        if client is None:
            return min([self._others, *(since for since, _ in self._behind.values())])
        return self._behind[client][0] if client in self._behind else self._others
