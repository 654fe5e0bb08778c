"""Holds a stage's state for any number of streams, and saves and restores one stream's."""

import zlib
from functools import cache
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import DTypeLike

from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.utils.types import Array

#: Raise this when the stages' state changes its layout or meaning, or the stages give other events
#: for the same samples. A recovery counts events to tell which it has already published.
STATE_VERSION = 1


class Snapshot(TypedDict):
    """All that a stage needs to go on with a stream, in values that msgpack carries.

    Only the same model and `STATE_VERSION` can restore it.
    """

    #: For each array, a checksum of its dtype and then the bytes of the stream's row.
    arrays: dict[str, tuple[int, bytes]]
    #: The classifier's relabels that are not yet out, and the user's (number, class, embedding).
    held_relabels: NotRequired[list[EventDict]]
    user_labels: NotRequired[list[tuple[int, int, bytes]]]


@cache
def _checksum(dtype: np.dtype[np.void]) -> int:
    return zlib.crc32(repr(dtype.descr).encode())


@cache
def _saved_bytes(dtype: np.dtype[np.void], mirrored: tuple[str, ...]) -> Array:
    """Mark the bytes of a record, except the second halves of its mirrored rings."""
    is_saved = np.ones(dtype.itemsize, bool)
    for name, (ring, offset, *_) in dtype.fields.items() if dtype.fields else ():
        if name in mirrored:
            is_saved[offset + ring.itemsize // 2 : offset + ring.itemsize] = False
    return is_saved


def _as_bytes(array: Array) -> Array:
    """NumPy copies structured arrays field by field, which is far slower than their bytes."""
    return array.reshape(-1).view(np.uint8)


class StateTable:
    """Named arrays with one row for each stream. The number of that row is the stream's slot."""

    def __init__(self, mirrored: tuple[str, ...] = (), **rows: DTypeLike) -> None:
        """`mirrored` names the fields that hold a ring twice over. A snapshot has each once."""
        self._names, self._mirrored = list(rows), mirrored
        self.arrays: tuple[Array, ...] = tuple(np.zeros(0, row) for row in rows.values())

    def __len__(self) -> int:
        return len(self.arrays[0])

    def clear(self, slot: int) -> None:
        """Fill a slot with zeros. This may replace `arrays` with larger ones."""
        if slot >= len(self):
            self._grow(max(slot + 1, 2 * len(self)))
        for row in self._rows(slot).values():
            _as_bytes(row)[:] = 0

    def save(self, slot: int) -> Snapshot:
        rows = self._rows(slot).items()
        return {"arrays": {name: (_checksum(row.dtype), self._packed(row)) for name, row in rows}}

    def load(self, snapshot: Snapshot, slot: int) -> None:
        """Fill a slot from a snapshot. If any part does not fit, nothing is changed."""
        rows = self._rows(slot)
        for name, row in rows.items():
            checksum, content = snapshot["arrays"][name]
            if checksum != _checksum(row.dtype) or len(content) != len(self._packed(row)):
                raise StreamEcgError("the snapshot is of another version or number of leads")
        for name, row in rows.items():
            is_saved = np.tile(_saved_bytes(row.dtype, self._mirrored), row.size)
            _as_bytes(row)[is_saved] = np.frombuffer(snapshot["arrays"][name][1], np.uint8)
            for ring in set(self._mirrored) & set(row.dtype.names or ()):
                first, second = np.split(row[ring], 2, axis=-1)
                second[:] = first

    def _packed(self, row: Array) -> bytes:
        if not self._mirrored:
            return row.tobytes()
        is_saved = np.tile(_saved_bytes(row.dtype, self._mirrored), row.size)
        return bytes(_as_bytes(row)[is_saved].data)

    def _rows(self, slot: int) -> dict[str, Array]:
        return {name: a[slot : slot + 1] for name, a in zip(self._names, self.arrays, strict=True)}

    def _grow(self, slots: int) -> None:
        # The system gives zeroed pages only when they are used, so spare slots cost no memory.
        larger = tuple(np.zeros((slots, *array.shape[1:]), array.dtype) for array in self.arrays)
        for old, new in zip(self.arrays, larger, strict=True):
            _as_bytes(new)[: old.nbytes] = _as_bytes(old)
        self.arrays = larger
