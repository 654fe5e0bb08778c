"""Tells the time of a sample: the time of day if that is known, else the time since the start."""

import math
from bisect import bisect_left
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.errors import StreamEcgError
from streamecg.inputs import is_unix_time
from streamecg.utils.dates import elapsed, utc_datetime

HOUR, DAY = 3600, 86400


def find_time_zone(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise StreamEcgError(f"{name!r:.60} is not a time zone such as Europe/Berlin") from error


class Clock:
    """`began` and `ended` are None if the time of day is not known."""

    def __init__(self, recording: AnalyzedRecording, zone: tzinfo | None = None) -> None:
        # A time that was written with no zone cannot be moved into one.
        self._recording, self.zone = recording, None if recording.start_is_local else zone
        utc, edges = recording.utc, (recording.first, recording.end)
        self._utc = utc if utc and all(is_unix_time(utc(at)) for at in edges) else None
        self.began, self.ended = (self._moment(at) if self._utc else None for at in edges)
        self._spans_days = self.began and self.ended and self.began.date() != self.ended.date()
        # When summer time ends, the clock shows the same hour twice.
        self._names_zone = self._offset(recording.first) != self._offset(recording.end)

    def day(self, sample: int) -> str:
        """The date, or nothing if the time alone cannot be mistaken."""
        if not self._spans_days:
            return ""
        moment = self._moment(sample)
        return f"{moment.day} {moment:%b}"

    def time(self, sample: int, seconds: bool = True) -> str:
        if not self.began:
            return elapsed(self._seconds(sample))
        return self._moment(sample).strftime("%H:%M" + ":%S" * seconds + " %Z" * self._names_zone)

    def at(self, sample: int) -> str:
        return f"{self.day(sample)} {self.time(sample)}".strip()

    def marks(self, step: int) -> list[int]:
        """The samples after the first at which the clock shows a multiple of `step` seconds."""
        # Steps over an hour are picked from the hourly marks, as summer time shifts them.
        unit, marks = min(step, HOUR), []
        samples, index = range(self._recording.first, self._recording.end), 0
        while index < len(samples):
            shown = self._shown(samples[index])
            if index and shown % step < unit:
                marks.append(samples[index])
            due = self._seconds(samples[index]) // 1 + unit - shown % unit
            index = bisect_left(samples, due, index + 1, key=self._seconds)
        return marks

    def _seconds(self, sample: int) -> float:
        return round(float(self._utc(sample)) if self._utc else sample / self._recording.fs, 6)

    def _moment(self, sample: int) -> datetime:
        return utc_datetime(self._seconds(sample)).astimezone(self.zone or UTC)

    def _offset(self, sample: int) -> int:
        offset = self._moment(sample).utcoffset() if self._utc else None
        return round(offset.total_seconds()) if offset else 0

    def _shown(self, sample: int) -> int:
        return math.floor(self._seconds(sample)) + self._offset(sample)
