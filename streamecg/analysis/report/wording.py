"""Numbers as the report writes them."""

from datetime import datetime

NO_VALUE = "\N{EN DASH}"


def date(moment: datetime) -> str:
    return f"{moment:%a} {moment.day} {moment:%b %Y, %H:%M:%S}"


def duration(seconds: float) -> str:
    """
    >>> [duration(seconds) for seconds in (2.34, 59.7, 90, 3600, 3720)]
    ['2.3 s', '1 min', '1 min 30 s', '1 h', '1 h 2 min']
    """
    if 0 < seconds < 9.95:
        return f"{max(seconds, 0.1):.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    parts = zip(
        (minutes // 60, minutes % 60, rest * (minutes < 60)), ("h", "min", "s"), strict=True
    )
    return " ".join(f"{value} {unit}" for value, unit in parts if value) or "0 s"


def number(value: float | None, digits: int = 0) -> str:
    return NO_VALUE if value is None else f"{value:,.{digits}f}"


def share(part: float, whole: float) -> str:
    if not whole:
        return NO_VALUE
    percent = 100 * part / whole
    return "<0.1%" if 0 < percent < 0.1 else f"{percent:.1f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
