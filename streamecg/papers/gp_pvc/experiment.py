"""The paper's own offline experiment, on annotated R peaks."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamecg.datasets.record_lists import DS1, DS2
from streamecg.errors import StreamEcgError
from streamecg.numerics.gaussian_process import GaussianProcess
from streamecg.numerics.rbf import mean_and_scale
from streamecg.papers.beats import band_pass, binary_figures, cut, intervals_of, read_annotated
from streamecg.papers.comparison import Comparison, Row
from streamecg.papers.gp_pvc.features import REPRESENTATIONS, TIMING_FEATURES, features
from streamecg.utils.progress import track
from streamecg.utils.types import Array

FS, BEFORE, WINDOW = 360, 108, 300
TRAINING_RECORDS, BEATS_PER_CLASS = 18, 300
_TIMED_BEATS = 100
#: OA, Se and Sp on the seen and then the unseen records; seconds to train; milliseconds a beat.
_PUBLISHED = {
    "Morph.": (94.8, 95.3, 94.7, 94.1, 77.6, 94.9, 416, 6),
    "W2": (94.8, 95.3, 94.7, 94.1, 77.6, 94.9, 429, 9),
    "W3": (94.8, 95.2, 94.7, 94.0, 77.4, 94.8, 546, 9),
    "W4": (94.8, 95.3, 94.7, 94.0, 77.4, 94.8, 592, 11),
    "S-transf.": (97.1, 97.6, 97.0, 93.6, 82.3, 94.1, 320, 1130),
    "HOS2": (96.4, 97.2, 96.3, 96.9, 84.7, 97.5, 774, 43),
    "HOS3": (95.7, 96.0, 95.6, 90.9, 88.5, 91.0, 566, 45),
    "HOS4": (95.2, 95.4, 95.2, 88.8, 90.0, 88.8, 1103, 141),
}


class _Beats(NamedTuple):
    windows: Array
    before: Array
    local: Array
    is_pvc: Array

    def at(self, chosen: Array | slice) -> "_Beats":
        return _Beats(*(column[chosen] for column in self))

    def described(self, name: str) -> Array:
        return features(name, self.windows, BEFORE, FS, self.before, self.local)


def _read(sources: Sequence[str], title: str) -> _Beats:
    parts = []
    for source in track(sources, title):
        signal, fs, beats = read_annotated(source, "0")
        windows = cut(band_pass(signal[:, 0], fs), beats.samples, BEFORE, WINDOW)
        before, _, local = intervals_of(beats.samples, fs)
        parts.append(_Beats(windows, before, local, np.array(beats.symbols) == "V"))
    return _Beats(*map(np.concatenate, zip(*parts, strict=True)))


def draw_training_beats(is_pvc: Array, rng: Generator) -> Array:
    if is_pvc.all() or not is_pvc.any():
        raise StreamEcgError("the records need both V beats and others")
    classes = (np.flatnonzero(is_pvc), np.flatnonzero(~is_pvc))
    return np.concatenate([rng.permutation(own)[:BEATS_PER_CLASS] for own in classes])


def fit(rows: Array, is_pvc: Array) -> GaussianProcess:
    centre, scale = mean_and_scale(rows)
    scale[:-TIMING_FEATURES] = np.sqrt(rows[:, :-TIMING_FEATURES].var(0).sum() / TIMING_FEATURES)
    return GaussianProcess.fit(rows, is_pvc, centre, scale)


def _test(
    process: GaussianProcess, name: str, beats: _Beats, prefix: str
) -> dict[str, float | None]:
    parts = (beats.at(slice(start, start + 2000)) for start in range(0, len(beats.is_pvc), 2000))
    # The variance never changes the sign of the odds, so the label needs only the mean.
    predicted = np.concatenate(
        [process.mean.outputs(part.described(name))[:, 0] > 0 for part in parts]
    )
    own = binary_figures(beats.is_pvc, predicted)
    return {f"{prefix}oa": own["acc"], f"{prefix}se": own["se"], f"{prefix}sp": own["sp"]}


def run_experiment(seed: int, pool: Sequence[str] = DS1, test: Sequence[str] = DS2) -> Comparison:
    rng = np.random.default_rng(seed)
    shuffled = rng.permutation(pool).tolist()
    seen = _read(shuffled[:TRAINING_RECORDS], "seen records")
    unseen = _read([*shuffled[TRAINING_RECORDS:], *test], "unseen records")
    chosen = draw_training_beats(seen.is_pvc, rng)
    training, seen = seen.at(chosen), seen.at(np.delete(np.arange(len(seen.is_pvc)), chosen))
    rows = []
    for name in track(REPRESENTATIONS, "representations"):
        began = time.perf_counter()
        process = fit(training.described(name), training.is_pvc)
        trained = time.perf_counter()
        for beat in range(_TIMED_BEATS):
            process.odds(unseen.at(slice(beat, beat + 1)).described(name))
        times = {
            "train_s": round(trained - began, 1),
            "beat_ms": round(1000 * (time.perf_counter() - trained) / _TIMED_BEATS, 2),
        }
        figures = _test(process, name, seen, "seen_") | _test(process, name, unseen, "") | times
        rows.append(
            Row(name.lower().rstrip(".").replace("-", "_"), name, figures, _PUBLISHED[name])
        )
    note = "oa, se and sp are on records that gave no training beat."
    return Comparison("Melgani and Bazi (2008): Gaussian-process PVC detection", rows, [note])


def reproduce(sources: Sequence[str], seed: int) -> Comparison:
    if sources:
        raise StreamEcgError("gp-pvc has its own split of mitdb, and takes no records")
    return run_experiment(seed)
