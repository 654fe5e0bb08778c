"""The paper's own offline experiment, on annotated R peaks."""

from collections.abc import Sequence
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import convolve1d, median_filter
from scipy.signal import firwin

from streamecg.datasets.record_lists import DS1, DS2
from streamecg.errors import StreamEcgError
from streamecg.io.annotations import CLASSES
from streamecg.numerics.lssvm import fit_lssvm, fit_lssvm_across_groups
from streamecg.numerics.prototypes import k_medoids
from streamecg.numerics.rbf import KernelMachine, mean_and_scale
from streamecg.papers.beats import accuracy, binary_figures, cut, intervals_of, read_annotated
from streamecg.papers.comparison import Comparison, Figures, Row
from streamecg.papers.vmd_lssvm.features import (
    MODE_FEATURES,
    OUR_ALPHA,
    PAPERS_ALPHA,
    mode_features,
    timing_features,
)
from streamecg.utils.parallel import parallel_map
from streamecg.utils.progress import track
from streamecg.utils.types import Array

BEFORE_SECONDS, WINDOW_SECONDS = 0.25, 0.65
_S, _V, _F, _Q = (CLASSES.index(name) for name in "SVFQ")
DRAWS = 3
DEPARTURES = (
    "Our best departs from the paper in these ways:",
    "- The kernel is tuned on folds that keep patients apart, and not on ones that mix them.",
    "- The timing features get a weight, which is tuned with it.",
    "- Each record's median is subtracted from its mode features.",
    f"- VMD's alpha is {OUR_ALPHA:,.0f}, and not {PAPERS_ALPHA:g}.",
    f"- The training beats are drawn at random, not by k-medoids, and {DRAWS} draws are averaged.",
)
_ALL = slice(None)
_FEATURE_SETS = {
    "time": slice(MODE_FEATURES, None),
    "vmd": slice(MODE_FEATURES),
    "both": _ALL,
}
#: Accuracy, and then Se and P+ of N, S and V.
_PUBLISHED = {
    "intra_time": (94.03, 94.54, 99.59, 99.00, 25.15, 85.43, 66.55),
    "intra_vmd": (87.03, 86.64, 99.43, 77.36, 6.41, 92.87, 71.91),
    "intra_both": (95.74, 96.11, 99.64, 91.82, 21.26, 91.01, 86.93),
    "inter_time": (86.93, 89.47, 99.05, 33.77, 26.67, 76.35, 32.75),
    "inter_vmd": (71.84, 72.33, 97.59, 28.75, 3.30, 81.11, 44.72),
    "inter_both": (92.17, 92.84, 99.59, 72.56, 25.48, 91.25, 80.84),
}


def papers_classes(classes: Array) -> Array:
    """Fusion beats count as V. Unknown ones, which are left out, become -1."""
    return np.select([classes == _F, classes == _Q], [_V, -1], classes)


class Described(NamedTuple):
    """A record's beats, with the paper's features and with ours."""

    literal: Array
    ours: Array
    classes: Array


def describe_record(source: str) -> Described:
    signal, fs, beats = read_annotated(source, "0")
    baseline = signal[:, 0]
    for seconds in (0.2, 0.6):
        baseline = median_filter(baseline, round(seconds * fs) | 1)
    clean = convolve1d(signal[:, 0] - baseline, firwin(9, 40, fs=fs))
    before = round(BEFORE_SECONDS * fs)
    windows = cut(clean, beats.samples, before, round(WINDOW_SECONDS * fs))
    literal, ours = (mode_features(windows, before, fs, a) for a in (PAPERS_ALPHA, OUR_ALPHA))
    intervals = intervals_of(beats.samples, fs)
    timing = timing_features(*intervals, intervals.before.mean())
    known = (classes := papers_classes(beats.classes)) >= 0
    centred = ours - np.median(ours, axis=0)
    literal, ours = (np.hstack([modes, timing])[known] for modes in (literal, centred))
    return Described(literal, ours, classes[known])


