"""Unix times as dates, and elapsed times as text."""

from datetime import UTC, datetime, timedelta


def utc_datetime(unix_seconds: float) -> datetime:
    """Unlike `datetime.fromtimestamp`, this takes times before 1970 on every system."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=unix_seconds)


def precise_elapsed(seconds: float) -> str:
    """Write seconds as H:MM:SS.mmm."""
    minutes, milliseconds = divmod(round(1000 * abs(seconds)), 60_000)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def elapsed(seconds: float) -> str:
    """Write the whole seconds as H:MM:SS.

    >>> elapsed(3725.6), elapsed(-0.5), elapsed(-61)
    ('1:02:05', '0:00:00', '-0:01:01')
    """
    return precise_elapsed(int(round(seconds, 3))).removesuffix(".000")
