"""Shortens long holes for the stages, which would otherwise work through every missing sample.

The part that is kept is so long that the stages forget as much as they would over the whole hole.
The stages count only the samples they get, so each skip puts their numbers behind the stream's.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter

from streamecg.service.engine.chunks import Chunk
from streamecg.stages.waves.settings import PERIOD_SECONDS, period_samples

#: At least this much of a hole is kept, so that the period of wave measurement under way ends in
#: the first half of the kept part. The rest is skipped in whole periods, to keep their phase.
_KEPT_SECONDS = 2 * PERIOD_SECONDS + 2
#: No event is dated back across more holes than this.
_REMEMBERED = 64


class LongHoles:
    """A position counts all of a stream's samples. A "short" position omits the skipped ones."""

    __slots__ = ("_kept", "_skips", "_step")

    def __init__(self, fs: float, skips: Iterable[Sequence[int]] = ()) -> None:
        self._kept, self._step = round(_KEPT_SECONDS * fs), period_samples(PERIOD_SECONDS, fs)
        #: Each pair is a short position, and the total of samples that are skipped from there on.
        self._skips = [(short, skipped) for short, skipped in skips] or [(0, 0)]

    def is_long(self, chunk: Chunk) -> bool:
        return not chunk.data and chunk.length >= self._kept + self._step

    def shorten(self, hole: Chunk) -> Chunk:
        """Return the kept part of a long hole. The skip counts from its middle, far from events."""
        skipped, earlier = (hole.length - self._kept) // self._step * self._step, self._skips[-1][1]
        middle = hole.start - earlier + self._kept // 2
        self._skips = [*self._skips[-_REMEMBERED:], (middle, earlier + skipped)]
        return hole.starting_at(hole.start + skipped)

    def skipped_before_short(self, position: int) -> int:
        if position >= self._skips[-1][0]:  # nearly every event follows the last skip
            return self._skips[-1][1]
        return self._skips[max(bisect_right(self._skips, position, key=itemgetter(0)) - 1, 0)][1]

    def skipped_before(self, position: int) -> int:
        return self._skips[max(bisect_right(self._skips, position, key=sum) - 1, 0)][1]

    def checkpoint(self, position: int) -> list[tuple[int, int]]:
        """The skips that had been made when the stages had the samples up to `position`."""
        return self._skips[: max(bisect_left(self._skips, position + self._kept // 2, key=sum), 1)]
