"""Puts a stream's packets in order."""

from collections.abc import Iterator

from streamecg.protocol import messages
from streamecg.protocol.messages import Open, RefusalError, Samples
from streamecg.service.store.rows import Chunk

#: A packet that overtook another waits this long for it, among at most this many.
REORDER_SECONDS, MOST_EARLY = 0.5, 64


def chunk_of(packet: Samples, request: Open) -> Chunk:
    size = messages.FORMATS[packet.format].itemsize * request.leads
    length, extra = divmod(len(packet.data), size)
    if extra:
        raise RefusalError("malformed", f"`data` is not whole samples of {request.leads} leads")
    return Chunk(packet.start, length, packet.format, packet.data, packet.time)


def check_jump(chunk: Chunk, received: int, request: Open) -> None:
    if chunk.start - received > messages.LONGEST_JUMP_SECONDS * request.fs:
        raise RefusalError("jump", "`index` is over 24 hours ahead; open a new stream")


def hold(early: dict[int, Chunk], chunk: Chunk) -> None:
    if chunk.length > getattr(early.get(chunk.start), "length", 0):
        early[chunk.start] = chunk


def release(early: dict[int, Chunk], received: int, give_up: bool) -> Iterator[Chunk]:
    """Take out the packets that are next in turn; with `give_up`, all, and holes between them."""
    for start in sorted(early):
        if start > received:
            if not give_up:
                return
            yield Chunk(received, start - received)
            received = start
        chunk = early.pop(start)
        if chunk.end > received:
            yield chunk.split(received - start)[1] if received > start else chunk
            received = chunk.end
