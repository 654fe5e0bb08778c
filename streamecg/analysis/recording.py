"""A recording with its events, whose signal can be read anywhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.signal import lfilter

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.timeline import Timeline
from streamecg.events import Intervals
from streamecg.inputs import MAX_SAMPLE, millivolts_in
from streamecg.io.contents import BLOCK
from streamecg.io.writers import UtcClock
from streamecg.models import Model
from streamecg.stages.waves.settings import DEFAULT_QTC
from streamecg.utils.types import Array

#: The trace is shown through a one-pole high-pass at this frequency, which settles in this time.
DISPLAY_HZ, _SETTLING_SECONDS = 0.25, 5
ClockName: TypeAlias = Literal["utc", "local", "server", "elapsed"]


@dataclass
class AnalyzedRecording:
    """Covers samples `first` to `end`. `read` returns any range, with NaN where none are kept."""

    name: str
    #: A text that is the same whenever this recording is opened, with whichever leads.
    identity: str
    timeline: Timeline
    lead_names: list[str]
    unit: str | None
    first: int
    end: int
    read: Callable[[int, int], Array]
    utc: UtcClock | None = None
    #: The model that marks its waves, if that is not the default one.
    model: Model | None = None
    qtc: str = DEFAULT_QTC
    #: The name of the model that labelled its beats, if that is known.
    model_name: str | None = None
    #: For a stored stream: a clock that begins when the stream was opened.
    server_time: UtcClock | None = None
    #: The store's ids of the recordings that it is made of.
    numbers: tuple[int, ...] = ()
    #: Whether the source stated no time zone. `utc` then counts the recorder's own clock as if it
    #: were in UTC, and such a time is shown as it was written, never moved into a zone.
    start_is_local: bool = False
    #: If several recordings were joined: the samples at which the later ones begin.
    joints: tuple[int, ...] = ()
    #: The limits at which its alarms were found, if they are known and not the default ones.
    alarms: AlarmLimits | None = None
    #: The rate that its file gives, which `fs` may override.
    stated_fs: float | None = None

    @property
    def fs(self) -> float:
        return self.timeline.fs

    @property
    def millivolts(self) -> float | None:
        """The size of the samples' unit in millivolts, if it is known."""
        return millivolts_in(self.unit)

    @property
    def clock_name(self) -> ClockName:
        """Which clock `time_of` reads."""
        if self.utc:
            return "local" if self.start_is_local else "utc"
        return "server" if self.server_time else "elapsed"

    def time_of(self, sample: float) -> float:
        """Unix seconds by the best clock that there is, or else the seconds since the start."""
        clock = self.utc or self.server_time
        return float(clock(sample) if clock else sample / self.fs)

    @property
    def measured(self) -> list[Intervals]:
        """The intervals of the periods that end within its range, in order."""
        kept = (each for each in self.timeline.measured if self.first <= each.sample <= self.end)
        return sorted(kept, key=lambda period: period.sample)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return (self.read(at, min(at + BLOCK, stop)) for at in range(start, stop, BLOCK))

    def trace(self, start: int, stop: int) -> Array:
        """Return samples for display: high-passed, and in millivolts if the unit is known."""
        settling = round(_SETTLING_SECONDS * self.fs)
        frames = self.read(start - settling, stop)
        known = np.abs(frames) < MAX_SAMPLE
        # A gap holds the last value, and a leading gap the first, so the filter sees no step.
        places = np.where(known, np.arange(len(frames))[:, None], known.argmax(axis=0))
        held = np.take_along_axis(np.where(known, frames, 0), np.maximum.accumulate(places), axis=0)
        pole = np.exp(-2 * np.pi * DISPLAY_HZ / self.fs)
        filtered = lfilter([pole, -pole], [1, -pole], held - held[:1], axis=0)
        return np.where(known, filtered * (self.millivolts or 1), np.nan)[settling:]
