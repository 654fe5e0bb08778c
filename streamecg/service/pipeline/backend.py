"""The hub's own stages: several sets side by side. A stream's name decides which one has it."""

from collections.abc import Iterable, Sequence

import zmq

from streamecg.protocol.sockets import Security, Sockets, waiting_frames
from streamecg.service.config import PipelineConfig
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import PendingEvents, Stream
from streamecg.service.pipeline import jobs
from streamecg.service.pipeline.feeder import Feeder
from streamecg.service.store.writer import Store


class PipelineConnector:
    """`onward` has each segmenter's address, and the classifiers send to `results`."""

    def __init__(
        self,
        sockets: Sockets,
        onward: Sequence[str],
        results: str,
        security: Security,
        config: PipelineConfig,
    ) -> None:
        self.config, self.fingerprint, self.leads = config, config.fingerprint, config.model.leads
        self.inlet = sockets.bind(zmq.PULL, results, security)
        self.outlets = [sockets.connect(zmq.PUSH, address, security) for address in onward]

    def start(self, store: Store, statistics: Statistics) -> "PipelineBackend":
        return PipelineBackend(self, store, statistics)


class PipelineBackend:
    def __init__(self, stages: PipelineConnector, store: Store, statistics: Statistics) -> None:
        self.pending = PendingEvents([], [])
        self._inlet, self._statistics = stages.inlet, statistics
        self._feeders = [
            Feeder(outlet, store, stages.config, statistics, self.pending)
            for outlet in stages.outlets
        ]

    def restart(self, streams: Iterable[Stream]) -> None:
        streams = list(streams)
        for feeder in self._feeders:
            feeder.restart(stream for stream in streams if self._feeder_of(stream) is feeder)

    def wake(self, stream: Stream) -> None:
        self._feeder_of(stream).wake(stream)

    def collect(self, intake: Intake, now: float) -> None:
        for message in filter(None, map(jobs.unpack, waiting_frames(self._inlet))):
            for feeder in self._feeders:
                feeder.take(message, now)  # each knows its own by the epoch
            self._statistics.stages_answered = min(feeder.answered for feeder in self._feeders)

    def feed(self, now: float) -> None:
        for feeder in self._feeders:
            feeder.feed(now)

    def durable_samples(self, stream: Stream) -> int:
        return stream.received

    def lag(self, now: float) -> float:
        return max(feeder.lag(now) for feeder in self._feeders)

    def _feeder_of(self, stream: Stream) -> Feeder:
        return self._feeders[stream.digest % len(self._feeders)]
