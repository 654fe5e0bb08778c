"""What the store holds."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamecg.wire.protocol import Open, to_frames


class State(StrEnum):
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
    state: State = State.IDLE
    events: int = 0
    beats: int = 0
    last_beat: int | None = None
    clock_start: int | None = None
    clock_time: float | None = None


class Chunk(NamedTuple):
    """Consecutive samples, or a hole if there is no `data`."""

    start: int
    length: int
    format: str | None = None
    data: bytes | None = None
    time: float | None = None

    @property
    def end(self) -> int:
        return self.start + self.length

    def split(self, length: int) -> tuple[Self, Self]:
        cut = len(self.data or b"") // self.length * length
        return (
            self._replace(length=length, data=self.data and self.data[:cut]),
            self._replace(
                start=self.start + length,
                length=self.length - length,
                data=self.data and self.data[cut:],
                time=None,
            ),
        )

    def frames(self, leads: int) -> NDArray[np.float64]:
        if self.data is None or self.format is None:
            return np.full((self.length, leads), np.nan)
        return to_frames(self.data, self.format, leads)


class SnapshotRow(NamedTuple):
    position: int
    events: int
    origin: int
    first_number: int
    maker: str
    state: bytes | None
