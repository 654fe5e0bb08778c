"""A stream as the store holds it."""

from dataclasses import dataclass
from enum import StrEnum

from streamecg.protocol.messages import Open
from streamecg.service.engine.state import Progress


class StreamState(StrEnum):
    #: Its samples have all been labelled, and the stages have let go of it. More may come.
    IDLE = "idle"
    OPEN = "open"
    CLOSING = "closing"
    CLOSED = "closed"


#: A stored row in one of these states may have yet to count the stream's latest beats.
UNFINISHED = (StreamState.OPEN, StreamState.CLOSING)


@dataclass(slots=True)
class StreamRow(Progress):
    id: int
    request: Open
    opened: float
    state: StreamState = StreamState.IDLE
    #: The id of the last event that its progress includes.
    last_event: int = 0
    stalled: bool = False

    @property
    def lead_names(self) -> list[str]:
        return self.request.lead_names or [f"ECG {lead + 1}" for lead in range(self.request.leads)]
