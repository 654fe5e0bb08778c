"""Dates a stream's events by the times that its sender has put on packets."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from operator import itemgetter
from typing import TypeAlias

from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import has_jumped

#: A sample's number, and the sender's time at that sample.
Stamp: TypeAlias = tuple[int, float]
#: The sample at which the sender's clock jumped, the sum of all jumps so far, and the sum of the
#: forward jumps. Only forward jumps count as time passed: a clock that goes back was restarted.
Jump: TypeAlias = tuple[int, float, float]
#: Stamps are kept for this long. An event that lies further back is dated by a stamp of this age.
MEMORY_SECONDS = 60
#: The measured sampling rate is trusted after this long, if it is this close to the nominal rate.
_SETTLING_SECONDS, _MAX_RATE_ERROR = 20.0, 0.05
#: After a jump this much signal counts as missing, which is just too long for the stages to bridge.
GAP_SECONDS = 0.06
_NO_JUMP: Jump = (0, 0.0, 0.0)


class SenderClock:
    """Keeps a stream's first and latest stamps. With no stamp, time follows the sampling rate."""

    __slots__ = ("_fs", "_jumps", "_memory", "_samples", "_times", "gap_end")

    def __init__(self, fs: float, stamps: Iterable[Stamp] = (), jumps: Iterable[Jump] = ()) -> None:
        self._fs, self._memory = fs, round(MEMORY_SECONDS * fs)
        self._samples, self._times = array("q"), array("d")
        for sample, time in stamps:
            self._samples.append(sample)
            self._times.append(time)
        self._jumps: tuple[Jump, ...] = ()
        #: The samples from the latest jump up to this one count as missing.
        self.gap_end = 0
        for jump in jumps:
            self._add_jump(jump)

    def note(self, sample: int, time: float) -> None:
        if self._samples:
            if sample <= self._samples[-1]:
                return
            nominal, elapsed = (sample - self._samples[-1]) / self._fs, time - self._times[-1]
            if has_jumped(elapsed, nominal):
                _, jumped, skipped = self._jump_before(sample)
                step = elapsed - nominal
                self._add_jump((sample, jumped + step, skipped + max(step, 0)))
        self._samples.append(sample)
        self._times.append(time)

    def date(self, event: EventDict, known_at: int) -> None:
        """Set the event's `time`, and correct its `rr` for the sender's true sampling rate.

        `known_at` is the sample at which the event was found. Later stamps make no difference.
        """
        seconds = event["sample"] / self._fs
        if self._samples and (
            count := bisect_right(self._samples, max(event["sample"], known_at - self._memory))
        ):
            stamped = self._samples[count - 1]
            _, jumped, skipped = self._jump_before(stamped) if self._jumps else _NO_JUMP
            nominal = (stamped - self._samples[0]) / self._fs
            elapsed = self._times[count - 1] - self._times[0] - jumped
            seconds += elapsed - nominal + skipped
            is_settled = nominal > _SETTLING_SECONDS
            if (
                (rr := event.get("rr"))
                and is_settled
                and abs(elapsed / nominal - 1) < _MAX_RATE_ERROR
            ):
                event["rr"] = rr * (elapsed / nominal)
        event["time"] = round(seconds, 6)

    def checkpoint(self, position: int) -> tuple[list[Stamp], list[Jump]]:
        """Drop stamps that no later event needs. Return the stamps and jumps before `position`."""
        oldest_needed = max(bisect_right(self._samples, position - self._memory) - 1, 1)
        del self._samples[1:oldest_needed], self._times[1:oldest_needed]
        self._jumps = self._jumps[max(self._jumps_until(position - self._memory) - 1, 0) :]
        count = bisect_left(self._samples, position)
        stamps = list(zip(self._samples[:count], self._times[:count], strict=True))
        return stamps, list(self._jumps[: self._jumps_until(position - 1)])

    def _add_jump(self, jump: Jump) -> None:
        self._jumps += (jump,)
        self.gap_end = jump[0] + round(GAP_SECONDS * self._fs)

    def _jumps_until(self, sample: int) -> int:
        return bisect_right(self._jumps, sample, key=itemgetter(0))

    def _jump_before(self, sample: int) -> Jump:
        count = self._jumps_until(sample)
        return self._jumps[count - 1] if count else _NO_JUMP
