"""Puts a stream's packets in order, for the hub and for the cluster alike."""

from collections.abc import Iterator

from streamecg.protocol import messages
from streamecg.protocol.messages import Open, RequestError, Samples
from streamecg.service.store.rows import Chunk

#: A packet that overtook another waits this long for it, among at most this many.
REORDER_SECONDS, MAX_OUT_OF_ORDER = 0.5, 64


def chunk_of(packet: Samples, request: Open) -> Chunk:
    size = messages.FORMATS[packet.format].itemsize * request.leads
    length, extra = divmod(len(packet.data), size)
    if extra:
        raise RequestError(
            "malformed", f"`data` ends part way through a sample of {request.leads} leads"
        )
    return Chunk(packet.index, length, packet.format, packet.data, packet.time)


def check_jump(chunk: Chunk, received: int, request: Open) -> None:
    if chunk.start - received > messages.MAX_JUMP_SECONDS * request.fs:
        raise RequestError("jump", "`index` is over 24 hours ahead; open a new stream")


def hold(out_of_order: dict[int, Chunk], chunk: Chunk) -> None:
    if chunk.length > getattr(out_of_order.get(chunk.start), "length", 0):
        out_of_order[chunk.start] = chunk


def release(out_of_order: dict[int, Chunk], received: int, give_up: bool) -> Iterator[Chunk]:
    """Remove and yield the packets that continue from `received`. With `give_up`, yield them all.

    The chunks that come out are contiguous: overlaps are trimmed, and gaps become holes.
    """
    for start in sorted(out_of_order):
        if start > received:
            if not give_up:
                return
            yield Chunk(received, start - received)
            received = start
        chunk = out_of_order.pop(start)
        if chunk.end > received:
            yield chunk.split(received - start)[1] if received > start else chunk
            received = chunk.end
