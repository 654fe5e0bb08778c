"""Computes the numbers in the report and the summary. Positions are sample numbers.

An episode is cut to the recording's range. A pair, a run or a short pause counts whole, in the
range where it begins, so that the counts of adjacent ranges add up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from streamecg.analysis.hrv import nn_series
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.timeline import crosses, inside, spans_of
from streamecg.events import Hrv
from streamecg.io.episode_files import unbroken
from streamecg.stages.rhythm.alarms import RATE_INTERVALS, SLOW_INTERVALS
from streamecg.utils.types import Array
from streamecg.variability.measures import by_window, measure
from streamecg.variability.series import NnSeries
from streamecg.variability.settings import USUAL_WINDOW

#: A Holter report lists shorter pauses than would sound an alarm.
PAUSE_SECONDS = 2.0
MIN_RUN = 3


class Stretch(NamedTuple):
    """From sample `start` to `end`, with its number of beats and its rate in bpm, if any."""

    start: int
    end: int
    beats: int = 0
    rate: float | None = None


class Ectopy(NamedTuple):
    beats: int
    singles: int
    pairs: list[Stretch]
    runs: list[Stretch]


class _Beats(NamedTuple):
    samples: Array
    labels: Array
    intervals: Array


@dataclass
class Findings:
    recording: AnalyzedRecording

    def __post_init__(self) -> None:
        timeline, self.fs = self.recording.timeline, self.recording.fs
        self.first, self.end = self.recording.first, self.recording.end
        self.seconds = (self.end - self.first) / self.fs
        self._episodes, self._spans = unbroken(timeline.episodes, self.fs), dict[str, Array]()
        samples = timeline.samples
        # The waves of ventricular fibrillation are no ectopic beats, and have no rate.
        in_vf = inside(spans_of(self._episodes, samples.max(initial=self.end) + 1, "VF"), samples)
        labels = np.where(in_vf, "Q", timeline.labels)
        self._all = _Beats(samples, labels, np.where(labels == "Q", np.nan, timeline.intervals))
        #: Which of the timeline's beats lie in the range.
        self.kept = slice(*np.searchsorted(samples, [self.first, self.end]).tolist())
        self.samples, self.labels, self.intervals = (column[self.kept] for column in self._all)
        self.kinds = np.where(in_vf, np.array(None), timeline.kinds)[self.kept]
        self.unusable = self.spans("quality")
        self.beats_in_vf = int(in_vf[self.kept].sum())

    def spans(self, name: str) -> Array:
        if name not in self._spans:
            spans = np.clip(spans_of(self._episodes, self.end, name), self.first, self.end)
            self._spans[name] = spans[spans[:, 1] > spans[:, 0]]
        return self._spans[name]

    def between(self, start: int, end: int) -> slice:
        return slice(*np.searchsorted(self.samples, [start, end]).tolist())

    def usable_seconds(self, start: int, end: int) -> float:
        return float(end - start - np.diff(np.clip(self.unusable, start, end)).sum()) / self.fs

    def count(self, label: str, start: int, end: int) -> int:
        return int(np.sum(self.labels[self.between(start, end)] == label))

    def mean_rate(self, start: int, end: int) -> float | None:
        intervals = self.intervals[self.between(start, end)]
        known = intervals[~np.isnan(intervals)]
        return 60 / known.mean() if len(known) else None

    def episodes(self, name: str) -> list[Stretch]:
        """The episodes of a rhythm, an alarm or a fault, or the runs for "V run" or "S run"."""
        if name.endswith(" run"):
            return self.ectopy[name[0]].runs
        if name in ("slow", "fast"):
            return self._rate_alarms(name)
        if name == "pause":
            return self.pauses
        return [self._stretch(start, end) for start, end in self.spans(name).tolist()]

    def _stretch(self, start: int, end: int) -> Stretch:
        """The interval that leads up to an episode's first beat is no part of its rate."""
        own = self.samples[self.between(start, end)]
        return Stretch(start, end, len(own), self.mean_rate(own[0] + 1, end) if len(own) else None)

    def _rate_alarms(self, name: str) -> list[Stretch]:
        """The `slow` or `fast` alarms with their extreme rates, except those due only to VF."""
        rates, pick = (
            (self.rates, np.fmax) if name == "fast" else (self._rates(SLOW_INTERVALS), np.fmin)
        )
        alarms = []
        for start, end in self.spans(name).tolist():
            own = rates[self.between(start, end)]
            rate = float(pick.reduce(own, initial=np.nan))
            if not np.isnan(rate):
                alarms.append(Stretch(start, end, len(own), rate))
            elif not inside(self.spans("VF"), np.array((start + end) // 2)):
                alarms.append(Stretch(start, end, len(own)))
        return alarms

    def faults(self) -> list[tuple[Stretch, str]]:
        """The unusable stretches, each with its reason."""
        reasons = {episode.name for episode in self._episodes if episode.type == "quality"}
        return sorted(
            (Stretch(start, end), reason)
            for reason in reasons
            for start, end in self.spans(reason).tolist()
        )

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
        return self._rates(RATE_INTERVALS)

    def _rates(self, count: int) -> Array:
        padded = np.pad(self.intervals, (count // 2 - 1, count // 2 + 1), constant_values=np.nan)
        return 60 * count / np.convolve(padded, np.ones(count), "valid")[:-1]

    def by_rate(self, fastest: bool) -> Iterator[Stretch]:
        """Yield the stretches of eight intervals, from the fastest or from the slowest."""
        known, half = np.flatnonzero(~np.isnan(self.rates)), RATE_INTERVALS // 2
        for at in known[np.argsort(self.rates[known] * (-1 if fastest else 1), kind="stable")]:
            start, end = self.samples[[max(at - half, 0), at + half]].tolist()
            yield Stretch(start, end, RATE_INTERVALS + 1, float(self.rates[at]))

    @cached_property
    def pauses(self) -> list[Stretch]:
        """The pauses in order. A pause with no beat at one of its ends is known from its alarm."""
        long = self._all.intervals >= PAUSE_SECONDS
        ends = self._all.samples[long]
        starts = ends - np.round(self._all.intervals[long] * self.fs).astype(int)
        alarmed = spans_of(self._episodes, ends.max(initial=self.end), "pause")
        others = ~inside(alarmed, (starts + ends) // 2) & self._is_in_range(starts)
        spans = [*self.spans("pause").tolist(), *np.column_stack([starts, ends])[others].tolist()]
        return [Stretch(start, end) for start, end in sorted(spans)]

    def _is_in_range(self, samples: Array) -> Array:
        return (self.first <= samples) & (samples < self.end)

    @cached_property
    def ectopy(self) -> dict[str, Ectopy]:
        return {label: self._ectopy(label) for label in "VS"}

    @cached_property
    def _run_intervals(self) -> Array:
        """The seconds before each beat, which are NaN only after a break in the signal.

        A beat can lack an interval in unbroken signal, and that must not cut a run in two.
        """
        samples, _, intervals = self._all
        before = np.append(samples[:1], samples[:-1])
        unusable = spans_of(self._episodes, samples.max(initial=0) + 1, "quality")
        parts = np.searchsorted(self.recording.joints, [before, samples], "right")
        seconds = (samples - before) / self.fs
        is_unbroken = (parts[0] == parts[1]) & ~crosses(unusable, before, samples)
        is_unbroken &= (seconds > 0) & (seconds < PAUSE_SECONDS)
        return np.where(np.isnan(intervals) & is_unbroken, seconds, intervals)

    def _ectopy(self, label: str) -> Ectopy:
        (samples, labels, _), intervals = self._all, self._run_intervals
        own = labels == label
        continues = own & np.append(False, own)[:-1] & ~np.isnan(intervals)
        firsts = np.flatnonzero(own & ~continues)
        lasts = np.flatnonzero(own & ~np.append(continues, False)[1:])
        firsts, lasts = np.array([firsts, lasts])[:, self._is_in_range(samples[firsts])]
        repeated = firsts < lasts
        groups = [
            Stretch(
                int(samples[a]), int(samples[b]), b - a + 1, 60 / intervals[a + 1 : b + 1].mean()
            )
            for a, b in zip(firsts[repeated].tolist(), lasts[repeated].tolist(), strict=True)
        ]
        pairs = [group for group in groups if group.beats < MIN_RUN]
        runs = [group for group in groups if group.beats >= MIN_RUN]
        return Ectopy(int(own[self.kept].sum()), int(np.sum(~repeated)), pairs, runs)

    @cached_property
    def _nn_series(self) -> NnSeries:
        return nn_series(self.recording.timeline)

    @cached_property
    def hrv(self) -> Hrv:
        return measure(self._nn_series, self.first / self.fs, self.end / self.fs, bands=None)

    @cached_property
    def hrv_medians(self) -> dict[str, float | None]:
        """The medians over five-minute windows."""
        windows = by_window(self._nn_series, self.end / self.fs, USUAL_WINDOW, self.first / self.fs)
        medians = {}
        for name in ("mean_nn", "sdnn", "rmssd", "pnn50", "sd1", "sd2", "lf_hf"):
            values = [value for window in windows if (value := getattr(window, name)) is not None]
            medians[name] = median(values) if values else None
        return medians
