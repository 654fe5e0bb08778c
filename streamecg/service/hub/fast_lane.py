"""Takes many streams' usual packets with a few array operations, and no Python for each packet.

A stream is steady when all its samples have gone to the stages and are acknowledged. The lane then
keeps the stream's position, and takes only a short packet that continues from there. Before
anything else is done with the stream, the stream must leave the lane.
"""

import math
from collections.abc import Iterable
from itertools import compress, repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from streamecg.protocol.messages import SAMPLE_BYTES, Samples
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.scheduler import LIVE_VALUES, Scheduler
from streamecg.service.hub.streams import StoredStream
from streamecg.service.store.writer import Store
from streamecg.utils.types import Array

#: Fewer packets than this are quicker one by one.
MIN_PACKETS = 24
#: The columns of the lane's table, which has a row for each stream. `_LIMIT` is the sample at which
#: a snapshot is due, and `_ROUTE` is an index into the list of (scheduler, leads) pairs.
_POSITION, _LIMIT, _CLIENT, _LEADS, _ROUTE, _SLOT, _ID = range(7)


class Arrivals(NamedTuple):
    """Packets, each with its connection and whether it came in a message of many."""

    clients: list[bytes]
    packets: list[Samples]
    in_bulk: list[bool]

    def add(self, client: bytes, packets: list[Samples], in_bulk: bool) -> None:
        self.clients.extend([client] * len(packets))
        self.packets.extend(packets)
        self.in_bulk.extend([in_bulk] * len(packets))


class Taken(NamedTuple):
    """Which packets the lane took, and the names and new positions of their streams."""

    mask: list[bool]
    names: list[str]
    positions: list[int]
    samples: int


def _column(values: Iterable[int], count: int) -> Array:
    return np.fromiter(values, np.int64, count)


class FastLane:
    def __init__(self, store: Store) -> None:
        self._store = store
        # Row 0 stands for every stream that is not in the lane, and no packet fits it.
        self._table = np.array([[-1, -1, 0, 1, 0, 0, 0]], np.int64)
        self._heard = np.array([math.inf])
        self._streams: dict[int, StoredStream] = {}
        self._rows: dict[str, int] = {}
        self._free: list[int] = []
        self._routes: list[tuple[Scheduler, int]] = []

    def admit(self, stream: StoredStream, scheduler: Scheduler) -> None:
        """Take over the stream's position, if the stream is steady."""
        if stream.slot is None or not stream.is_steady or stream.spelling in self._rows:
            return
        if (route := (scheduler, stream.leads)) not in self._routes:
            self._routes.append(route)
        row = self._rows[stream.spelling] = self._free_row()
        place = (self._routes.index(route), stream.slot, stream.row.id)
        self._table[row] = (
            stream.received,
            stream.next_snapshot,
            hash(stream.client),
            stream.leads,
            *place,
        )
        self._heard[row], self._streams[row] = stream.last_samples, stream
        stream.last_samples, stream.on_leaving_lane = math.inf, self._release

    def release_quiet(self, since: float) -> None:
        """Remove from the lane each stream that has had no samples since the time `since`."""
        for row in np.flatnonzero(self._heard < since).tolist():
            self._streams[row].leave_lane()

    def take(self, arrivals: Arrivals, now: float) -> Taken:
        """Store and pass on the packets that fit. The caller must handle the others afterwards."""
        (clients, packets, _), count = arrivals, len(arrivals.packets)
        names, starts, formats, data, times, dues = (
            list(map(attrgetter(field), packets))
            for field in ("stream", "index", "format", "data", "time", "due")
        )
        rows = _column(map(self._rows.get, names, repeat(0)), count)
        state = self._table[rows].T
        frame_bytes = state[_LEADS] * _column(map(SAMPLE_BYTES.__getitem__, formats), count)
        lengths, extra = np.divmod(_column(map(len, data), count), frame_bytes)
        ends = state[_POSITION] + lengths
        has_room = np.array([scheduler.has_room for scheduler, _ in self._routes] or [False])
        is_first = np.zeros(count, bool)
        is_first[np.unique(rows, return_index=True)[1]] = True
        fits = (
            (_column(starts, count) == state[_POSITION])
            & (_column(map(hash, clients), count) == state[_CLIENT])
            & (extra == 0)
            & (lengths > 0)
            & (lengths * state[_LEADS] <= LIVE_VALUES)
            & (ends < state[_LIMIT])
            & has_room[state[_ROUTE]]
            & is_first
        )
        mask, rows, state = fits.tolist(), rows[fits], state[:, fits]
        self._table[rows, _POSITION], self._heard[rows] = ends[fits], now
        chunks = list(compress(map(Chunk, starts, lengths.tolist(), formats, data, times), mask))
        self._store.add_chunks(state[_ID].tolist(), chunks)
        if dues.count(None) < count:
            for row, chunk, due in zip(rows.tolist(), chunks, compress(dues, mask), strict=True):
                if due is not None:
                    self._streams[row].note_due(chunk.start, due)
        if times.count(None) < count:
            chunks = list(map(self._note_time, rows.tolist(), chunks))
        self._pass_on(state, chunks, now)
        return Taken(
            mask, list(compress(names, mask)), ends[fits].tolist(), int(lengths[fits].sum())
        )

    def _note_time(self, row: int, chunk: Chunk) -> Chunk:
        stream = self._streams[row]
        if (for_stages := stream.note_time(chunk)) is not chunk:
            stream.leave_lane()  # the clock has jumped, and the gap may reach into the next packet
        return for_stages

    def _pass_on(self, state: Array, chunks: list[Chunk], now: float) -> None:
        for route, (scheduler, leads) in enumerate(self._routes):
            if (own := state[_ROUTE] == route).any():
                own_chunks = list(compress(chunks, own.tolist()))
                scheduler.add_chunks(leads, state[_SLOT, own].tolist(), own_chunks, now)

    def _release(self, stream: StoredStream) -> None:
        row = self._rows.pop(stream.spelling)
        stream.received = stream.fed = stream.acknowledged = int(self._table[row, _POSITION])
        stream.last_samples = float(self._heard[row])
        stream.last_heard = max(stream.last_heard, stream.last_samples)
        self._heard[row] = math.inf
        del self._streams[row]
        self._free.append(row)

    def _free_row(self) -> int:
        if not self._free:
            size = len(self._table)
            self._table = np.vstack([self._table, np.zeros_like(self._table)])
            self._heard = np.append(self._heard, np.full(size, math.inf))
            self._free += reversed(range(size, 2 * size))
        return self._free.pop()
