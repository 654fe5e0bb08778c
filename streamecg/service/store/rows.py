"""What the store holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamecg.analysis.summary import StreamSummary
from streamecg.events import EventDict
from streamecg.protocol.messages import Open, SampleFormat, to_frames


class StreamState(StrEnum):
    #: Its samples have all been labelled, and the stages have let go of it. More may come.
    IDLE = "idle"
    OPEN = "open"
    CLOSING = "closing"
    CLOSED = "closed"


@dataclass(slots=True)
class StreamRow:
    id: int
    request: Open
    opened: float
    state: StreamState = StreamState.IDLE
    events: int = 0
    last_beat: int | None = None
    clock_start: int | None = None
    clock_time: float | None = None
    latency: float | None = None
    stalled: bool = False
    summary: StreamSummary = field(default_factory=StreamSummary)

    @property
    def lead_names(self) -> list[str]:
        return self.request.lead_names or [f"ECG {lead + 1}" for lead in range(self.request.leads)]


class Chunk(NamedTuple):
    """Consecutive samples, or a hole if there is no `data`."""

    start: int
    length: int
    format: SampleFormat | None = None
    data: bytes | None = None
    time: float | None = None

    @property
    def end(self) -> int:
        return self.start + self.length

    def split(self, length: int) -> tuple[Self, Self]:
        cut = len(self.data or b"") // self.length * length
        head, tail = (self.data[:cut], self.data[cut:]) if self.data else (self.data, self.data)
        rest = self._replace(start=self.start + length, length=self.length - length, time=None)
        return self._replace(length=length, data=head), rest._replace(data=tail)

    def frames(self, leads: int) -> NDArray[np.float64]:
        if self.data is None or self.format is None:
            return np.full((self.length, leads), np.nan)
        return to_frames(self.data, self.format, leads)


class LabelRow(NamedTuple):
    id: int
    position: int
    label: str | None
    previous: str
    beat: EventDict


class SnapshotRow(NamedTuple):
    position: int
    events: int
    origin: int
    first_number: int
    label: int
    fingerprint: str
    state: bytes | None


def joined(chunks: list[Chunk]) -> Iterator[Chunk]:
    """Join neighbouring chunks of one format, except where that would lose a sender's time."""
    breaks = [
        at
        for at, chunk in enumerate(chunks)
        if not at or chunk.time is not None or chunk.format != chunks[at - 1].format
    ]
    for start, stop in pairwise([*breaks, len(chunks)]):
        first, data = chunks[start], b"".join(chunk.data or b"" for chunk in chunks[start:stop])
        yield first._replace(length=chunks[stop - 1].end - first.start, data=data or None)
