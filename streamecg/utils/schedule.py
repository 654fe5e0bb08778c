"""Works out the time of any sample, from the rate and the noted times of a few samples."""

from array import array
from bisect import bisect_left, bisect_right

#: A time this close to the expected one is not stored.
SAME_SECONDS = 1e-4
_KEPT = 1024


class Schedule:
    """Keeps only the times that depart from the rate, so a steady stream costs one entry."""

    __slots__ = ("_rate", "_samples", "_times")

    def __init__(self, rate: float) -> None:
        self._rate, self._samples, self._times = rate, array("q"), array("d")

    def note(self, sample: int, time: float) -> None:
        if not self._samples or abs(self.time_of(sample) - time) > SAME_SECONDS:
            same = slice(bisect_left(self._samples, sample), bisect_right(self._samples, sample))
            self._samples[same], self._times[same] = array("q", [sample]), array("d", [time])

    def time_of(self, sample: int) -> float:
        """Count from the last noted sample up to `sample`, or else from the first noted one."""
        at = max(bisect_right(self._samples, sample) - 1, 0)
        return self._times[at] + (sample - self._samples[at]) / self._rate

    def forget_before(self, sample: int) -> None:
        """Drop the times before `sample` to bound the memory, but only once there are many."""
        if len(self._samples) > _KEPT:
            old = max(bisect_right(self._samples, sample) - 1, 0)
            del self._samples[:old], self._times[:old]
