"""Puts missing samples where a table's time jumps ahead."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamecg.io.contents import blank
from streamecg.io.file import Warner
from streamecg.io.tables.clock import Clock, changes
from streamecg.utils.types import Array

#: No more rows than this are held back to see if late stamps catch up.
_MAX_HELD = 2**20
#: This many gaps, over this share of the time, more likely mean that the stamps were misjudged.
_MANY_GAPS, _MUCH_MISSING = 10, 0.2


class GapFiller:
    """One pass over a table, whose chunks have the stamps in their first column."""

    def __init__(self, clock: Clock, warn: Warner) -> None:
        self._clock, self._warn = clock, warn
        self._rows = self._missing = self._gaps = 0
        #: The rows and values of the stamps since the last gap that may still be needed.
        self._stamped, self._times = np.zeros(0, np.int64), np.zeros(0)
        #: How many of those stamps have been checked for a gap, and how many rows were yielded.
        self._judged = self._released = 0
        self._follows_break = True

    def fill(self, chunks: Iterable[Array]) -> Iterator[Array]:
        """Yield the columns other than the stamps, with rows of NaN in the gaps."""
        held: list[Array] = []
        for chunk in chunks:
            rows, times = changes(chunk[:, 0], self._times[-1] if len(self._times) else np.nan)
            self._stamped = np.append(self._stamped, self._rows + rows)
            self._times = np.append(self._times, times)
            self._rows += len(chunk)
            held.append(chunk[:, 1:])
            yield from self._release(held, is_last=self._rows - self._released > _MAX_HELD)
        if held:
            yield from self._release(held, is_last=True)
        share = self._missing / max(self._rows + self._missing, 1)
        if self._gaps >= _MANY_GAPS and share > _MUCH_MISSING:
            self._warn(f"by its time column, {share:.0%} of it is missing, in {self._gaps} gaps")

    def _release(self, held: list[Array], is_last: bool) -> Iterator[Array]:
        """Hand on the held rows, up to the first late stamp that cannot be judged yet."""
        gaps, end = self._judge(is_last)
        values, first = np.concatenate(held), self._released
        for row, missing in gaps:
            yield values[self._released - first : row - first]
            yield from blank(missing, values.shape[1])
            self._released, self._gaps = row, self._gaps + 1
            self._missing += round(missing)
        yield values[self._released - first : end - first]
        held[:], self._released = [values[end - first :]], end

    def _lateness(self) -> tuple[Array, Array]:
        """Return each stamp's delay, counted from the stamp before, and if it follows a break."""
        clock, counts, steps = self._clock, np.diff(self._stamped), np.diff(self._times)
        if np.any(steps < -clock.tolerance):
            self._warn("its time goes backwards; the rows are taken in order")
        lateness = steps - counts * clock.period
        # What follows the start or a gap may be only the end of a packet.
        breaks = np.append(self._follows_break, lateness > clock.tolerance)
        lateness -= breaks[:-1] * np.maximum(clock.packet - counts, 0) * clock.period
        return np.append(0, lateness), breaks

    def _judge(self, is_last: bool) -> tuple[list[tuple[int, float]], int]:
        """Return the new gaps as (row, samples), and the row up to which all gaps are known."""
        if not len(self._stamped):
            return [], self._rows
        clock, rows, (lateness, breaks) = self._clock, self._stamped, self._lateness()
        delays = self._times - rows * clock.period
        gaps, since, judged = [], 0, len(rows)
        is_late = lateness > clock.tolerance + clock.wait
        for late in (self._judged + np.flatnonzero(is_late[self._judged :])).tolist():
            delay, is_certain = lateness[late], True
            if clock.may_stall:
                delay, is_certain = clock.lasting_delay(rows[since:], delays[since:], late - since)
            if not (is_certain or is_last):
                judged = late
                break
            if delay > clock.tolerance:
                gaps.append((int(rows[late]), delay / clock.period))
                since = late
        end = int(rows[judged]) if judged < len(rows) else self._rows
        kept = max(since, min(int(np.searchsorted(rows, end - clock.window)), judged - 1))
        self._stamped, self._times = rows[kept:], self._times[kept:]
        self._judged, self._follows_break = judged - kept, bool(breaks[kept])
        return gaps, end
