"""Shows that a long analysis is under way, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamecg.numerics.jit import is_compiled

_QUIET_SECONDS, _UPDATE_SECONDS = 1.0, 0.2


@contextmanager
def progress_line(name: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the seconds of signal done. The line is erased at the end."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    due, width = time.monotonic() + _QUIET_SECONDS, 0

    def show(text: str) -> None:
        nonlocal width
        if is_watched:
            print(f"\r{text:<{width}}", end="" if text else "\r", file=sys.stderr, flush=True)
            width = max(width, len(text))

    def on_progress(seconds: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _UPDATE_SECONDS
            show(f"analysing {name!r}: {seconds / 3600:.1f} hours of signal done")

    if not is_compiled():
        show("compiling for this machine, which is done only once")
    try:
        yield on_progress
    finally:
        if width:
            show("")