def fit_between_patients(
    rows: Array, classes: Array, patients: Array, count: int, rng: Generator, columns: slice = _ALL
) -> KernelMachine:
    """Fit to `count` beats of each class, which are drawn at random."""
    chosen = np.concatenate(
        [rng.permutation(np.flatnonzero(classes == k))[:count] for k in range(3)]
    )
    is_timing = (np.arange(rows.shape[1]) >= MODE_FEATURES)[columns]
    own = rows[chosen, columns], classes[chosen], 3, patients[chosen]
    return fit_lssvm_across_groups(*own, is_timing, rng)


def balanced(features: Array, classes: Array, count: int, rng: Generator) -> Array:
    """The indices of `count` beats of each class: S at random, and medoids of N and V."""
    centre, scale = mean_and_scale(features)
    chosen = []
    for label in np.unique(classes):
        own = np.flatnonzero(classes == label)
        if label == _S:
            chosen.append(rng.permutation(own)[:count])
        else:
            chosen.append(own[k_medoids((features[own] - centre) / scale, count, rng)])
    return np.concatenate(chosen)


def _figures(truth: Array, predicted: Array) -> Figures:
    figures = {"acc": accuracy(truth, predicted)}
    for label, name in enumerate("nsv"):
        own = binary_figures(truth == label, predicted == label)
        figures |= {f"{name}_{measure}": own[measure] for measure in ("se", "ppv")}
    return figures


def run_experiment(
    seed: int, training: Sequence[str] = DS1, test: Sequence[str] = DS2
) -> Comparison:
    def describe(sources: Sequence[str], title: str) -> tuple[Described, Array]:
        records = list(track(parallel_map(describe_record, sources), title, len(sources)))
        patients = np.repeat(range(len(records)), [len(record.classes) for record in records])
        return Described(*map(np.concatenate, zip(*records, strict=True))), patients

    (seen, patients), (unseen, _) = describe(training, "training set"), describe(test, "test set")
    rng, smallest = np.random.default_rng(seed), int(np.bincount(seen.classes).min())
    few, many = (balanced(seen.literal, seen.classes, n, rng) for n in (smallest // 2, smallest))
    rest = Described(*(np.delete(column, few, axis=0) for column in seen))

    def to_the_letter(key: str, own: Generator) -> Row:
        approach, name = key.split("_")
        chosen, tested = (few, rest) if approach == "intra" else (many, unseen)
        columns = _FEATURE_SETS[name]
        machine = fit_lssvm(seen.literal[chosen, columns], seen.classes[chosen], 3, own)
        predicted = machine.outputs(tested.literal[:, columns]).argmax(axis=1)
        figures = _figures(tested.classes, predicted)
        if approach == "intra":
            return Row(key, f"intra-patient, {name}", figures, _PUBLISHED[key])
        return Row(
            f"{key}_literal", f"inter-patient, {name}, to the letter", figures, _PUBLISHED[key]
        )

    def our_best(name: str, own: Generator) -> Row:
        columns, key = _FEATURE_SETS[name], f"inter_{name}"
        machines = (
            fit_between_patients(seen.ours, seen.classes, patients, smallest, own, columns)
            for _ in range(DRAWS)
        )
        outputs = np.mean(
            [machine.outputs(unseen.ours[:, columns]) for machine in machines], axis=0
        )
        figures = _figures(unseen.classes, outputs.argmax(axis=1))
        return Row(key, f"inter-patient, {name}, our best", figures, _PUBLISHED[key])

    tasks = [partial(to_the_letter, *task) for task in zip(_PUBLISHED, rng.spawn(6), strict=True)]
    tasks += [partial(our_best, *task) for task in zip(_FEATURE_SETS, rng.spawn(3), strict=True)]
    rows = list(track(parallel_map(call, tasks), "tuning and testing", len(tasks)))
    rows[3:] = sorted(rows[3:], key=lambda row: list(_FEATURE_SETS).index(row.key.split("_")[1]))
    return Comparison("Villa et al. (2018): VMD features and LS-SVM", rows, list(DEPARTURES))


def reproduce(sources: Sequence[str], seed: int) -> Comparison:
    if sources:
        raise StreamEcgError("vmd-lssvm has its own split of mitdb, and takes no records")
    return run_experiment(seed)
