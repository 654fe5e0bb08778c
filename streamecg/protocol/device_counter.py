"""Turns a device's own sample counter into a stream's index, which never starts again.

A counter that goes back means a repeat, late data or a restart. Remembered samples with the same
numbers tell which, and so does a hole that the packet fits. Otherwise the packet is held until
later packets tell: a device that has restarted sends in real time, and never goes on with its
old count.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamecg.protocol.messages import MAX_JUMP_SECONDS, samples_skipped

#: Held packets are judged by their pace over this long.
_WATCHING_SECONDS = 2.0
#: A packet that starts this close before the earliest packet was overtaken, and is no restart.
_NEAR_SECONDS = 2.0
#: A restart always leaves a gap, so that no RR interval is measured across it.
_MIN_GAP_SECONDS = 0.1
#: The first samples of the latest packets are remembered, and those of the earliest packet.
_REMEMBERED_PACKETS, _REMEMBERED_SAMPLES = 4096, 128
_REMEMBERED_HOLES = 4096


class Packet(NamedTuple):
    """`start` is the device's count on the way in, and the stream's index on the way out."""

    start: int
    frames: NDArray[Any]
    time: float | None
    #: When the sender was given the packet, on the monotonic clock.
    arrived: float
    due: float | None = None

    @property
    def end(self) -> int:
        return self.start + len(self.frames)


def _fingerprint(frames: NDArray[Any]) -> bytes:
    with np.errstate(all="ignore"):
        return frames[:, 0].astype(np.float32).tobytes()


class _Run:
    """What has been sent since the counter last started, by the device's count."""

    def __init__(self, counter: int, index: int) -> None:
        self.start = self.end = counter
        #: Each pair is a device's count, and what to add from there on to get the stream's index.
        self._offsets = [(counter, index - counter)]
        self._holes: list[tuple[int, int]] = []
        self._first: list[tuple[int, bytes]] = []
        self._latest: deque[tuple[int, bytes]] = deque(maxlen=_REMEMBERED_PACKETS)

    def index_of(self, counter: int) -> int:
        at = bisect_right(self._offsets, counter, key=itemgetter(0))
        return counter + self._offsets[max(at - 1, 0)][1]

    def skip(self, counter: int, samples: int) -> None:
        self._offsets.append((counter, self._offsets[-1][1] + samples))

    def add(self, packet: Packet) -> Packet:
        start, end = packet.start, packet.end
        if start != self.end:
            holes = [(end, self.start), *self._holes, (self.end, start)]
            parts = (p for a, b in holes for p in ((a, min(b, start)), (max(a, end), b)))
            self._holes = [(a, b) for a, b in parts if a < b][-_REMEMBERED_HOLES:]
        self._latest.append((start, _fingerprint(packet.frames[:_REMEMBERED_SAMPLES])))
        if start <= self.start:
            self.start, self._first = start, [self._latest[-1]]
        self.end = max(self.end, end)
        return packet._replace(start=self.index_of(start))

    def missing(self, packet: Packet) -> int:
        """How many of the packet's samples lie in holes."""
        return sum(max(min(b, packet.end) - max(a, packet.start), 0) for a, b in self._holes)

    def is_new(self, packet: Packet) -> bool:
        return packet.start < self.start or packet.end > self.end or self.missing(packet) > 0

    def matches(self, packet: Packet) -> bool | None:
        """Whether the samples equal those sent under the same numbers, or None if unknown."""
        start, end, own, verdict = packet.start, packet.end, _fingerprint(packet.frames), None
        for at, known in (*self._first, *self._latest):
            if at < end and (first := max(at, start)) < (last := min(at + len(known) // 4, end)):
                size = 4 * (last - first)
                if known[4 * (first - at) :][:size] != own[4 * (first - start) :][:size]:
                    return False
                verdict = True
        return verdict


class DeviceCounter:
    def __init__(self, fs: float) -> None:
        self._fs, self._run, self._has_counted = fs, _Run(0, 0), False
        self._held: list[Packet] = []
        self._watched_from = self.held_bytes = 0
        #: The index and time of the newest stamp, and when the newest packet came.
        self._stamp: tuple[int, float] | None = None
        self._last_arrival = 0.0

    def place(
        self,
        counter: int | None,
        frames: NDArray[Any],
        time: float | None,
        now: float,
        due: float | None = None,
    ) -> list[Packet]:
        """Take a packet, and return the packets whose index in the stream is known by now.

        Samples that were taken before those of the stream's first packet get a negative index.
        """
        if counter is not None and not self._has_counted:
            self._run, self._has_counted = _Run(counter, self._end), True
        packet = Packet(self._run.end if counter is None else counter, frames, time, now, due)
        if not len(frames):
            return []
        if packet.start >= self._run.end and not self._held:
            return [self._add_newest(packet)]
        self._held.append(packet._replace(frames=frames.copy()))
        self.held_bytes += frames.nbytes
        has_restarted = self._has_restarted(packet)
        return [] if has_restarted is None else list(self._release(has_restarted))

    def flush(self) -> list[Packet]:
        """Decide about the held packets now. A device that restarts counts from about 0."""
        if not self._held:
            return []
        return list(self._release(self._held[0].start < _NEAR_SECONDS * self._fs))

    @property
    def _end(self) -> int:
        return self._run.index_of(self._run.end)

    def _has_restarted(self, packet: Packet) -> bool | None:
        """Whether the held packets follow a restart, or None if later packets must tell."""
        run = self._run
        missing = run.missing(packet)
        if packet.start >= run.end or missing == len(packet.frames):
            return False
        if (is_same := run.matches(packet)) is not None:
            return not is_same
        if self._stamp and packet.time is not None and packet.time > self._stamp[1]:
            return True
        was_overtaken = 0 < run.start - self._held[0].start < _NEAR_SECONDS * self._fs
        if missing or packet.end == run.start or was_overtaken:
            return False
        return True if self._comes_in_real_time() else None

    def _comes_in_real_time(self) -> bool:
        first, last = self._held[self._watched_from], self._held[-1]
        if (seconds := last.arrived - first.arrived) < _WATCHING_SECONDS:
            return False
        self._watched_from = len(self._held) - 1
        return 0.5 < (last.end - first.end) / self._fs / seconds < 1.5

    def _release(self, has_restarted: bool) -> Iterator[Packet]:
        held, self._held, self._watched_from, self.held_bytes = self._held, [], 0, 0
        if has_restarted:
            self._run = _Run(held[0].start, self._end + self._missed_before(held[0]))
            self._stamp = None
        for packet in held:
            if packet.start >= self._run.end:
                yield self._add_newest(packet)
            elif self._run.is_new(packet):
                yield self._run.add(packet)

    def _missed_before(self, packet: Packet) -> int:
        """The samples missed in a restart, by the device's clock unless that has restarted too."""
        seconds = packet.arrived - self._last_arrival - len(packet.frames) / self._fs
        if self._stamp and packet.time is not None:
            index, time = self._stamp
            if 0 < packet.time - time < MAX_JUMP_SECONDS:
                seconds = packet.time - time - (self._end - index) / self._fs
        return round(min(max(seconds, _MIN_GAP_SECONDS), MAX_JUMP_SECONDS - 1) * self._fs)

    def _add_newest(self, packet: Packet) -> Packet:
        """Leave a hole before the packet if its time is further on than its count."""
        run, self._last_arrival = self._run, packet.arrived
        if packet.time is not None:
            if self._stamp:
                nominal = (run.index_of(packet.start) - self._stamp[0]) / self._fs
                if gap := samples_skipped(packet.time - self._stamp[1], nominal, self._fs):
                    run.skip(packet.start, gap)
            self._stamp = run.index_of(packet.start), packet.time
        return run.add(packet)
