"""The hub's own stages: several sets side by side. A stream's name decides which one has it."""

from collections.abc import Iterable, Sequence

import zmq

from streamecg.protocol.sockets import Security, Sockets, waiting_frames
from streamecg.service.config import Recipe
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import News, Stream
from streamecg.service.pipeline import jobs
from streamecg.service.pipeline.feeder import Chain
from streamecg.service.store.writer import Store


class StageLinks:
    """`onward` has each segmenter's address, and the classifiers send to `results`."""

    def __init__(
        self,
        sockets: Sockets,
        onward: Sequence[str],
        results: str,
        security: Security,
        recipe: Recipe,
    ) -> None:
        self.recipe, self.maker, self.leads = recipe, recipe.maker, recipe.model.leads
        self.inlet = sockets.bind(zmq.PULL, results, security)
        self.outlets = [sockets.connect(zmq.PUSH, address, security) for address in onward]

    def start(self, store: Store, statistics: Statistics) -> "Chains":
        return Chains(self, store, statistics)


class Chains:
    def __init__(self, stages: StageLinks, store: Store, statistics: Statistics) -> None:
        self.news = News([], [])
        self._inlet, self._statistics = stages.inlet, statistics
        self._chains = [
            Chain(outlet, store, stages.recipe, statistics, self.news) for outlet in stages.outlets
        ]

    def restart(self, streams: Iterable[Stream]) -> None:
        streams = list(streams)
        for chain in self._chains:
            chain.restart(stream for stream in streams if self._of(stream) is chain)

    def wake(self, stream: Stream) -> None:
        self._of(stream).wake(stream)

    def collect(self, intake: Intake, now: float) -> None:
        for message in filter(None, map(jobs.unpack, waiting_frames(self._inlet))):
            for chain in self._chains:
                chain.take(message, now)  # each knows its own by the epoch
            self._statistics.stages_answered = min(chain.answered for chain in self._chains)

    def feed(self, now: float) -> None:
        for chain in self._chains:
            chain.feed(now)

    def secured(self, stream: Stream) -> int:
        return stream.received

    def lag(self, now: float) -> float:
        return max(chain.lag(now) for chain in self._chains)

    def _of(self, stream: Stream) -> Chain:
        return self._chains[stream.digest % len(self._chains)]
