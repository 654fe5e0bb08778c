"""A range of time as users write it, and the part of a recording that lies in it."""

import math
import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.errors import StreamEcgError
from streamecg.inputs import is_unix_time

#: On the command line, a time below this (three years) counts from the recording's start.
ELAPSED_LIMIT = 1e8
#: A URL's query turns the + before an offset into a space.
_LOST_PLUS = re.compile(r"(?<=[T ])([\d:.,]+) (?=\d\d(:?\d\d)?$)")


class TimeRange(NamedTuple):
    """Seconds on a recording's own clock, from `start` up to but not including `end`."""

    start: float = -math.inf
    end: float = math.inf

    def checked(self) -> "TimeRange":
        if self.start >= self.end:
            raise StreamEcgError("`from` must be earlier than `to`")
        return self

    def counted_from(self, start: float) -> "TimeRange":
        """Take small numbers, as people type them, for the seconds since this start."""
        bounds = (time + start * (abs(time) < ELAPSED_LIMIT) for time in self)
        return TimeRange(*bounds).checked()

    def cut(self, recording: AnalyzedRecording) -> AnalyzedRecording:
        samples = range(recording.first, recording.end)
        first, end = (
            recording.first + bisect_left(samples, t, key=recording.time_of) for t in self
        )
        return replace(recording, first=first, end=max(first, end))


ALL_TIME = TimeRange()


def parse_time(text: str, name: str, zone: tzinfo | None = None) -> float:
    """Read Unix seconds or ISO 8601. A time without an offset is in `zone`, or else in UTC.

    >>> parse_time("1970-01-02", "to"), parse_time("1970-01-01T02:00:00.5+01:00", "to")
    (86400.0, 3600.5)
    """
    seconds = math.nan
    try:
        seconds = float(text)
    except ValueError:
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text.strip().upper()))
            return moment.replace(tzinfo=moment.tzinfo or zone or UTC).timestamp()
    if not is_unix_time(abs(seconds)):
        hint = ", and not in milliseconds" * math.isfinite(seconds)
        raise StreamEcgError(
            f"{name} must be ISO 8601, such as 2026-03-01T08:00Z, or be in seconds{hint}: "
            f"{text!r:.60}"
        )
    return seconds
