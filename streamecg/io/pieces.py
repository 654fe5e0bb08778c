"""Lays out a recording that was stored in pieces, each with a time of its own."""

import math
from dataclasses import dataclass

from streamecg.io.file import Warner

#: A longer break is another session, or a wrong clock.
_MAX_BREAK_SECONDS = 24 * 3600
#: A break of unknown length lasts this long, so that no RR interval is measured across it.
_UNKNOWN_BREAK_SECONDS = 1.0


@dataclass
class PieceClock:
    """`pieces` is the format's word for its parts. Times within `tolerance` s count as equal."""

    warn: Warner
    pieces: str
    tolerance: float = 0.0
    may_overlap: bool = False
    #: The source's time at the start of the recording, or None before the first piece.
    _origin: float | None = None

    def place(self, time: float, end: float) -> float:
        """Return the second at which a piece begins, if the earlier pieces end at `end`.

        `time` is the piece's start in seconds on the source's clock, or NaN if that is not known.
        """
        if self._origin is None:
            self._origin = time
            return 0.0
        wanted = time - self._origin
        if math.isclose(wanted, end, abs_tol=self.tolerance):
            return end
        if self.may_overlap and 0 <= wanted < end:
            return wanted
        begins = self.after_break(wanted - end, end)
        self._origin = time - begins
        return begins

    def after_break(self, seconds: float, end: float) -> float:
        """Return the second at which a piece begins, if the source states the break before it."""
        if 0 <= seconds <= _MAX_BREAK_SECONDS:
            return end + seconds
        why = "lie over a day apart" if seconds > 0 else "have no times that place them"
        self.warn(f"its {self.pieces} {why}, so they are read in turn with a second between them")
        return end + _UNKNOWN_BREAK_SECONDS
