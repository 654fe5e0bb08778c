"""Fits the delineator: first to cardiologists' marks, and then also to its own marks.

The model's own marks are surer than its output for one beat of one lead: they pool eight leads of a
resting ECG, or all beats of a hand-held ECG. Such recordings bring many patients, and real AF.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamecg.analysis.waves import delineate
from streamecg.datasets import cinc2017
from streamecg.datasets.diagnoses import has_no_p_waves
from streamecg.datasets.sources import open_recording
from streamecg.io.wave_annotations import END, PEAK, WaveMarks
from streamecg.models import Model
from streamecg.stages.waves.settings import WaveSettings
from streamecg.training.data.corpus import read_noise
from streamecg.training.data.example import Noise
from streamecg.training.data.marked_leads import MarkedLead, read_marked_leads
from streamecg.training.data.record_sets import RecordSets
from streamecg.training.networks.delineator.examples import Strip, batches, make_strip
from streamecg.training.networks.delineator.network import (
    as_delineator,
    fit_network,
    random_network,
)
from streamecg.training.networks.layers import Schedule
from streamecg.training.synthesis.recomposition import recompose
from streamecg.utils.progress import track
from streamecg.utils.types import Array

_BATCH = 48
#: The most hand-held recordings that the model marks, of normal rhythm and of AF each.
_HAND_HELD = 600
#: The share of the strips that have the model's own marks, and the share that is recomposed.
_OWN_SHARE, _RECOMPOSED_SHARE = 0.42, 0.3
#: The first and last beat of a record may be cut off.
_EDGE_SECONDS, _LONGEST_SECONDS, _MIN_BEATS = 0.6, 12, 3
#: A rhythm is regular if its intervals lie within the share `_REGULAR` of the usual interval. A
#: wave is usual if `_USUAL_SHARE` of the beats have it.
_REGULAR, _USUAL_SHARE = 0.35, 0.4


class WaveBudget(NamedTuple):
    strips: int = 32_000
    first: Schedule = Schedule(6_000, 6e-3, 0.08)
    second: Schedule = Schedule(18_000, 5e-3, 0.15)


@dataclass(frozen=True)
class WaveCorpus:
    """`diagnosed` has records with no marks, and their diagnoses."""

    marked: dict[str, list[MarkedLead]]
    diagnosed: dict[str, set[str]]
    noise: dict[str, list[Noise]]

    @classmethod
    def load(cls, sets: RecordSets) -> "WaveCorpus":
        # A user's records are read first, so that a bad one is refused at once.
        first = track([*sets.marked, *sets.ludb], "reading marks")
        read = {source: read_marked_leads(source) for source in first}
        marked = {source: read[source] for source in [*sets.ludb, *sets.marked]}
        diagnosed = dict(sets.resting)
        for label, diagnosis in (("N", "NSR"), ("A", "AF")):
            wanted = cinc2017.CLASSES.index(label)
            own = [s for s in sets.short if sets.hand_held.get(s) == wanted]
            diagnosed |= {source: {diagnosis} for source in own[:_HAND_HELD]}
        return cls(marked, diagnosed, {source: read_noise(source) for source in sets.noise})

    def without(self, held_out: Collection[str]) -> "WaveCorpus":
        return replace(self, marked={s: own for s, own in self.marked.items() if s not in held_out})


def _steadied(marks: WaveMarks) -> WaveMarks:
    """Give every beat of a regular rhythm the usual beat's marks, which noise has not moved."""
    beats, peaks = marks.by_beat(), marks.qrs[:, [PEAK]]
    intervals = np.diff(peaks, axis=0)
    if np.ptp(intervals) > _REGULAR * np.median(intervals):
        return marks

    def usual(rows: Array) -> Array:
        found = np.isfinite(rows[:, END])
        is_usual = found.mean() >= _USUAL_SHARE
        return peaks + np.median((rows - peaks)[found], axis=0) if is_usual else rows[found]

    return beats.mapped(usual)


def _model_labelled(model: Model, source: str, diagnoses: set[str]) -> list[MarkedLead]:
    """Mark a record. A kind of wave that some beat lacks is left unknown, unless it is P in AF."""
    recording = open_recording(source)
    signal, fs = recording.read(), recording.fs
    surplus = max(len(signal) - round(_LONGEST_SECONDS * fs), 0)
    signal = signal[surplus // 2 : len(signal) - surplus // 2]
    start, stop = _EDGE_SECONDS, len(signal) / fs - _EDGE_SECONDS
    found = delineate(model, [signal], fs, signal.shape[1], WaveSettings(marks_each_beat=True))
    marks = found.as_wave_marks()
    if len(marks.between(start, stop).qrs) < _MIN_BEATS or not np.isfinite(signal).all():
        return []
    marks = _steadied(marks) if signal.shape[1] == 1 else marks
    beats = marks.by_beat()
    inside = (start < beats.qrs[:, PEAK]) & (beats.qrs[:, PEAK] < stop)
    marked = {w for w, rows in beats._asdict().items() if np.isfinite(rows[inside, END]).all()}
    if has_no_p_waves(diagnoses):
        marks, marked = marks._replace(p=np.empty((0, 3))), marked | {"p"}
    kinds = tuple(wave for wave in WaveMarks._fields if wave in marked)
    return [MarkedLead(lead, fs, marks, start, stop, kinds) for lead in signal.T.astype("f4")]


def _strips(
    records: Sequence[list[MarkedLead]], count: int, noise: Sequence[Noise], rng: Generator
) -> Iterator[Strip]:
    """Draw each record equally often, however many marks it has."""
    for record in track(rng.integers(max(len(records), 1), size=count * bool(records)), "strips"):
        lead = records[record][rng.integers(len(records[record]))]
        recomposed = recompose(lead, rng) if rng.random() < _RECOMPOSED_SHARE else None
        yield make_strip(recomposed or lead, noise, rng)


def with_delineator(base: Model, corpus: WaveCorpus, budget: WaveBudget, rng: Generator) -> Model:
    """Return `base` with a new delineator. Its detector finds the beats of unmarked records."""
    own_count = round(_OWN_SHARE * budget.strips)
    noise = [channel for channels in corpus.noise.values() for channel in channels]
    strips = list(_strips([*corpus.marked.values()], budget.strips - own_count, noise, rng))
    layers = fit_network(random_network(rng), batches(strips, _BATCH, rng), budget.first, "waves")

    first = replace(base, delineator=as_delineator(layers))
    labelled = (
        _model_labelled(first, *each) for each in track(corpus.diagnosed.items(), "marking")
    )
    strips += _strips([leads for leads in labelled if leads], own_count, noise, rng)
    layers = fit_network(layers, batches(strips, _BATCH, rng), budget.second, "waves, again")
    return replace(base, delineator=as_delineator(layers))
