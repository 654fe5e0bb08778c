"""The steps that make the default model. Each is fitted on what the earlier ones really produce."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.random import Generator

from streamecg.models import Model
from streamecg.training.data.corpus import Corpus
from streamecg.training.data.record_sets import RecordSets
from streamecg.training.networks.af import with_af
from streamecg.training.networks.classifier.basis import Basis, with_basis
from streamecg.training.networks.classifier.recurrent import with_recurrent
from streamecg.training.networks.delineator.trainer import WaveBudget, WaveCorpus, with_delineator
from streamecg.training.networks.detector.network import fit_detector
from streamecg.training.networks.detector.rounds import with_detector
from streamecg.training.networks.rhythm.network import RhythmBudget, with_rhythm
from streamecg.training.networks.signal_state.network import fit_signal_state
from streamecg.training.networks.signal_state.windows import gather_windows
from streamecg.training.synthesis.conduction.parts import Parts, collect_parts
from streamecg.training.synthesis.mixtures import Round


class Settings(NamedTuple):
    """Each step's settings, under the step's name. Most say how much to train."""

    #: For each round, the copies of each annotated record and the steps.
    teacher: tuple[tuple[int, int], ...] = ((2, 4000), (3, 10_000))
    signal_state: int = 20_000
    detector: tuple[Round, ...] = (
        Round(1, 0.1, 2000),
        Round(2, 0.7, 6000),
        Round(7, 2.5, 45_000),
    )
    basis: Basis = Basis()
    classifier: Round = Round(7, 1.5, 24_000, 5000)
    af: None = None
    rhythm: RhythmBudget = RhythmBudget()
    delineator: WaveBudget = WaveBudget()


class Given(NamedTuple):
    """A step's inputs. `model` has the parts that the step needs, and is otherwise blank."""

    model: Model
    corpus: Corpus
    sets: RecordSets
    settings: Any
    rng: Generator


class Step(NamedTuple):
    fit: Callable[[Given], Model]
    #: The fields of `Model` that the step fills, and the steps whose results it needs.
    makes: tuple[str, ...]
    needs: tuple[str, ...]
    #: The fields of `RecordSets` that the step reads, beyond those that the teacher reads.
    reads: tuple[str, ...] = ()


def _parts(given: Given) -> Parts:
    return collect_parts(given.corpus, given.sets)


def _signal_state(given: Given) -> Model:
    windows = gather_windows(given.corpus, given.rng)
    return replace(given.model, signal_state=fit_signal_state(windows, given.settings, given.rng))


def _detector(given: Given) -> Model:
    return with_detector(given.model, _parts(given), given.settings, fit_detector, given.rng)


def _basis(given: Given) -> Model:
    return with_basis(given.model, given.corpus, given.settings, given.rng)


def _classifier(given: Given) -> Model:
    return with_recurrent(given.model, _parts(given), given.settings, given.rng)


def _af(given: Given) -> Model:
    return with_af(given.model, given.corpus, given.sets.short, given.rng)


def _rhythm(given: Given) -> Model:
    return with_rhythm(given.model, _parts(given), given.sets, given.settings, given.rng)


def _delineator(given: Given) -> Model:
    return with_delineator(given.model, WaveCorpus.load(given.sets), given.settings, given.rng)


_SEGMENTER = ("signal_state", "detector")
_LABELLER = (*_SEGMENTER, "basis", "classifier")
STEPS = {
    "signal_state": Step(_signal_state, ("signal_state",), ()),
    "detector": Step(_detector, ("detector",), ("signal_state",), ("operations",)),
    "basis": Step(_basis, ("view_basis", "time_basis"), _SEGMENTER),
    "classifier": Step(
        _classifier, ("labeller", "preference"), (*_SEGMENTER, "basis"), ("operations",)
    ),
    "af": Step(_af, ("irregularity", "fibrillation"), _LABELLER, ("short",)),
    "rhythm": Step(_rhythm, ("rhythm",), (*_LABELLER, "af"), ("operations",)),
    "delineator": Step(_delineator, ("delineator",), _SEGMENTER, ("ludb", "marked", "short")),
}
