"""Samples come back from the store bit for bit, and take little room there."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import signal_of

from streamecg import StreamEcgError
from streamecg.protocol.messages import SAMPLE_BYTES
from streamecg.service.engine.chunks import Chunk, joined
from streamecg.service.store import blocks


@st.composite
def consecutive_chunks(draw):
    leads, chunks = draw(st.integers(1, 3)), []
    for _ in range(draw(st.integers(1, 6))):
        start, length = chunks[-1].end if chunks else 7, draw(st.integers(1, 20))
        if sample_format := draw(st.sampled_from([*SAMPLE_BYTES, None])):
            size = length * leads * SAMPLE_BYTES[sample_format]
            data, time = (
                draw(st.binary(min_size=size, max_size=size)),
                draw(st.none() | st.floats(-1e12, 1e12)),
            )
            chunks.append(Chunk(start, length, sample_format, data, time))
        else:
            chunks.append(Chunk(start, length))
    return chunks


@given(consecutive_chunks())
def test_any_bytes_and_times_come_back(chunks):
    unpacked = [chunk for block in blocks.pack(chunks) for chunk in blocks.unpack(block)]
    assert unpacked == list(joined(chunks))


@pytest.mark.parametrize("dtype", ["int16", "float32", "float64"])
def test_extremes_and_missing_values_come_back(dtype):
    values = (
        [-32768, 32767, -32768, 0] if dtype == "int16" else [np.nan, -0.0, 0, -1, -32766, 32767]
    )
    chunk = Chunk(0, 500 * len(values), dtype, np.array(500 * values, dtype).tobytes())
    assert blocks.unpack(*blocks.pack([chunk])) == [chunk]


@pytest.mark.parametrize(("dtype", "gain"), [("int16", 200), ("float32", 200), ("float64", 1)])
def test_a_holters_samples_take_about_six_bits_in_any_format(dtype, gain):
    signal = signal_of("mitdb/203")[0][:7200]
    signal = (signal if gain == 1 else np.round(gain * signal)).astype(dtype)
    (block,) = blocks.pack([Chunk(0, len(signal), dtype, signal.tobytes())])
    assert 8 * len(block.data) / signal.size < 6.5


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_damaged_block_is_named(dtype):
    (block,) = blocks.pack(
        [Chunk(40, 1000, dtype, (np.arange(1000) ** 2 % 97).astype(dtype).tobytes())]
    )
    with pytest.raises(StreamEcgError, match="samples at 40 are damaged"):
        blocks.unpack(block._replace(data=block.data[:20]))
