"""Chooses the example strips, and says why a finding has none."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamecg.analysis.report.clock import Clock
from streamecg.analysis.report.confidence import LIMIT, Confidence
from streamecg.analysis.report.episode_lists import RATE_ALARMS, EpisodeList
from streamecg.analysis.report.findings import Findings, Stretch
from streamecg.analysis.report.strips import STRIP_SECONDS
from streamecg.analysis.timeline import inside
from streamecg.events import NOT_SINUS
from streamecg.inputs import MAX_SAMPLE
from streamecg.utils.types import Array

_BEATS = {
    "V": ("Typical PVC", "PVC"),
    "S": ("Typical supraventricular beat", "supraventricular beat"),
    "N": ("Typical rhythm", "normal beat"),
}
#: These rhythms go on for too long to be shown whole, and their edges are not exact.
_LASTING = (*NOT_SINUS, "bigeminy", "trigeminy")
#: A typical beat is picked from this top share of the confident beats.
_BEST_SHARE = 0.5
#: Of this many typical beats, the one with the least noise around it is shown.
_SHORTLIST = 8
#: A typical beat should have this many normal beats on each side.
_CONTEXT_BEATS = 3
#: The search for a confident rate gives up after this many of the most extreme ones.
_MAX_RATES = 1000


class Example(NamedTuple):
    """A strip of the finding `name`."""

    name: str
    title: str
    subject: Stretch
    confident: bool = True
    #: Whether the onset and the end must both be seen.
    with_edges: bool = False


class Omission(NamedTuple):
    """What the report says in the place of a strip."""

    name: str
    text: str


class _Chooser:
    def __init__(self, findings: Findings, confidence: Confidence, clock: Clock) -> None:
        self._findings, self._confidence, self._clock = findings, confidence, clock

    def of_episodes(self, own: EpisodeList) -> Iterator[Example | Omission]:
        """Show the longest and the fastest episode. Beside an uncertain one, show a confident one.

        A grave episode is shown even if it is uncertain, as it is too important to go unseen.
        """
        extremes = own.extremes()
        for episode, words in extremes.items():
            subject = f"The {words if len(own.episodes) > 1 else 'only'} {own.noun}"
            if episode not in own.uncertain or own.grave:
                yield self._example(own, episode, subject)
            else:
                size = own.size(episode, self._findings.fs)
                yield self._uncertain(own.name, subject, size, episode)
        for episode, words in own.extremes(confident=True).items():
            if episode not in extremes:
                yield self._example(own, episode, f"The {words} confident {own.noun}")

    def of_pairs(self) -> Iterator[Example | Omission]:
        findings, pairs = self._findings, self._findings.ectopy["V"].pairs
        sure = [pair for pair in pairs if self._confidence.of_run("V", pair)]
        if sure:
            firsts = np.searchsorted(findings.samples, [pair.start for pair in sure])
            scores = np.minimum(self._confidence.beats[firsts], self._confidence.beats[firsts + 1])
            first = self._typical(firsts, scores, width=2)
            yield Example(
                "V pair", "Typical pair of PVCs", sure[int(np.searchsorted(firsts, first))]
            )
        elif pairs:
            yield self._none_confident(
                "V pair", "pair of PVCs", len(pairs), pairs[0].start, "first"
            )

    def of_beats(self, label: str) -> Iterator[Example | Omission]:
        findings, scores, (title, noun) = self._findings, self._confidence.beats, _BEATS[label]
        runs = findings.ectopy[label].runs if label in findings.ectopy else []
        spans = np.array([(run.start, run.end + 1) for run in runs], int).reshape(-1, 2)
        own = np.flatnonzero((findings.labels == label) & ~inside(spans, findings.samples))
        if len(sure := own[scores[own] >= LIMIT[label]]):
            sample = int(findings.samples[self._typical(sure, scores[sure])])
            yield Example(label, title, Stretch(sample, sample, beats=1))
        elif len(own):
            likeliest = int(findings.samples[own[scores[own].argmax()]])
            noun += " outside a run" * bool(runs)
            yield self._none_confident(label, noun, len(own), likeliest, "likeliest")
        elif runs:
            yield Omission(label, f"Every {noun} is part of a run.")

    def of_rate(self, name: str) -> Iterator[Example | Omission]:
        """Show the `fastest` or `slowest` rate that is not likely to be an artefact."""
        candidates = islice(self._findings.by_rate(name == "fastest"), _MAX_RATES)
        for rank, stretch in enumerate(candidates):
            rate = f"{stretch.rate:.0f} bpm"
            if self._confidence.of_rate(stretch, is_slow=name == "slowest"):
                title = f"The {name}{' confident' * bool(rank)} rate: {rate}"
                yield Example(name, title, stretch)
                return
            if not rank:
                yield self._uncertain(name, f"The {name} rate", rate, stretch)

    def _uncertain(self, name: str, subject: str, size: str, stretch: Stretch) -> Omission:
        at = self._clock.at(stretch.start)
        return Omission(name, f"{subject} ({size}, from {at}) is uncertain, so it has no strip.")

    def _none_confident(self, name: str, noun: str, count: int, at: int, which: str) -> Omission:
        where = "The only one" if count == 1 else f"The {which} of the {count:,}"
        return Omission(
            name,
            f"No {noun} is confident enough to be an example. {where} is at {self._clock.at(at)}.",
        )

    def _example(self, own: EpisodeList, episode: Stretch, subject: str) -> Example:
        title, lasting = f"{subject}: {own.size(episode, self._findings.fs)}", own.name in _LASTING
        start, end = self._clearest_part(episode) if lasting else episode[:2]
        if not lasting and self._findings.end - episode.end < self._findings.fs:
            title += ", until the recording ends"
        shown = episode._replace(start=start, end=end)
        return Example(own.name, title, shown, episode not in own.uncertain, not lasting)

    def _clearest_part(self, episode: Stretch) -> tuple[int, int]:
        """Find the strip with the most confident beats in the middle half of an episode."""
        findings, length = self._findings, round(STRIP_SECONDS * self._findings.fs)
        margin = (episode.end - episode.start - length) // 4
        starts = np.arange(episode.start + margin, episode.end - length - margin, length // 4)
        if margin <= 0 or not len(starts):
            return episode.start, min(episode.end, episode.start + length)
        firsts, lasts = np.searchsorted(findings.samples, [starts, starts + length])
        sums = np.append(0, np.cumsum(self._confidence.beats))
        start = int(starts[np.argmax((sums[lasts] - sums[firsts]) / (lasts - firsts + 0.01))])
        return start, start + length

    def _typical(self, indices: Array, scores: Array, width: int = 1) -> int:
        """Pick a typical beat (the first of `width`), if possible amid N beats and outside AF."""
        findings, sure = self._findings, self._confidence.beats >= LIMIT["N"]
        normal = np.pad((findings.labels == "N") & sure, _CONTEXT_BEATS + width)
        steady = np.pad(~np.isnan(findings.intervals), _CONTEXT_BEATS + width)
        wishes = []
        for reach in range(1, _CONTEXT_BEATS + 1):
            sides = indices + _CONTEXT_BEATS + width + np.array([[-reach], [width - 1 + reach]])
            wishes.append((normal & steady)[sides].all(axis=0))
        wishes.append(~inside(findings.spans("AF"), findings.samples[indices]))
        kept = np.ones(len(indices), bool)
        for wish in wishes:
            kept = kept & wish if (kept & wish).any() else kept
        kept &= scores >= np.quantile(scores[kept], 1 - _BEST_SHARE)
        shortlist = self._confidence.most_typical(indices[kept], _SHORTLIST)
        return int(min(shortlist, key=self._noise))

    def _noise(self, index: int) -> float:
        """Measure the roughness of the strip around a beat, most of which lies between beats."""
        at, reach = int(self._findings.samples[index]), round(STRIP_SECONDS * self._findings.fs / 2)
        frames = self._findings.recording.trace(at - reach, at + reach)
        steps = np.nan_to_num(np.abs(np.diff(frames, 2, axis=0)), nan=MAX_SAMPLE)
        return float(np.quantile(steps, 0.8, axis=0).sum())


def choose_examples(
    findings: Findings, confidence: Confidence, lists: list[EpisodeList], clock: Clock
) -> list[Example | Omission]:
    """Return the strips and omissions, with the gravest finding first."""
    chooser, chosen = _Chooser(findings, confidence, clock), list[Example | Omission]()
    for own in lists:
        # The strips of the extreme rates stand for the rate alarms.
        if own.name not in RATE_ALARMS:
            chosen += chooser.of_episodes(own)
    chosen += chooser.of_pairs()
    for label in _BEATS:
        chosen += chooser.of_beats(label)
    return [*chosen, *chooser.of_rate("fastest"), *chooser.of_rate("slowest")]
