"""Everything that goes to standard error: logs, errors and progress."""

import logging
import sys
from collections.abc import Iterable
from typing import TypeVar

BAD_INPUT = 2
_Item = TypeVar("_Item")
_log = logging.getLogger("streamecg")


def printable(text: str) -> str:
    """Names come from files and networks, and must not steer the terminal or add lines."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        # Looked up each time, because a live display replaces it.
        print(f"streamecg: {level}{printable(record.getMessage())}", file=sys.stderr, flush=True)


def set_up_logging() -> None:
    _log.handlers = [_Handler()]
    _log.setLevel(logging.INFO)


def report(problem: object) -> None:
    _log.error("%s", problem)


def track(items: Iterable[_Item], total: int, title: str) -> Iterable[_Item]:
    """A progress bar on a terminal, and one line elsewhere."""
    if not total:
        return items
    if not sys.stderr.isatty():
        _log.info("%s", title)
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, f"{title:<34}", total, console=Console(stderr=True))
