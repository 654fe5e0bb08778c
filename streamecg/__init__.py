"""Streaming, real-time ECG beat classification. Research software, not a medical device.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamecg.errors import StreamEcgError
from streamecg.events import Beat, Event, Quality, Relabel

if TYPE_CHECKING:
    from streamecg.monitor import Monitor
    from streamecg.wire.client import Sender, subscribe

__all__ = [
    "Beat",
    "Event",
    "Monitor",
    "Quality",
    "Relabel",
    "Sender",
    "StreamEcgError",
    "subscribe",
]

# Loaded on first use, so that a gateway, `--help` and each stage import only what they run.
_HOMES = {"Monitor": "monitor", "Sender": "wire.client", "subscribe": "wire.client"}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"streamecg.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
