"""Holds packets that have overtaken an earlier one, until it comes or is given up."""

from collections.abc import Iterable, Iterator

from streamecg.service.engine.chunks import Chunk

#: A missing packet is given up after this long, or when more packets or bytes than this wait behind
#: it. The bytes that wait must fit in a cluster's snapshot.
REORDER_SECONDS, _MAX_PACKETS, _MAX_BYTES = 0.5, 64, 2**19


class EarlyPackets:
    def __init__(self, since: float, chunks: Iterable[Chunk] = ()) -> None:
        #: When the wait for the next packet in order began.
        self.since = since
        self.by_start = {chunk.start: chunk for chunk in chunks}

    @property
    def end(self) -> int:
        return max(chunk.end for chunk in self.by_start.values())

    def hold(self, chunk: Chunk) -> None:
        known = self.by_start.get(chunk.start)
        if not known or chunk.length > known.length:
            self.by_start[chunk.start] = chunk

    def release(self, received: int, now: float, read_until: float) -> Iterator[Chunk]:
        """Remove and yield the packets that continue from `received`, or all when the wait ends.

        Only the time up to `read_until`, when no unread packet was left, counts as waiting.
        The chunks that come out are contiguous: overlaps are trimmed, and gaps become holes.
        """
        give_up = (
            read_until - self.since > REORDER_SECONDS
            or len(self.by_start) > _MAX_PACKETS
            or sum(len(chunk.data or b"") for chunk in self.by_start.values()) > _MAX_BYTES
        )
        for start in sorted(self.by_start):
            if start > received:
                if not give_up:
                    return
                yield Chunk(received, start - received)
                received = start
            chunk = self.by_start.pop(start)
            if chunk.end > received:
                yield chunk.starting_at(received)
                received, self.since = chunk.end, now
