"""Runs a model over a scorecard's records, and keeps counts that add up across folds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from streamecg.analysis.waves import delineate
from streamecg.datasets.cinc2015 import read_bedside_alarm
from streamecg.datasets.gudb import read_intervals
from streamecg.datasets.record_lists import NOISE
from streamecg.datasets.sources import locate, open_recording, read_reference
from streamecg.events import NOT_SINUS, Alarm, Event, Rhythm, final_beats
from streamecg.io.annotations import Annotations, within
from streamecg.models import Model
from streamecg.scoring.cinc2015 import BedsideScore, score_bedside
from streamecg.scoring.confusion import Confusion, compare
from streamecg.scoring.evaluation import LEARNING_SECONDS, Score, score_model
from streamecg.scoring.lethal import VENTRICULAR_ALARMS
from streamecg.scoring.waves import WaveScore, score_usual_lead
from streamecg.stages.chain import label_whole
from streamecg.stages.waves.settings import WaveSettings
from streamecg.training.data.corpus import read_noise
from streamecg.training.data.example import Example, N, S, V, isolated
from streamecg.training.scorecard import noisy_strips, synthetic
from streamecg.training.scorecard.records import ScorecardRecords
from streamecg.utils.parallel import parallel_map
from streamecg.utils.progress import track

_STRIP_SECONDS, _NOISY_STRIPS_PER_RECORD = 30, 50
_HOSTS_PER_RUNNER = 3
_MIN_DONATED = 10
BEYOND_AF = set(NOT_SINUS) - {"AF"}
_Result = TypeVar("_Result")


@dataclass
class Measurement:
    scores: dict[str, list[Score]] = field(default_factory=lambda: defaultdict(list))
    confusions: dict[str, Confusion] = field(default_factory=lambda: defaultdict(Confusion))
    counts: Counter[str] = field(default_factory=Counter)
    strip_scores: list[float] = field(default_factory=list)
    bedside: list[BedsideScore] = field(default_factory=list)
    #: For each resting ECG, the bits of its true rhythm and the names of the rhythms found.
    resting: list[tuple[int, set[str]]] = field(default_factory=list)
    waves: dict[str, list[WaveScore]] = field(default_factory=dict)


def _events(model: Model, example: Example) -> list[Event]:
    return label_whole(model, example.signal, example.fs)


def _beats(events: Iterable[Event]) -> Annotations:
    return Annotations.from_beats(list(final_beats(events)))


def _rhythms(events: Iterable[Event]) -> set[str]:
    return {event.rhythm for event in events if isinstance(event, Rhythm)}


def _confusion(
    model: Model, example: Example, flutter: Sequence[tuple[int, int]] = ()
) -> Confusion:
    truth = Annotations(example.samples, example.classes, tuple(flutter))
    return compare(truth, _beats(_events(model, example)), example.fs, 0)


class _Measurer:
    def __init__(self, model: Model, record_sets: ScorecardRecords, into: Measurement) -> None:
        self._model, self._record_sets, self._into = model, record_sets, into
        self._references = {s: read_reference(s) for s in record_sets.mitdb}
        self._holters = {source: self._first_lead(source) for source in record_sets.mitdb}

    def _first_lead(self, source: str) -> Example:
        recording, truth = open_recording(source, "0"), self._references[source]
        return Example(recording.read(), recording.fs, truth.samples, truth.classes)

    def _each(
        self, work: Callable[[str, Generator], _Result], sources: Sequence[str], title: str
    ) -> Iterable[_Result]:
        """Run `work` on each source, with random numbers that depend on the source's name alone."""

        def seeded(source: str) -> _Result:
            return work(source, np.random.default_rng(list(source.rpartition("/")[2].encode())))

        return track(parallel_map(seeded, sources), title, len(sources))

    def records(self, name: str, sources: Sequence[str], leads: str | None = None) -> None:
        def score(source: str, _: Generator) -> Score:
            reference = read_reference(source)
            return score_model(
                self._model, open_recording(source, leads), reference, LEARNING_SECONDS
            )

        self._into.scores[name] += self._each(score, sources, name)

    def strips(self) -> None:
        def confusions(source: str, _: Generator) -> Iterator[Confusion]:
            record, flutter = self._holters[source], self._references[source].flutter
            length = round(_STRIP_SECONDS * record.fs)
            for start in range(0, len(record.signal) - length + 1, length):
                spans = [(first - start, last - start) for first, last in flutter]
                yield _confusion(self._model, record.between(start, start + length), spans)

        for each in self._each(lambda *a: list(confusions(*a)), self._record_sets.mitdb, "strips"):
            self._into.confusions["strips"] += sum(each, Confusion())

    def noisy_strips(self) -> None:
        noise = [
            own for source in NOISE for own in read_noise(source, self._record_sets.noise_half)
        ]

        def scores(source: str, rng: Generator) -> list[float]:
            made = noisy_strips.noisy_strips(
                self._holters[source], noise, _NOISY_STRIPS_PER_RECORD, rng
            )
            return [
                noisy_strips.strip_score(s, _beats(_events(self._model, s)).samples) for s in made
            ]

        for each in self._each(scores, self._record_sets.mitdb, "noisy strips"):
            self._into.strip_scores += each

    def hand_held(self) -> None:
        donors = {
            kind: [e for e in self._holters.values() if len(isolated(e, kind)) >= _MIN_DONATED]
            for kind in (V, S)
        }

        def measure(source: str, rng: Generator) -> tuple[list[Event], dict[str, Confusion]]:
            recording, none = open_recording(source), np.zeros(0, int)
            example = Example(recording.read(), recording.fs, none, none)
            events, placed = _events(self._model, example), {}
            found = _beats(events).samples
            host = replace(example, samples=found, classes=np.full(len(found), N))
            for name, kind in (("placed V", V), ("placed S", S)):
                if donors[kind]:
                    donor = donors[kind][rng.integers(len(donors[kind]))]
                    if made := synthetic.with_ectopic_beats(host, donor, kind, rng):
                        placed[name] = _confusion(self._model, made)
            return events, placed

        for events, placed in self._each(measure, self._record_sets.normal_hand_held, "hand-held"):
            labels = [beat.label for beat in final_beats(events)]
            alarms = [e.alarm for e in events if isinstance(e, Alarm) and e.active]
            counts = {
                "hand-held": 1,
                "hand-held with V": "V" in labels,
                "hand-held beats": len(labels),
                "hand-held Q": labels.count("Q"),
                "hand-held alarms": sum(alarm in VENTRICULAR_ALARMS for alarm in alarms),
                "hand-held long QT": "long_qt" in alarms,
                "hand-held AF": "AF" in _rhythms(events),
                "hand-held other rhythms": bool(_rhythms(events) & BEYOND_AF),
                "hand-held VF alarms": alarms.count("ventricular_fibrillation"),
            }
            self._into.counts.update(counts)
            for name, confusion in placed.items():
                self._into.confusions[name] += confusion

    def jogging(self) -> None:
        hosts = [
            example
            for source, example in self._holters.items()
            if np.mean(example.classes == N) > 0.9 and not self._references[source].episodes("AFIB")
        ]

        def measure(source: str, rng: Generator) -> list[list[Event]]:
            chosen = [hosts[k] for k in rng.permutation(len(hosts))[:_HOSTS_PER_RUNNER]]
            return [
                _events(self._model, synthetic.on_timing(h, read_intervals(source), rng))
                for h in chosen
            ]

        for runs in self._each(measure, self._record_sets.jogging, "jogging"):
            for events in runs:
                labels = [beat.label for beat in final_beats(events)]
                self._into.counts["jogging beats"] += len(labels)
                self._into.counts["jogging S"] += labels.count("S")
                self._into.counts["jogging not sinus"] += sum(
                    isinstance(event, Rhythm) and event.rhythm in (*NOT_SINUS, "SVT")
                    for event in events
                )

    def resting(self) -> None:
        def rhythms(source: str, _: Generator) -> set[str]:
            recording = open_recording(source)
            return _rhythms(label_whole(self._model, recording.read(), recording.fs))

        diagnosed = self._record_sets.resting
        each = self._each(rhythms, list(diagnosed), "resting ECGs")
        self._into.resting += zip(diagnosed.values(), each, strict=True)

    def waves(self) -> None:
        def in_af(source: str, _: Generator) -> dict[str, int]:
            record, settings = self._holters[source], WaveSettings(marks_each_beat=True)
            found = delineate(self._model, [record.signal], record.fs, 1, settings)
            marks = found.marks[within(self._references[source].episodes("AFIB"), found.peaks)]
            return {"AF beats": len(marks), "AF beats with P": int(np.isfinite(marks[:, 0]).sum())}

        marked = self._record_sets.marked
        scores = self._each(
            lambda source, _: score_usual_lead(self._model, source), marked, "waves"
        )
        self._into.waves |= zip(marked, scores, strict=True)
        with_af = [source for source, own in self._references.items() if own.episodes("AFIB")]
        for counts in self._each(in_af, with_af, "P waves in AF"):
            self._into.counts.update(counts)

    def intensive_care(self) -> None:
        def score(source: str, _: Generator) -> BedsideScore:
            recording, alarm = open_recording(source), read_bedside_alarm(locate(source))
            assert alarm
            return score_bedside(self._model, recording.read(), recording.fs, alarm)

        self._into.bedside += self._each(score, self._record_sets.intensive_care, "ICU alarms")


def measure(model: Model, record_sets: ScorecardRecords, into: Measurement) -> None:
    measurer = _Measurer(model, record_sets, into)
    measurer.records("mitdb", record_sets.mitdb)
    measurer.records("mitdb, first lead", record_sets.mitdb, "0")
    measurer.records("svdb", record_sets.svdb)
    measurer.records("vfdb and cudb", record_sets.arrests)
    measurer.records("paced", record_sets.paced)
    measurer.resting()
    measurer.strips()
    measurer.noisy_strips()
    measurer.hand_held()
    measurer.jogging()
    measurer.intensive_care()
    measurer.waves()
