"""Trains the shipped model. Each part is fitted on what the parts before it produce."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamecg.models import Model
from streamecg.training import augmentation, distortions
from streamecg.training.beat_sequences import BeatSequence, sequence_of
from streamecg.training.corpus import Corpus
from streamecg.training.detector import Candidates, candidates_of, threshold_detector
from streamecg.training.example import Example
from streamecg.training.generation import generate
from streamecg.training.neural.beats import fit_recurrent, untrained_recurrent
from streamecg.training.neural.detector import fit_detector
from streamecg.training.neural.self_training import self_train
from streamecg.training.neural.signal_state import fit_signal_state
from streamecg.training.provenance import with_provenance
from streamecg.training.state_windows import gather_windows
from streamecg.training.weak_labels import WeakLabel, WeaklyLabelled

#: Added to the log-probabilities of N, S and V. They are low, for false findings do most harm.
PREFERENCE = (0.0, 0.5, 0.5)


class Round(NamedTuple):
    """How many distorted copies of annotated and of model-labelled records, and how many steps."""

    copies: int
    other_copies: float
    steps: int


class TrainingBudget(NamedTuple):
    teacher: tuple[tuple[int, int], ...] = ((2, 8000), (3, 18_000))
    signal_state: int = 20_000
    detector: tuple[Round, ...] = (
        Round(1, 0.1, 3000),
        Round(2, 0.7, 10_000),
        Round(7, 2.5, 50_000),
    )
    classifier: Round = Round(7, 1.5, 50_000)


def _drawn(corpus: Corpus, copies: float, rng: Generator) -> list[str]:
    """Draw model-labelled recordings. A 12-lead ECG is drawn four times as often as others."""
    names = [
        name
        for name, example in corpus.model_labelled.items()
        for _ in range(4 if example.signal.shape[1] > 2 else 1)
    ]
    return [name for name in names for _ in range(int(copies + rng.random()))]


def with_detector(model: Model, corpus: Corpus, rounds: tuple[Round, ...], rng: Generator) -> Model:
    def distorted(example: Example, rng: Generator) -> Iterator[Candidates]:
        return (
            candidates_of(model, p, rng) for p in augmentation.for_detector(example, corpus, rng)
        )

    def undistorted(example: Example, rng: Generator) -> Iterator[Candidates]:
        yield candidates_of(model, distortions.two_leads(example, rng), rng)
        yield candidates_of(model, distortions.one_lead(example, rng), rng)

    model, earlier = replace(model, detector=threshold_detector()), list[Candidates]()
    for number, (copies, other_copies, steps) in enumerate(rounds):
        own = [*corpus.examples.values()]
        others = [corpus.model_labelled[name] for name in _drawn(corpus, other_copies, rng)]
        parts = generate(distorted, own * copies + others, rng, "detector")
        others = [corpus.model_labelled[name] for name in _drawn(corpus, min(other_copies, 1), rng)]
        parts += generate(undistorted, own + others, rng, "detector")
        model = replace(model, detector=fit_detector(parts + earlier, steps, rng))
        # The first round's come from the threshold detector, whose mistakes are its own.
        earlier = parts if number else []
    return model


def _gather_sequences(
    model: Model, corpus: Corpus, budget: Round, rng: Generator
) -> list[BeatSequence]:
    def distorted(example: Example, rng: Generator) -> Iterator[BeatSequence]:
        return (sequence_of(model, p) for p in augmentation.for_classifier(example, corpus, rng))

    def distorted_other(name: str, rng: Generator) -> Iterator[BeatSequence]:
        example, known = corpus.model_labelled[name], corpus.weakly_labelled[name].known
        yield from (sequence_of(model, p) for p in augmentation.in_own_rhythm(example, corpus, rng))
        # Only a heart with P waves, in a signal that shows them, can play any rhythm.
        if (
            known[0] != WeakLabel.AF
            and known.max() <= WeakLabel.RUN_NEARBY
            and known[0] != WeakLabel.NOISY
        ):
            pieces = augmentation.transplanted(example, corpus, rng)
            yield from (sequence_of(model, piece) for piece, _ in pieces)

    def undistorted(example: Example, rng: Generator) -> Iterator[BeatSequence]:
        yield sequence_of(model, distortions.two_leads(example, rng))
        yield sequence_of(model, distortions.one_lead(example, rng))

    own, title = [*corpus.examples.values()], "classifier"
    sequences = [
        *generate(distorted, own * budget.copies, rng, title),
        *generate(distorted_other, _drawn(corpus, budget.other_copies, rng), rng, title),
        *generate(undistorted, [*own, *corpus.model_labelled.values()], rng, title),
    ]
    return [sequence for sequence in sequences if len(sequence.allowed)]


def with_signal_state(model: Model, corpus: Corpus, steps: int, rng: Generator) -> Model:
    windows = gather_windows(corpus, rng)
    return replace(model, signal_state=fit_signal_state(windows, steps, rng))


def with_classifier(model: Model, corpus: Corpus, budget: Round, rng: Generator) -> Model:
    sequences = _gather_sequences(model, corpus, budget, rng)
    labeller = fit_recurrent(sequences, budget.steps, rng)
    return replace(model, labeller=labeller, preference=np.array(PREFERENCE, np.float32))


def train_up_to_detector(
    base: Model, corpus: Corpus, budget: TrainingBudget, rng: Generator
) -> tuple[Model, Corpus]:
    """A model whose classifier is yet to be fitted, and the corpus with its model labels."""
    # Each part has its own random numbers, so that a change to one leaves the others as they are.
    teacher_rng, state_rng, detector_rng = rng.spawn(3)
    corpus = self_train(corpus, budget.teacher, teacher_rng)
    model = with_signal_state(base, corpus, budget.signal_state, state_rng)
    model = replace(model, labeller=untrained_recurrent(detector_rng))  # the stages ask its kind
    return with_detector(model, corpus, budget.detector, detector_rng), corpus


def train_full(base: Model, corpus: Corpus, budget: TrainingBudget, seed: int) -> Model:
    """Return `base` with a new signal-state network, detector and classifier."""
    rng = np.random.default_rng(seed)
    model, labelled = train_up_to_detector(base, corpus, budget, rng)
    model = with_classifier(model, labelled, budget.classifier, rng.spawn(1)[0])
    sources = corpus.sources() | {"model_labelled": _by_database(corpus.weakly_labelled)}
    return with_provenance(model, "beats", sources, seed, "jax")


def _by_database(recordings: Mapping[str, WeaklyLabelled]) -> list[str]:
    """List the recordings, with the 2017 challenge's thousands named only by their sets."""
    named = [name for name in recordings if PurePath(name).parent.name != "cinc2017"]
    return named + ["cinc2017/model set", "cinc2017/training set"] * (len(named) < len(recordings))
