"""Gives a stream an `hrv` event for each window, from the stream's own events."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import asdict
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from streamecg.events import NOT_SINUS, Beat, Event, LiveHrv, Relabel, Revision, Rhythm
from streamecg.variability.series import series_of
from streamecg.variability.settings import ADULT_BANDS, Bands

#: By this long after a window's end, its beats have been found, and as a rule relabelled.
_SETTLING_SECONDS = 2
#: A window is measured again if its beats' labels or rhythm change within this long of its end.
_REVISING_SECONDS = 300
_SAMPLE = attrgetter("sample")


class _KeptBeat(NamedTuple):
    sample: int
    rr: float
    is_normal: bool
    probability: float


class HrvTracker:
    """Measures HRV in bounded memory. Its output depends only on the events that it is given.

    Windows count from the stream's sample 0. The first one measured starts at or after `origin`.
    """

    def __init__(
        self, fs: float, window: float, bands: Bands = ADULT_BANDS, origin: int = 0
    ) -> None:
        # scipy is slow to import, and few streams ask for HRV.
        from streamecg.variability.measures import measure

        self._measure_window = measure
        self._fs, self._window, self._bands = fs, window, bands
        self._beats: list[_KeptBeat] = []
        #: The samples at which sinus rhythm ended and came back, in turn.
        self._sinus_edges: list[int] = []
        #: The numbers of the first window that can still be revised, and of the next one due.
        self._oldest = self._next = math.ceil(origin / fs / window)
        self._flushed = origin

    def push(self, event: Event) -> list[LiveHrv]:
        """Take the stream's next event, and return the windows that it completes or changes."""
        found = []
        if isinstance(event, Beat):
            rr = math.nan if event.rr is None else event.rr
            self._beats.append(_KeptBeat(event.sample, rr, event.label == "N", event.probability))
        elif isinstance(event, Relabel | Revision | Rhythm):
            found = self._revise(event)
        settled = math.floor((event.sample / self._fs - _SETTLING_SECONDS) / self._window)
        if settled > self._next:
            found += self._measure(range(self._next, settled))
            self._next = settled
            self._forget()
        return found

    def among(self, events: list[Event]) -> list[Event]:
        """Push the events, and return them with the windows in their places."""
        return [each for event in events for each in (event, *self.push(event))]

    def note_label(self, relabel: Relabel | Revision) -> None:
        """Take a label without sending again any window that it changes."""
        at = bisect_left(self._beats, relabel.sample, key=_SAMPLE)
        if at < len(self._beats) and self._beats[at].sample == relabel.sample:
            self._beats[at] = self._beats[at]._replace(
                is_normal=relabel.label == "N", probability=relabel.probability
            )

    def flush(self, length: int) -> list[LiveHrv]:
        """Return the windows still due at `length` samples.

        If more samples follow, the last, unfinished window is sent again once it is complete.
        """
        if length == self._flushed:
            return []
        self._flushed = length
        ending = math.floor((seconds := length / self._fs) / self._window)
        found = self._measure(range(self._next, ending + 1), seconds)
        self._next = max(self._next, ending)
        return found

    def snapshot(self) -> list[Any]:
        return [self._oldest, self._next, self._flushed, list(self._sinus_edges), list(self._beats)]

    def restore(self, snapshot: list[Any]) -> None:
        self._oldest, self._next, self._flushed, self._sinus_edges, beats = snapshot
        self._beats = [_KeptBeat(*beat) for beat in beats]

    def _revise(self, event: Relabel | Revision | Rhythm) -> list[LiveHrv]:
        first = math.floor(event.sample / self._fs / self._window)
        sent = range(max(first, self._oldest), self._next)
        before = self._measure(sent)
        if not isinstance(event, Rhythm):
            self.note_label(event)
        elif (event.rhythm in NOT_SINUS) != len(self._sinus_edges) % 2:
            self._sinus_edges.append(event.sample)
        return [window for window in self._measure(sent) if window not in before]

    def _measure(self, numbers: range, until: float = math.inf) -> list[LiveHrv]:
        """Measure the windows that have beats, since a long gap would give thousands without."""
        if not (numbers and self._beats):
            return []
        samples, intervals, normal, probabilities = map(np.array, zip(*self._beats, strict=True))
        not_sinus = np.searchsorted(self._sinus_edges, samples, "right") % 2 == 1
        times = samples / self._fs
        series = series_of(times, intervals, normal & ~not_sinus, probabilities)
        with_beats, found = {math.floor(time / self._window) for time in times}, []
        for number in sorted(number for number in with_beats if number in numbers):
            start = number * self._window
            end = min(start + self._window, until)
            figures = asdict(self._measure_window(series, start, end, bands=self._bands))
            found.append(LiveHrv(sample=round(end * self._fs), **figures))
        return found

    def _forget(self) -> None:
        self._oldest = max(self._oldest, self._next - math.ceil(_REVISING_SECONDS / self._window))
        first = self._oldest * self._window * self._fs
        # The beat before a window's first decides whether their interval is NN.
        del self._beats[: max(bisect_left(self._beats, first, key=_SAMPLE) - 1, 0)]
        if self._beats:
            past = bisect_right(self._sinus_edges, self._beats[0].sample)
            del self._sinus_edges[: past - past % 2]
