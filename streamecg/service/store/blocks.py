"""Compresses consecutive samples without loss, for the table `samples`."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np
from pcodec import ChunkConfig, DeltaSpec, standalone

from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import FORMATS, SampleFormat
from streamecg.service.engine.chunks import Chunk

_CODEC = "pco"
#: Pcodec finds by itself that floats are whole numbers, or multiples of one step. Letting it
#: search further gains 5% in size, and takes twice as long.
_CONFIG = ChunkConfig(compression_level=4, delta_spec=DeltaSpec.try_consecutive(1))


class Block(NamedTuple):
    """A row of `samples`. With no `codec`, `data` is as it arrived."""

    start: int
    length: int
    format: SampleFormat | None
    data: bytes | None
    time: float | None
    codec: str | None
    #: The sender's times after the first sample, as msgpack: offsets, and then times.
    clock: bytes | None


def pack(chunks: list[Chunk]) -> Iterator[Block]:
    """Make one block of each run of consecutive chunks that have one format."""
    for sample_format, group in groupby(chunks, attrgetter("format")):
        run = list(group)
        start, length = run[0].start, run[-1].end - run[0].start
        if not sample_format:
            yield Block(start, length, None, None, None, None, None)
            continue
        values = np.frombuffer(b"".join(map(attrgetter("data"), run)), FORMATS[sample_format])
        by_lead = values.reshape(length, -1).T.ravel()
        stamps = [(chunk.start - start, chunk.time) for chunk in run[1:] if chunk.time is not None]
        clock = msgspec.msgpack.encode(list(zip(*stamps, strict=True))) if stamps else None
        data = standalone.simple_compress(by_lead, _CONFIG)
        yield Block(start, length, sample_format, data, run[0].time, _CODEC, clock)


def unpack(block: Block) -> list[Chunk]:
    """Give the samples back bit for bit, with a new chunk at each of the sender's times."""
    if not (block.codec and block.data):
        return [Chunk(*block[:5])]
    try:
        data = standalone.simple_decompress(block.data).reshape(-1, block.length).T.tobytes()
    except (RuntimeError, ValueError) as error:
        raise StreamEcgError(
            f"the store's samples at {block.start} are damaged: {error}"
        ) from error
    offsets, times = msgspec.msgpack.decode(block.clock) if block.clock else ([], [])
    size = len(data) // block.length
    parts = zip([0, *offsets], [*offsets, block.length], [block.time, *times], strict=True)
    return [
        Chunk(
            block.start + start, stop - start, block.format, data[start * size : stop * size], time
        )
        for start, stop, time in parts
    ]
