"""The paper's experiment on two-lead Holter minutes: 80 of AF and 80 of sinus rhythm."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np
from numpy.random import Generator
from sklearn.metrics import f1_score, roc_auc_score

from streamecg.datasets.record_lists import AFTDB_LEARNING, AFTDB_TEST
from streamecg.datasets.sources import open_recording, read_reference
from streamecg.errors import StreamEcgError
from streamecg.models import Model
from streamecg.papers.beats import accuracy
from streamecg.papers.comparison import Row, mean_of_draws
from streamecg.papers.tensor_af.features import RecordingFeatures, describe, stacked
from streamecg.papers.tensor_af.similarity import MULTI_LEAD_WEIGHTS, SimilarityModel, choose_ranks
from streamecg.papers.tensor_af.svm import fitted_machines
from streamecg.utils.progress import track
from streamecg.utils.types import Array

BEAT_HZ, SECONDS = 128, 60
#: The AF minutes of the model, training and test sets. No test patient is in another set.
_AF_SETS = (AFTDB_LEARNING, AFTDB_TEST[30:], AFTDB_TEST[:30])
DRAWS, _FOLDS, _MAX_RANK = 10, 20, 30
_TITLES = {"hrv": "two leads: HRV", "svd": "two leads: MLSVD", "both": "two leads: MLSVD + HRV"}
_PUBLISHED = {"hrv": (98.33, 1.0, 0.983), "svd": (93.33, 0.99, 0.933), "both": (100.0, 1.0, 1.0)}


def _sinus_minutes(
    sources: Sequence[str], count: int, rng: Generator
) -> Iterator[tuple[Array, float]]:
    """Draw minutes of sinus rhythm evenly from the records that have any."""
    wanted = math.ceil(count / len(sources)) + 2
    minutes = []
    for source in sources:
        recording = open_recording(source, "0,1")
        signal, length = recording.read(), round(SECONDS * recording.fs)
        starts = [
            start
            for first, last in read_reference(source).episodes("N")
            for start in range(first, min(last, len(signal)) - length, length)
        ]
        chosen = rng.permutation(starts)[:wanted].tolist()
        minutes.append([(signal[at : at + length].copy(), recording.fs) for at in chosen])
    if sum(map(len, minutes)) < count:
        raise StreamEcgError(
            f"the records have too few minutes of sinus rhythm; {count} are needed"
        )
    return islice((own.pop() for own in cycle(minutes) if own), count)


def _trial(
    stages: Model,
    fibrillating: list[list[RecordingFeatures]],
    sinus_sources: Sequence[str],
    rng: Generator,
) -> tuple[list[Row], Sequence[int]]:
    half, parts = len(sinus_sources) // 2, []
    seen = _sinus_minutes(sinus_sources[:half], len(_AF_SETS[0]) + len(_AF_SETS[1]), rng)
    unseen = _sinus_minutes(sinus_sources[half:], len(_AF_SETS[2]), rng)
    for in_af, sinus in zip(fibrillating, (seen, seen, unseen), strict=True):
        described = [
            describe(stages, signal, fs, BEAT_HZ) for signal, fs in islice(sinus, len(in_af))
        ]
        parts.append((stacked([*described, *in_af]), np.repeat([0, 1], len(in_af))))
    (modelled, classes), training, (test, truth) = parts
    ranks = choose_ranks(modelled.beat, classes, MULTI_LEAD_WEIGHTS, _FOLDS, _MAX_RANK, rng)
    similarity = SimilarityModel.fit(modelled.beat, classes, ranks, MULTI_LEAD_WEIGHTS)
    rows = []
    for name, machine, features in fitted_machines(similarity, *training, test):
        predicted = machine.predict(features)
        figures = {
            "acc": accuracy(truth, predicted),
            "auc": round(roc_auc_score(truth, machine.decision_function(features)), 3),
            "f1": round(f1_score(truth, predicted, average="macro"), 3),
        }
        rows.append(Row(f"two_leads_{name}", _TITLES[name], figures, _PUBLISHED[name]))
    return rows, ranks


def experiment(stages: Model, sinus_sources: Sequence[str], seed: int) -> tuple[list[Row], str]:
    """Return the rows and a note. The later half of `sinus_sources` is for testing."""
    if len(sinus_sources) < 2:
        raise StreamEcgError("the sinus minutes need at least two records, one of them for testing")
    fibrillating = [
        [describe(stages, own.read(), own.fs, BEAT_HZ) for own in map(open_recording, sources)]
        for sources in _AF_SETS
    ]
    draws = track(np.random.default_rng(seed).spawn(DRAWS), "two leads")
    trials, ranks = zip(
        *(_trial(stages, fibrillating, sinus_sources, rng) for rng in draws), strict=True
    )
    usual = tuple(np.median(ranks, axis=0).round().astype(int).tolist())
    note = (
        f"Two leads: each figure is the mean of {DRAWS} random draws of the sinus minutes. "
        f"The median of the ranks that cross-validation chose is {usual}; the paper's: (1, 23, 23)."
    )
    return [mean_of_draws(rows) for rows in zip(*trials, strict=True)], note
