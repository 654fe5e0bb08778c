"""Dates a stream's events by the times that its sender has put on packets."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import TypeAlias

from streamecg.events import EventDict

#: A sample, and the sender's time at it.
Stamp: TypeAlias = tuple[int, float]
#: An event that is dated further back than this from when it was known uses the stamp of then.
MEMORY_SECONDS = 60
#: The true rate is trusted once the sender's clock has run this long, and if it is this close.
_SETTLING_SECONDS, _MAX_RATE_ERROR = 20.0, 0.05


class SenderClock:
    """Keeps the stream's first stamp and its latest ones. With none, time follows the rate."""

    __slots__ = ("_fs", "_memory", "_samples", "_times")

    def __init__(self, fs: float, stamps: Iterable[Stamp] = ()) -> None:
        self._fs, self._memory = fs, round(MEMORY_SECONDS * fs)
        self._samples, self._times = array("q"), array("d")
        for sample, time in stamps:
            self.note(sample, time)

    def note(self, sample: int, time: float) -> None:
        if not self._samples or sample > self._samples[-1]:
            self._samples.append(sample)
            self._times.append(time)

    def date(self, event: EventDict, known_at: int) -> None:
        """Set the event's `time` and correct its `rr`, whatever stamps have come since."""
        seconds = event["sample"] / self._fs
        if self._samples and (
            count := bisect_right(self._samples, max(event["sample"], known_at - self._memory))
        ):
            nominal = (self._samples[count - 1] - self._samples[0]) / self._fs
            elapsed = self._times[count - 1] - self._times[0]
            seconds += elapsed - nominal
            is_settled = nominal > _SETTLING_SECONDS
            if (
                (rr := event.get("rr"))
                and is_settled
                and abs(elapsed / nominal - 1) < _MAX_RATE_ERROR
            ):
                event["rr"] = rr * (elapsed / nominal)
        event["time"] = round(seconds, 6)

    def checkpoint(self, position: int) -> list[Stamp]:
        """Forget what no event after `position` needs, and return the rest up to there."""
        oldest_needed = max(bisect_right(self._samples, position - self._memory) - 1, 1)
        del self._samples[1:oldest_needed], self._times[1:oldest_needed]
        count = bisect_left(self._samples, position)
        return list(zip(self._samples[:count], self._times[:count], strict=True))
