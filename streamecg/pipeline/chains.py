"""Several sets of stages side by side. A stream's name decides which one has it."""

from collections.abc import Iterable, Sequence

from streamecg.pipeline import links
from streamecg.pipeline.chain import Chain, News
from streamecg.pipeline.statistics import Statistics
from streamecg.pipeline.streams import Stream
from streamecg.store.writer import Store
from streamecg.wire.sockets import Socket


class Chains:
    def __init__(
        self, outlets: Sequence[Socket], store: Store, maker: str, statistics: Statistics
    ) -> None:
        #: For the hub to act on, and then to empty.
        self.news = News([], [])
        self._statistics = statistics
        self._chains = [Chain(outlet, store, maker, statistics, self.news) for outlet in outlets]

    def restart(self, streams: Iterable[Stream]) -> None:
        streams = list(streams)
        for chain in self._chains:
            chain.restart(stream for stream in streams if self._of(stream) is chain)

    def wake(self, stream: Stream) -> None:
        self._of(stream).wake(stream)

    def feed(self, now: float) -> None:
        for chain in self._chains:
            chain.feed(now)

    def take(self, message: links.Message, now: float) -> None:
        for chain in self._chains:
            chain.take(message, now)  # each knows its own by the epoch
        self._statistics.stages_answered = min(chain.answered for chain in self._chains)

    def lag(self, now: float) -> float:
        return max(chain.lag(now) for chain in self._chains)

    def _of(self, stream: Stream) -> Chain:
        return self._chains[stream.digest % len(self._chains)]
