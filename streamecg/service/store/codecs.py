"""Compresses (n, leads) samples so that every bit comes back."""

import numpy as np
import zstandard
from pcodec import ChunkConfig, DeltaSpec, standalone

from streamecg.utils.types import Array

ERRORS = (RuntimeError, ValueError, zstandard.ZstdError)
#: Pcodec finds by itself that floats are whole numbers, or multiples of one step. On int16 it
#: compresses no better than Zstandard, which takes a third of the time.
_PCODEC, _ZSTD = "pco", "zstd"
_PCODEC_CONFIG = ChunkConfig(compression_level=4, delta_spec=DeltaSpec.try_consecutive(1))
_zstd = zstandard.ZstdCompressor(level=1)


def compress(frames: Array) -> tuple[str, bytes]:
    """Return the codec's name and the bytes. Only one thread may call this."""
    if frames.dtype != np.int16:
        return _PCODEC, standalone.simple_compress(frames.T.ravel(), _PCODEC_CONFIG)
    steps = frames.copy()
    steps[1:] -= frames[:-1]
    small = (steps << 1) ^ (steps >> 15)  # zigzag, so that most high bytes are 0
    planes = small.astype(np.uint8), (small >> 8).astype(np.uint8)
    return _ZSTD, b"".join(_zstd.compress(plane.data) for plane in planes)


def decompress(codec: str, data: bytes, length: int) -> Array:
    if codec == _PCODEC:
        return np.asarray(standalone.simple_decompress(data)).reshape(-1, length).T
    planes = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read()
    low, high = np.frombuffer(planes, np.uint8).astype(np.uint16).reshape(2, length, -1)
    small = low | high << 8
    return np.asarray(np.cumsum((small >> 1) ^ -(small & 1), axis=0, dtype=np.uint16).view("<i2"))
