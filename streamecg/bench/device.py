"""The simulated device of the load test, the soak test and the cluster's self-test."""

from functools import lru_cache

import numpy as np

from streamecg.datasets.synthetic import synthesize
from streamecg.utils.types import Array

FS, LEADS, PACKET = 360, 2, 90
_LOOP_SECONDS, _MAX_SIGNALS = 100, 50


@lru_cache(_MAX_SIGNALS)
def synthetic_signal(number: int, seconds: float, fs: float, leads: int) -> Array:
    """The ECG of the device with this number, as int16 microvolts."""
    millivolts, _ = synthesize(seconds, fs, leads, 60 + (7 * number + 12) % 31, number)
    return np.round(1000 * millivolts).astype(np.int16)


class Device:
    """Plays a signal over and over, by default a synthetic ECG.

    A packet is the device's own count of its first sample, and `packet` samples.
    """

    def __init__(
        self, number: int, signal: Array | None = None, fs: float = FS, packet: int = PACKET
    ) -> None:
        if signal is None:
            signal = synthetic_signal(number % _MAX_SIGNALS, _LOOP_SECONDS, fs, LEADS)
        self.name, self.signal, self.fs, self.packet = f"bed-{number}", signal, fs, packet
        #: The samples made so far, and the holes in the stream that are the device's own fault.
        self.made = self.outages = 0
        self._booted_at = self._offline_until = 0
        self._backlog: list[int] = []

    @property
    def due(self) -> float:
        """When the next packet is complete, in seconds of signal."""
        return (self.made + self.packet) / self.fs

    def samples(self, start: int, stop: int) -> Array:
        return self.signal.take(range(start, stop), axis=0, mode="wrap")

    def go_offline(self, seconds: float) -> None:
        """Live packets leave again after `seconds`, and the backlog two seconds later."""
        self._offline_until = self.made + round(seconds * self.fs)
        self.outages += 1

    def reboot(self) -> None:
        self._booted_at = self.made
        self.outages += 1

    def make_packet(self) -> list[tuple[int, Array]]:
        """Record one more packet, and return the packets that leave now."""
        start, self.made = self.made, self.made + self.packet
        if start < self._offline_until:
            self._backlog.append(start)
            return []
        late = self.take_backlog() if self.made > self._offline_until + 2 * self.fs else []
        return [self._packet(start), *late]

    def take_backlog(self) -> list[tuple[int, Array]]:
        starts, self._backlog = self._backlog, []
        return list(map(self._packet, starts))

    def _packet(self, start: int) -> tuple[int, Array]:
        return start - self._booted_at, self.samples(start, start + self.packet)
