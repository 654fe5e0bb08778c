"""Computes the numbers in the report. Positions are sample numbers."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from streamecg.analysis.hrv import Hrv, by_window, measure, nn_series
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.timeline import inside
from streamecg.stages.rhythm.alarms import RATE_INTERVALS
from streamecg.utils.types import Array

#: A Holter report lists shorter pauses than would sound an alarm.
PAUSE_SECONDS = 2.0
MIN_RUN = 3
_HRV_WINDOW = 300


class Stretch(NamedTuple):
    start: int
    end: int
    beats: int
    rate: float | None


class Ectopy(NamedTuple):
    beats: int
    singles: int
    pairs: list[Stretch]
    runs: list[Stretch]


@dataclass
class Findings:
    recording: AnalyzedRecording

    def __post_init__(self) -> None:
        timeline, self.fs = self.recording.timeline, self.recording.fs
        self.first, self.end = self.recording.first, self.recording.end
        self.seconds = (self.end - self.first) / self.fs
        self._spans: dict[str, Array] = {}
        kept = timeline.samples >= self.first
        self.samples = timeline.samples[kept]
        # The waves of ventricular fibrillation are no ectopic beats, and have no rate.
        self.labels = np.where(inside(self.spans("VF"), self.samples), "Q", timeline.labels[kept])
        self.intervals = np.where(self.labels == "Q", np.nan, timeline.intervals[kept])
        self.unusable = self.spans("quality")

    def spans(self, name: str) -> Array:
        if name not in self._spans:
            spans = np.clip(self.recording.timeline.spans(self.end, name), self.first, self.end)
            self._spans[name] = spans[spans[:, 1] > spans[:, 0]]
        return self._spans[name]

    def between(self, start: int, end: int) -> slice:
        return slice(*np.searchsorted(self.samples, [start, end]).tolist())

    def usable_seconds(self, start: int, end: int) -> float:
        return float(end - start - np.diff(np.clip(self.unusable, start, end)).sum()) / self.fs

    def count(self, label: str, start: int, end: int) -> int:
        return int(np.sum(self.labels[self.between(start, end)] == label))

    def stretch(self, start: int, end: int) -> Stretch:
        first, last = np.searchsorted(self.samples, [start, end])
        known = self.intervals[first:last][~np.isnan(self.intervals[first:last])]
        return Stretch(start, end, int(last - first), 60 / known.mean() if len(known) else None)

    def episodes(self, name: str) -> list[Stretch]:
        return [self.stretch(start, end) for start, end in self.spans(name).tolist()]

    def seconds_in(self, name: str, start: int, end: int) -> float:
        """Sum the usable time in a rhythm."""
        spans = np.clip(self.spans(name), start, end).tolist()
        return sum(self.usable_seconds(first, last) for first, last in spans if first < last)

    def seconds_spanned(self, name: str) -> float:
        """Sum a rhythm's duration, unusable time included, as a lethal one outlasts artefact."""
        return float(np.diff(self.spans(name)).sum()) / self.fs

    @cached_property
    def rates(self) -> Array:
        """The rate at each beat over the eight intervals around it, or NaN if one is unknown."""
        padded = np.pad(
            self.intervals,
            (RATE_INTERVALS // 2 - 1, RATE_INTERVALS // 2 + 1),
            constant_values=np.nan,
        )
        return 60 * RATE_INTERVALS / np.convolve(padded, np.ones(RATE_INTERVALS), "valid")[:-1]

    def extreme(self, fastest: bool) -> Stretch | None:
        if np.isnan(self.rates).all():
            return None
        at = int(np.nanargmax(self.rates) if fastest else np.nanargmin(self.rates))
        return Stretch(int(self.samples[at]), int(self.samples[at]), 1, float(self.rates[at]))

    @cached_property
    def pauses(self) -> list[Stretch]:
        """The pauses, longest first. One with no beat at either end is known by its alarm."""
        long = self.intervals >= PAUSE_SECONDS
        ends = self.samples[long]
        starts = ends - np.round(self.intervals[long] * self.fs).astype(int)
        alarmed = self.spans("pause")
        others = ~inside(alarmed, (starts + ends) // 2)
        spans = [*alarmed.tolist(), *np.column_stack([starts, ends])[others].tolist()]
        spans.sort(key=lambda span: (span[0] - span[1], span[0]))
        return [Stretch(start, end, 0, None) for start, end in spans]

    @cached_property
    def ectopy(self) -> dict[str, Ectopy]:
        return {label: self._ectopy(label) for label in "VS"}

    def _ectopy(self, label: str) -> Ectopy:
        own = self.labels == label
        continues = own & np.append(False, own)[:-1] & ~np.isnan(self.intervals)
        firsts = np.flatnonzero(own & ~continues)
        lasts = np.flatnonzero(own & ~np.append(continues, False)[1:])
        repeated = firsts < lasts
        groups = [
            Stretch(
                int(self.samples[a]),
                int(self.samples[b]),
                b - a + 1,
                60 / self.intervals[a + 1 : b + 1].mean(),
            )
            for a, b in zip(firsts[repeated].tolist(), lasts[repeated].tolist(), strict=True)
        ]
        pairs = [group for group in groups if group.beats < MIN_RUN]
        runs = [group for group in groups if group.beats >= MIN_RUN]
        runs.sort(key=lambda run: -run.beats)
        return Ectopy(int(own.sum()), int(np.sum(~repeated)), pairs, runs)

    def typical(self, label: str) -> int | None:
        """Find the middle beat of those with this label and normal neighbours, outside AF."""
        normal = np.pad(self.labels == "N", 3)
        calm = np.all(
            [normal[3 + by :][: len(self.labels)] for by in (-3, -2, -1, 1, 2, 3)], axis=0
        )
        calm &= ~inside(self.spans("AF"), self.samples)
        own = self.labels == label
        places = (
            self.samples[own & calm] if (own & calm).any() or label == "N" else self.samples[own]
        )
        return int(places[len(places) // 2]) if len(places) else None

    @cached_property
    def variability(self) -> tuple[Hrv, dict[str, float | None]]:
        """HRV over the whole recording, and the medians over its five-minute windows."""
        series, end = nn_series(self.recording.timeline), self.end / self.fs
        start = min(self.first / self.fs, 0.0)
        windows = by_window(series, end, _HRV_WINDOW, start)
        medians = {}
        for name in ("mean_nn", "sdnn", "rmssd", "pnn50", "sd1", "sd2", "lf_hf"):
            values = [value for window in windows if (value := getattr(window, name)) is not None]
            medians[name] = median(values) if values else None
        return measure(series, start, end, spectral=False), medians
