"""The paper's own offline experiment, on annotated R peaks."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from streamecg.datasets.record_lists import SETS
from streamecg.errors import StreamEcgError
from streamecg.numerics.lssvm import FOLDS, fit_lssvm
from streamecg.numerics.mlsvd import st_mlsvd
from streamecg.numerics.prototypes import active_prototypes
from streamecg.numerics.transforms import z_score
from streamecg.papers.beats import band_pass, binary_figures, cut, intervals_of, read_annotated
from streamecg.papers.comparison import Comparison, Row
from streamecg.utils.progress import track
from streamecg.utils.types import Array

BEFORE_SECONDS, WINDOW_SECONDS = 0.195, 0.51
RANKS, WIDER_RANKS = (2, 2, 4), (2, 8, 8)
TRAINING_SHARE = 0.05
_PUBLISHED = {"mitdb": (96.27, 99.55, 99.03, 98.49), "incartdb": (94.39, 99.65, 97.81, 98.91)}
_VARIANTS = {"": "", "_aami": ", AAMI reading", "_wider": ", rank (2, 8, 8) and two RR features"}


def fitting_ranks(ranks: Sequence[int], leads: int) -> tuple[int, ...]:
    lead = min(ranks[0], leads)
    return lead, ranks[1], min(ranks[2], lead * ranks[1])


def _classify(
    features: Array, readings: Sequence[Array], rng: Generator
) -> list[tuple[Array, Array]]:
    """Train on prototypes. Return the truth and the prediction of the rest, for each reading."""
    chosen = active_prototypes(features, round(TRAINING_SHARE * len(features)), rng)
    tested = np.delete(np.arange(len(features)), chosen)
    results = []
    for irregular in readings:
        predicted = np.full(len(tested), irregular[chosen[0]])
        if np.ptp(irregular[chosen].astype(int)):
            machine = fit_lssvm(features[chosen], irregular[chosen].astype(int), 2, rng)
            predicted = machine.outputs(features[tested]).argmax(axis=1) == 1
        results.append((irregular[tested], predicted))
    return results


def score_record(source: str, rng: Generator) -> list[tuple[Array, Array]]:
    """One result for each of `_VARIANTS`."""
    signal, fs, beats = read_annotated(source)
    if TRAINING_SHARE * len(beats.samples) < FOLDS:
        raise StreamEcgError(f"{source}: it needs {FOLDS / TRAINING_SHARE:.0f} annotated beats")
    before, length = round(BEFORE_SECONDS * fs), round(WINDOW_SECONDS * fs)
    windows = cut(band_pass(signal, fs), beats.samples, before, length)
    tensor = z_score(windows.transpose(0, 2, 1)).transpose(1, 2, 0)
    plain, wider = (
        st_mlsvd(tensor, fitting_ranks(ranks, len(tensor)))[1][2] for ranks in (RANKS, WIDER_RANKS)
    )
    intervals = intervals_of(beats.samples, fs)
    timing = np.log([intervals.before, intervals.after] / intervals.local).T
    not_n = np.array(beats.symbols) != "N"
    return [
        *_classify(plain, [not_n, beats.classes != 0], rng),
        *_classify(np.hstack([wider, timing]), [not_n], rng),
    ]


def reproduce(sources: Sequence[str], seed: int) -> Comparison:
    """Run the experiment, with separate totals for each database among `sources`."""
    sources = sources or SETS["mitdb"]
    results: dict[str, list[list[tuple[Array, Array]]]] = {}
    for source in track(sources, "fitting each record"):
        database = ["records", *source.split("/")][-2]
        results.setdefault(database, []).append(score_record(source, np.random.default_rng(seed)))
    rows = []
    for database, records in results.items():
        whole = len(records) == len(SETS.get(database, ()))
        for (key, title), parts in zip(_VARIANTS.items(), zip(*records, strict=True), strict=True):
            figures = binary_figures(*map(np.concatenate, zip(*parts, strict=True)))
            published = _PUBLISHED.get(database, ()) if whole and not key else ()
            rows.append(Row(database + key, database + title, figures, published))
    note = "Each record has a model of its own, trained on 5% of its beats and tested on the rest."
    return Comparison("Suárez-León et al. (2017): ST-MLSVD and LS-SVM", rows, [note])
