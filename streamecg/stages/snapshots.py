"""A stage's state is a few structured arrays, saved as bytes."""

import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.utils.arrays import Array

#: Plain values that msgpack can carry.
Snapshot: TypeAlias = dict[str, Any]


@cache
def _layout(dtype: np.dtype[np.void]) -> int:
    return zlib.crc32(repr(dtype.descr).encode())


def save(**arrays: Array) -> Snapshot:
    return {name: [_layout(array.dtype), array.tobytes()] for name, array in arrays.items()}


def load(snapshot: Mapping[str, Any], **arrays: Array) -> None:
    """Fill `arrays` from what `save` made of their like."""
    for name, array in arrays.items():
        layout, content = snapshot[name]
        if layout != _layout(array.dtype) or len(content) != array.nbytes:
            raise StreamEcgError("the snapshot is of another version or number of leads")
    for name, array in arrays.items():
        array.reshape(-1).view(np.uint8)[:] = np.frombuffer(snapshot[name][1], np.uint8)
