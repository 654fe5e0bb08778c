"""Turns a device's own sample counter into a stream's index, which never starts again."""

from collections import deque

#: A packet this far before the earliest one was not merely overtaken by it.
_LATEST_SECONDS = 2.0
#: A restart always leaves a gap, so that no RR interval is measured across it.
_MIN_GAP_SECONDS = 0.1
_REMEMBERED = 4096


class DeviceCounter:
    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._offset: int | None = None
        self._seen: deque[tuple[int, int, int]] = deque(maxlen=_REMEMBERED)
        self._last_moment = 0.0
        #: One past the highest index so far.
        self.end = 0

    def place(self, counter: int | None, length: int, digest: int, moment: float) -> int | None:
        """The packet's index, or None for a repeat. `moment` is when its last sample was taken."""
        if counter is None:
            index = self.end
        else:
            if self._offset is None:
                self._offset = self.end - counter
            index = counter + self._offset
            if index < self.end and (counter, length, digest) in self._seen:
                return None
            if index < self.end and self._has_restarted(counter, length):
                missed = (moment - self._last_moment) * self._fs - length
                index = self.end + round(max(missed, _MIN_GAP_SECONDS * self._fs))
                self._offset = index - counter
                self._seen.clear()
            self._seen.append((counter, length, digest))
        if index + length > self.end:
            self.end, self._last_moment = index + length, moment
        return index

    def _has_restarted(self, counter: int, length: int) -> bool:
        """Tell a restart from a late packet: only a late one fits into a hole."""
        overlaps = any(
            counter < start + n and start < counter + length for start, n, _ in self._seen
        )
        earliest = min((start for start, _, _ in self._seen), default=counter)
        return overlaps or earliest - counter > _LATEST_SECONDS * self._fs
