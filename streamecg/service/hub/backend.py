"""The interface between the hub and whatever labels its streams."""

from collections.abc import Iterable
from typing import Protocol

from streamecg.protocol.sockets import Socket
from streamecg.service.hub.intake import Intake, SampleSink
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import PendingEvents, Stream
from streamecg.service.store.writer import Store


class Backend(SampleSink, Protocol):
    """What labels the hub's streams: its own stages, or a cluster."""

    pending: PendingEvents

    def restart(self, streams: Iterable[Stream]) -> None:
        """Take up these streams from what the store has of them."""

    def collect(self, intake: Intake, now: float) -> None:
        """Store what has come back."""

    def feed(self, now: float) -> None: ...

    def lag(self, now: float) -> float: ...


class Connector(Protocol):
    """The lasting part of a backend. After a failure of the store it is started again."""

    fingerprint: str

    @property
    def leads(self) -> int | None:
        """How many a stream must have, if the model minds."""

    @property
    def inlet(self) -> "Socket | int":
        """It has something to read whenever the backend has something to collect."""

    def start(self, store: Store, statistics: Statistics) -> Backend: ...
