"""What the store or the cluster keeps of a stream beside its samples and events."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.summary import StreamSummary
from streamecg.event_dicts import EventDict
from streamecg.service.engine.clock import Jump, Stamp


@dataclass(slots=True, kw_only=True)
class Progress:
    """What a stream's published events add up to."""

    #: How many of the published events came from the stages.
    events: int = 0
    last_beat: int | None = None
    #: Seconds from a packet's arrival until the stages returned the latest events.
    latency: float | None = None
    summary: StreamSummary = field(default_factory=StreamSummary)

    def add(self, event: EventDict) -> None:
        self.summary.add(event)
        if event["type"] == "beat":
            self.last_beat = event["sample"]


class UserLabel(NamedTuple):
    """A user's label, given after `position` samples. A `label` of None takes a label back."""

    id: int
    position: int
    label: str | None
    previous: str
    beat: EventDict


class OwnLimits(NamedTuple):
    """A stream's own alarm limits, and how many samples had come when they were set."""

    position: int
    alarms: AlarmLimits


class StreamSnapshot(NamedTuple):
    """The stages' state after `position` samples, `events` events and the label with id `label`."""

    fingerprint: str
    position: int = 0
    events: int = 0
    label: int = 0
    #: The stream's numbers for what the stages call sample 0 and beat 0.
    origin: int = 0
    first_number: int = 0
    #: Each stage's snapshot by the stage's name, packed. With None, the stages start afresh.
    state: bytes | None = None
    clock: Sequence[Stamp] = ()
    jumps: Sequence[Jump] = ()
