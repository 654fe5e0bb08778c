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


class PipelineBackend:
    """`onward` has each segmenter's address, and the classifiers send to `results`."""

    def __init__(
        self,
        sockets: Sockets,
        onward: Sequence[str],
        results: str,
        security: Security,
        config: PipelineConfig,
    ) -> None:
        self._config, self.fingerprint, self.leads = config, config.fingerprint, config.model.leads
        self.inlet = sockets.bind(zmq.PULL, results, security)
        self._outlets = [sockets.connect(zmq.PUSH, address, security) for address in onward]

    def start(self, store: Store, statistics: Statistics, streams: Iterable[Stream]) -> None:
        self.pending, self._statistics, streams = PendingEvents([], []), statistics, list(streams)
        self._feeders = [
            Feeder(outlet, store, self._config, statistics, self.pending)
            for outlet in self._outlets
        ]
        for feeder in self._feeders:
            feeder.restart(stream for stream in streams if self._feeder_of(stream) is feeder)

    def wake(self, stream: Stream) -> None:
        self._feeder_of(stream).wake(stream)

    def collect(self, intake: Intake, now: float) -> None:
        for message in filter(None, map(jobs.unpack, waiting_frames(self.inlet))):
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
