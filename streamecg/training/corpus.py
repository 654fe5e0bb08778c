"""Loads what a model is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.files.annotations import Annotations, read_annotations, within
from streamecg.files.sources import annotated_rate, annotation_path, open_recording
from streamecg.progress import Track
from streamecg.training.distortions import Noise
from streamecg.training.example import Example, V
from streamecg.training.transplants import Rhythm

#: A record lends its V beats to others if it has this many.
_FEWEST_DONATED = 20
FEWEST_BEATS = 20


@dataclass(frozen=True)
class Corpus:
    """`examples` and `own_rhythms` have the same records. `rhythms` come with no signal."""

    examples: dict[str, Example]
    own_rhythms: dict[str, Rhythm]
    rhythms: dict[str, Rhythm]
    noise: dict[str, list[Noise]]
    references: dict[str, Annotations]

    def without(self, held_out: Sequence[str]) -> "Corpus":
        kept = [name for name in self.examples if name not in held_out]
        examples = {name: self.examples[name] for name in kept}
        own_rhythms = {name: self.own_rhythms[name] for name in kept}
        return replace(self, examples=examples, own_rhythms=own_rhythms)

    def sources(self) -> dict[str, list[str]]:
        return {"records": [*self.examples], "rhythms": [*self.rhythms], "noise": [*self.noise]}

    @property
    def noise_channels(self) -> list[Noise]:
        return [channel for channels in self.noise.values() for channel in channels]

    @property
    def lent_rhythms(self) -> list[Rhythm]:
        return list((self.rhythms or self.own_rhythms).values())

    @cached_property
    def donors(self) -> list[Example]:
        return [e for e in self.examples.values() if np.sum(e.classes == V) >= _FEWEST_DONATED]


def _read_example(source: str, reference: Annotations) -> Example:
    recording = open_recording(source)
    example = Example.annotated(recording.read(), recording.fs, reference)
    if len(example.samples) < FEWEST_BEATS:
        raise StreamEcgError(f"{source}: training needs at least {FEWEST_BEATS} annotated beats")
    return example


def _rhythm_of(source: str, beats: Annotations, fs: float) -> Rhythm:
    if len(beats.samples) < FEWEST_BEATS:
        raise StreamEcgError(f"{source}: a rhythm needs at least {FEWEST_BEATS} annotated beats")
    intervals = np.diff(beats.samples, prepend=0) / fs
    return Rhythm(intervals, beats.classes, within(beats.episodes("AFIB"), beats.samples))


def _read_noise(source: str) -> list[Noise]:
    """Only the first half, so that the second stays fresh for tests."""
    recording = open_recording(source)
    signal = np.nan_to_num(recording.read())
    return [(channel[: len(signal) // 2].copy(), recording.fs) for channel in signal.T]


def load_corpus(
    records: Sequence[str], rhythms: Sequence[str], noise: Sequence[str], track: Track
) -> Corpus:
    references, examples, lent = {}, {}, {}
    for name in track(records, len(records), "reading the records"):
        references[name] = read_annotations(annotation_path(name))
        examples[name] = _read_example(name, references[name])
    for name in track(rhythms, len(rhythms), "rhythms"):
        references[name] = read_annotations(annotation_path(name))
        lent[name] = _rhythm_of(name, references[name], annotated_rate(name))
    own = {name: _rhythm_of(name, references[name], e.fs) for name, e in examples.items()}
    return Corpus(examples, own, lent, {name: _read_noise(name) for name in noise}, references)
