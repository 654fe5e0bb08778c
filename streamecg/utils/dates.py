"""Unix times as dates."""

from datetime import UTC, datetime, timedelta


def utc_datetime(unix_seconds: float) -> datetime:
    """Unlike `datetime.fromtimestamp`, this takes times before 1970 on every system."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=unix_seconds)
