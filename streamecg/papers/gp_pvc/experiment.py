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
from streamecg.papers.comparison import Comparison, Row, mean_of_draws
from streamecg.papers.gp_pvc.features import REPRESENTATIONS, TIMING_FEATURES, features
from streamecg.utils.progress import track
from streamecg.utils.types import Array

FS, BEFORE, WINDOW = 360, 108, 300
TRAINING_RECORDS, BEATS_PER_CLASS = 18, 300
DRAWS, _TIMED_BEATS = 10, 100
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


def _read(sources: Sequence[str]) -> tuple[_Beats, Array]:
    """Return the beats of all records, and for each beat the index of its record."""
    parts = []
    for source in track(sources, "reading the records"):
        signal, fs, beats = read_annotated(source, "0")
        windows = cut(band_pass(signal[:, 0], fs), beats.samples, BEFORE, WINDOW)
        before, _, local = intervals_of(beats.samples, fs)
        parts.append(_Beats(windows, before, local, np.array(beats.symbols) == "V"))
    records = np.repeat(range(len(parts)), [len(part.is_pvc) for part in parts])
    return _Beats(*map(np.concatenate, zip(*parts, strict=True))), records


def draw_training_beats(is_pvc: Array, rng: Generator) -> Array:
    if is_pvc.all() or not is_pvc.any():
        raise StreamEcgError("the records need both V beats and others")
    classes = (np.flatnonzero(is_pvc), np.flatnonzero(~is_pvc))
    return np.concatenate([rng.permutation(own)[:BEATS_PER_CLASS] for own in classes])


def fit(rows: Array, is_pvc: Array) -> GaussianProcess:
    centre, scale = mean_and_scale(rows)
    scale[:-TIMING_FEATURES] = np.sqrt(rows[:, :-TIMING_FEATURES].var(0).sum() / TIMING_FEATURES)
    return GaussianProcess.fit(rows, is_pvc, centre, scale)


def _figures(is_pvc: Array, predicted: Array, prefix: str) -> dict[str, float | None]:
    own = binary_figures(is_pvc, predicted)
    return {f"{prefix}oa": own["acc"], f"{prefix}se": own["se"], f"{prefix}sp": own["sp"]}


def _trial(name: str, beats: _Beats, rows: Array, is_seen: Array, chosen: Array) -> Row:
    """Train on the `chosen` beats of the seen records, and test on all the others."""
    began = time.perf_counter()
    process = fit(beats.at(chosen).described(name), beats.is_pvc[chosen])
    trained = time.perf_counter()
    for beat in range(_TIMED_BEATS):
        process.odds(beats.at(slice(beat, beat + 1)).described(name))
    times = {
        "train_s": trained - began,
        "beat_ms": 1000 * (time.perf_counter() - trained) / _TIMED_BEATS,
    }
    # The variance never changes the sign of the odds, so the label needs only the mean.
    predicted = process.mean.outputs(rows)[:, 0] > 0
    seen = np.setdiff1d(np.flatnonzero(is_seen), chosen)
    figures = _figures(beats.is_pvc[seen], predicted[seen], "seen_")
    figures |= _figures(beats.is_pvc[~is_seen], predicted[~is_seen], "")
    return Row(name.lower().rstrip(".").replace("-", "_"), name, figures | times, _PUBLISHED[name])


def run_experiment(seed: int, pool: Sequence[str] = DS1, test: Sequence[str] = DS2) -> Comparison:
    (beats, records), draws, results = _read([*pool, *test]), [], []
    for rng in np.random.default_rng(seed).spawn(DRAWS):
        is_seen = np.isin(records, rng.permutation(len(pool))[:TRAINING_RECORDS])
        chosen = np.flatnonzero(is_seen)[draw_training_beats(beats.is_pvc[is_seen], rng)]
        draws.append((is_seen, chosen))
    for name in track(REPRESENTATIONS, "representations"):
        parts = (beats.at(slice(start, start + 2000)) for start in range(0, len(records), 2000))
        rows = np.concatenate([part.described(name) for part in parts])
        results.append(mean_of_draws([_trial(name, beats, rows, *draw) for draw in draws]))
    notes = [
        "oa, se and sp are on records that gave no training beat.",
        f"Each figure is the mean of {DRAWS} random draws of the training records and beats.",
    ]
    return Comparison("Melgani and Bazi (2008): Gaussian-process PVC detection", results, notes)


def reproduce(sources: Sequence[str], seed: int) -> Comparison:
    if sources:
        raise StreamEcgError("gp-pvc has its own split of mitdb, and takes no records")
    return run_experiment(seed)
