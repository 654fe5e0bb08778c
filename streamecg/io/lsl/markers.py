"""Publishes beats and alarms as an LSL stream of markers."""

import hashlib
import socket
import time
from collections.abc import Iterable

from streamecg.event_dicts import EventDict
from streamecg.events import NEW_LABELS
from streamecg.io.lsl.library import load, unix_offset

NAME = "streamecg"
#: liblsl sends from a thread, and drops what is unsent when the outlet ends.
_LINGER_SECONDS = 0.5


def _marker_of(event: EventDict) -> str | None:
    """Join an event's fields with slashes, since MNE selects events by such parts."""
    if event["type"] in ("beat", *NEW_LABELS):
        return f"{event['stream']}/{event['type']}/{event['label']}"
    if event["type"] == "alarm":
        change = "begins" if event["active"] else "ends"
        return f"{event['stream']}/alarm/{event['alarm']}/{change}"
    return None


class MarkerOutlet:
    def __init__(self, origin: object) -> None:
        """A recorder reconnects to a later outlet of this machine that has the same `origin`."""
        pylsl = load()
        source_id = hashlib.sha256(ascii((socket.gethostname(), origin)).encode()).hexdigest()[:16]
        info = pylsl.StreamInfo(NAME, "Markers", 1, pylsl.IRREGULAR_RATE, "string", source_id)
        self._outlet = pylsl.StreamOutlet(info)

    def publish(self, events: Iterable[EventDict]) -> None:
        """Each marker is dated to its event's sample, or to the present if it has no `due`."""
        for event in events:
            if marker := _marker_of(event):
                self._outlet.push_sample([marker], event.get("due", time.time()) - unix_offset())

    def close(self) -> None:
        if self._outlet.have_consumers():
            time.sleep(_LINGER_SECONDS)
        del self._outlet
