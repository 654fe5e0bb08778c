"""Streaming, real-time ECG beat classification. Research software, not a medical device.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING

from streamecg.errors import StreamEcgError
from streamecg.events import Beat, Event, Quality, Relabel

if TYPE_CHECKING:
    from streamecg.monitor import Monitor

__all__ = ["Beat", "Event", "Monitor", "Quality", "Relabel", "StreamEcgError"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `--help` and each stage process import only what they run.
    if name == "Monitor":
        from streamecg.monitor import Monitor

        return Monitor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
