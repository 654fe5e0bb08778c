"""Saves and restores a stage's state, which is a few structured arrays."""

import zlib
from functools import cache
from typing import NotRequired, TypedDict

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.utils.types import Array


class Snapshot(TypedDict):
    """All that a stage needs to go on as if it had never stopped, in values that msgpack carries.

    Only the same code and model can restore it, so its contents may change in any release.
    """

    #: For each array, a checksum of its dtype and then its bytes.
    arrays: dict[str, tuple[int, bytes]]
    #: The classifier's relabels that are not yet out, and its (number, class, embedding) labels.
    held_relabels: NotRequired[list[EventDict]]
    user_labels: NotRequired[list[tuple[int, int, bytes]]]


@cache
def _checksum(dtype: np.dtype[np.void]) -> int:
    return zlib.crc32(repr(dtype.descr).encode())


def save(**arrays: Array) -> Snapshot:
    return {"arrays": {name: (_checksum(a.dtype), a.tobytes()) for name, a in arrays.items()}}


def load(snapshot: Snapshot, **arrays: Array) -> None:
    """Fill `arrays` from a snapshot. If any of them does not fit, none is changed."""
    for name, array in arrays.items():
        checksum, content = snapshot["arrays"][name]
        if checksum != _checksum(array.dtype) or len(content) != array.nbytes:
            raise StreamEcgError("the snapshot is of another version or number of leads")
    for name, array in arrays.items():
        array.reshape(-1).view(np.uint8)[:] = np.frombuffer(snapshot["arrays"][name][1], np.uint8)
