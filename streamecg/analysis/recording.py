"""A recording with its events, whose signal can be read anywhere."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from streamecg.analysis.timeline import Timeline
from streamecg.inputs import MAX_SAMPLE
from streamecg.io.writers import UtcClock
from streamecg.utils.types import Array

#: The trace is shown through one pole at this frequency, which has settled after this long.
DISPLAY_HZ, _SETTLING_SECONDS = 0.25, 5
_MILLIVOLTS = {"v|volts?": 1e3, "mv|millivolts?": 1.0, "[uµμ]v|microvolts?": 1e-3, "nv": 1e-6}


def millivolts_in(unit: str | None) -> float | None:
    given = (unit or "").lower()
    return next((size for name, size in _MILLIVOLTS.items() if re.fullmatch(name, given)), None)


@dataclass
class AnalyzedRecording:
    """Holds samples `first` to `end`. `read` returns any range, with NaN outside those."""

    name: str
    #: The same whenever this recording is opened, with whichever leads.
    identity: str
    timeline: Timeline
    lead_names: list[str]
    unit: str | None
    first: int
    end: int
    read: Callable[[int, int], Array]
    utc: UtcClock | None = None

    @property
    def fs(self) -> float:
        return self.timeline.fs

    @property
    def millivolts(self) -> float | None:
        """The size of the samples' unit in millivolts, if it is known."""
        return millivolts_in(self.unit)

    def trace(self, start: int, stop: int) -> Array:
        """Return samples for display: high-passed, and in millivolts if the unit is known."""
        settling = round(_SETTLING_SECONDS * self.fs)
        frames = self.read(start - settling, stop)
        known = np.abs(frames) < MAX_SAMPLE
        # A hole holds the last value, and the start the first, so that neither is a step.
        places = np.where(known, np.arange(len(frames))[:, None], known.argmax(axis=0))
        held = np.take_along_axis(np.where(known, frames, 0), np.maximum.accumulate(places), axis=0)
        pole = np.exp(-2 * np.pi * DISPLAY_HZ / self.fs)
        filtered = lfilter([pole, -pole], [1, -pole], held - held[:1], axis=0)
        return np.where(known, filtered * (self.millivolts or 1), np.nan)[settling:]
