"""Streams, and how far behind they are, as the store holds them."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from streamecg.alarm_limits import AlarmLimits
from streamecg.inputs import default_lead_name
from streamecg.protocol.messages import Open
from streamecg.service.engine.state import OwnLimits, Progress
from streamecg.utils.types import JsonObject


class StreamState(StrEnum):
    #: The stream's samples are all labelled, and the stages have let go of it. More may come.
    IDLE = "idle"
    OPEN = "open"
    CLOSING = "closing"
    CLOSED = "closed"


#: In these states, the counts in a stream's stored row may lack its latest events.
UNFINISHED = (StreamState.OPEN, StreamState.CLOSING)


@dataclass(slots=True)
class StreamRow(Progress):
    id: int
    request: Open
    opened: float
    state: StreamState = StreamState.IDLE
    #: The id of the last event that this row's counts include.
    last_event: int = 0
    stalled: bool = False
    limits: OwnLimits | None = None
    #: The limits of the last server that ran before the stream closed. Older stores have None.
    server_limits: AlarmLimits | None = None
    #: The model that labelled the stream, or several joined by " / ". Older stores have None.
    model_name: str | None = None

    def counts_with(self, late_counts: dict[int, Counter[str]]) -> dict[str, int]:
        """The stream's beats counted by label, including the late beats in `late_counts`."""
        counts, late = self.summary.counts, late_counts.get(self.id)
        return {label: n + late[label] for label, n in counts.items()} if late else counts

    def description(self) -> JsonObject:
        """The fields that tell other programs which recording this is."""
        request = self.request
        return {
            "stream": request.stream,
            "recording": self.id,
            "state": str(self.state),
            "opened": round(self.opened, 3),
            "start": request.start,
            "start_is_local": request.start_is_local,
            "fs": request.fs,
            "leads": request.leads,
            "unit": request.unit,
            "lead_names": request.lead_names,
            "model": self.model_name,
        }

    @property
    def alarms(self) -> AlarmLimits | None:
        """The limits that apply to the stream: its own, or else its server's."""
        return self.limits.alarms if self.limits else self.server_limits

    @property
    def began(self) -> float:
        """The Unix time of sample 0, by the server's clock if the sender gave no start."""
        return self.opened if self.request.start is None else self.request.start

    @property
    def lead_names(self) -> list[str]:
        return self.request.lead_names or list(map(default_lead_name, range(self.request.leads)))


class Condition(NamedTuple):
    """The few columns of a stream's row that are needed to sort many streams by urgency."""

    id: int
    name: str
    state: str
    stalled: bool
    rhythm: str


class Lags(NamedTuple):
    """Whole seconds by which a hub is behind: in reading messages, and in labelling each stream."""

    unread: int
    by_stream: dict[int, int]

    def of(self, stream: int) -> int:
        return max(self.unread, self.by_stream.get(stream, 0))
