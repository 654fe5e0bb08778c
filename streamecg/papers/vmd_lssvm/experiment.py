"""The paper's own offline experiment, on annotated R peaks."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.ndimage import convolve1d, median_filter
from scipy.signal import firwin

from streamecg.datasets.record_lists import DS1, DS2
from streamecg.errors import StreamEcgError
from streamecg.io.annotations import CLASSES
from streamecg.numerics.lssvm import fit_lssvm
from streamecg.numerics.prototypes import k_medoids
from streamecg.numerics.rbf import mean_and_scale
from streamecg.papers.beats import binary_figures, cut, intervals_of, read_annotated
from streamecg.papers.comparison import Comparison, Figures, Row
from streamecg.papers.vmd_lssvm.features import MODE_FEATURES, mode_features, timing_features
from streamecg.scoring.confusion import percent
from streamecg.utils.parallel import parallel_map
from streamecg.utils.progress import track
from streamecg.utils.types import Array

BEFORE_SECONDS, WINDOW_SECONDS = 0.25, 0.65
_S, _V, _F, _Q = (CLASSES.index(name) for name in "SVFQ")
_FEATURE_SETS = {
    "time": slice(MODE_FEATURES, None),
    "vmd": slice(MODE_FEATURES),
    "both": slice(None),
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


def describe_record(source: str) -> tuple[Array, Array]:
    signal, fs, beats = read_annotated(source, "0")
    baseline = signal[:, 0]
    for seconds in (0.2, 0.6):
        baseline = median_filter(baseline, round(seconds * fs) | 1)
    clean = convolve1d(signal[:, 0] - baseline, firwin(9, 40, fs=fs))
    before = round(BEFORE_SECONDS * fs)
    modes = mode_features(cut(clean, beats.samples, before, round(WINDOW_SECONDS * fs)), before, fs)
    intervals = intervals_of(beats.samples, fs)
    features = np.hstack([modes, timing_features(*intervals, intervals.before.mean())])
    classes = papers_classes(beats.classes)
    return features[classes >= 0], classes[classes >= 0]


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
    figures = {"acc": percent(np.sum(truth == predicted), len(truth))}
    for label, name in enumerate("nsv"):
        own = binary_figures(truth == label, predicted == label)
        figures |= {f"{name}_{measure}": own[measure] for measure in ("se", "ppv")}
    return figures


def run_experiment(
    seed: int, training: Sequence[str] = DS1, test: Sequence[str] = DS2
) -> Comparison:
    def describe(sources: Sequence[str], title: str) -> list[Array]:
        described = track(parallel_map(describe_record, sources), title, len(sources))
        return [np.concatenate(column) for column in zip(*described, strict=True)]

    (features, classes), unseen = describe(training, "training set"), describe(test, "test set")
    rng, smallest = np.random.default_rng(seed), int(np.bincount(classes).min())
    few, many = (balanced(features, classes, count, rng) for count in (smallest // 2, smallest))
    rest = [np.delete(column, few, axis=0) for column in (features, classes)]

    def experiment(task: tuple[str, Generator]) -> Row:
        key, own = task
        approach, name = key.split("_")
        chosen, (rows, truth) = (few, rest) if approach == "intra" else (many, unseen)
        machine = fit_lssvm(features[chosen, _FEATURE_SETS[name]], classes[chosen], 3, own)
        figures = _figures(truth, machine.outputs(rows[:, _FEATURE_SETS[name]]).argmax(axis=1))
        return Row(key, f"{approach}-patient, {name}", figures, _PUBLISHED[key])

    tasks = zip(_PUBLISHED, rng.spawn(len(_PUBLISHED)), strict=True)
    rows = list(track(parallel_map(experiment, tasks), "tuning and testing", len(_PUBLISHED)))
    return Comparison("Villa et al. (2018): VMD features and LS-SVM", rows)


def reproduce(sources: Sequence[str], seed: int) -> Comparison:
    if sources:
        raise StreamEcgError("vmd-lssvm has its own split of mitdb, and takes no records")
    return run_experiment(seed)
