"""Where a sender's clock jumped ahead of its count of samples, which an export shows as a gap."""

from bisect import bisect_right
from itertools import accumulate, chain, pairwise

from streamecg.protocol.messages import samples_skipped
from streamecg.service.engine.clock import GAP_SECONDS
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamRow
from streamecg.utils.spans import Span


class ClockGaps:
    def __init__(self, store: StoreReader, row: StreamRow, span: Span) -> None:
        fs = row.request.fs
        chunks = chain.from_iterable(store.chunks_covering(row.id, span))
        stamps = ((chunk.start, chunk.time) for chunk in chunks if chunk.time is not None)
        #: Each gap's length in samples, by the sample that follows the gap.
        self.lengths: dict[int, int] = {}
        for (earlier, then), (sample, time) in pairwise(stamps):
            if gap := samples_skipped(time - then, (sample - earlier) / fs, fs):
                self.lengths[sample] = gap
        # The stages miss a little signal after each jump. Events move only from the middle of that
        # signal on, so that an event which is dated to the jump itself stays before the gap.
        self._middles = [sample + round(GAP_SECONDS * fs / 2) for sample in self.lengths]
        self._sums = [0, *accumulate(self.lengths.values())]

    def place(self, sample: int) -> int:
        """An event's sample, counted with the gaps."""
        return sample + self._sums[bisect_right(self._middles, sample)]
