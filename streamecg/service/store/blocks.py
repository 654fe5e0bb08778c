"""Turns consecutive chunks into rows of the table `samples`, and back."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import FORMATS, SampleFormat
from streamecg.service.engine.chunks import Chunk
from streamecg.service.store import codecs


class Block(NamedTuple):
    """A row of `samples`. With no `codec`, `data` is as it arrived."""

    start: int
    length: int
    format: SampleFormat | None
    data: bytes | None
    time: float | None
    codec: str | None = None
    #: The sender's times after the first sample.
    clock: bytes | None = None


def pack(chunks: list[Chunk]) -> Iterator[Block]:
    """Make one block of each run of consecutive chunks that have one format."""
    for sample_format, group in groupby(chunks, attrgetter("format")):
        run = list(group)
        start, length = run[0].start, run[-1].end - run[0].start
        if not sample_format:
            yield Block(start, length, None, None, None)
            continue
        values = np.frombuffer(b"".join(map(attrgetter("data"), run)), FORMATS[sample_format])
        stamps = [(chunk.start - start, chunk.time) for chunk in run[1:] if chunk.time is not None]
        clock = codecs.compress_stamps(stamps) if stamps else None
        codec, data = codecs.compress(values.reshape(length, -1))
        yield Block(start, length, sample_format, data, run[0].time, codec, clock)


def unpack(block: Block) -> list[Chunk]:
    """Give the samples back bit for bit, with a new chunk at each of the sender's times."""
    if not (block.codec and block.format and block.data):
        return [Chunk(*block[:5])]
    try:
        data = codecs.decompress(
            block.codec, block.data, block.length, FORMATS[block.format]
        ).tobytes()
        offsets, times = codecs.decompress_stamps(block.clock) if block.clock else ([], [])
    except codecs.ERRORS as error:
        raise StreamEcgError(
            f"the store's samples at {block.start} are damaged: {error}"
        ) from error
    size = len(data) // block.length
    parts = zip([0, *offsets], [*offsets, block.length], [block.time, *times], strict=True)
    return [
        Chunk(
            block.start + start, stop - start, block.format, data[start * size : stop * size], time
        )
        for start, stop, time in parts
    ]
