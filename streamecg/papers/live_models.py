"""Trains the three beat papers' causal models, on the very features of the live stages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from streamecg.errors import StreamEcgError
from streamecg.io.annotations import CLASSES
from streamecg.models import Model, Paper
from streamecg.numerics.lssvm import FOLDS, fit_lssvm
from streamecg.numerics.mlsvd import st_mlsvd
from streamecg.numerics.prototypes import active_prototypes
from streamecg.papers import gp_pvc, mlsvd_lssvm, vmd_lssvm
from streamecg.papers.beats import read_annotated
from streamecg.scoring.matching import UNMATCHED, pair_beats
from streamecg.stages.papers.methods import METHODS, Context, mlsvd_slice
from streamecg.stages.papers.projector import BeatWalker
from streamecg.stages.projector import Projector
from streamecg.stages.segmenter import Segmenter
from streamecg.training.provenance import with_provenance
from streamecg.utils.arrays import Array
from streamecg.utils.progress import Progress

#: A longer labelled start is thinned to this many prototypes, and a class to this many medoids.
MAX_PROTOTYPES, MAX_MEDOIDS = 500, 944


def _labelled_beats(
    base: Model, method: str, source: str, leads: str | None, seconds: float
) -> tuple[list[Context], Array]:
    """The detected beats that match an annotated one in the first `seconds`, and their classes."""
    signal, fs, reference = read_annotated(source, leads)
    signal = np.ascontiguousarray(signal[: int(min(seconds * fs, len(signal)))])
    count = signal.shape[1]
    walker = BeatWalker(Projector(base, count), count, METHODS[method].looks_ahead)
    walked = walker.walk(Segmenter(base, fs, count).push(signal))
    beats = [(mark["sample"], context) for mark, _, context in walked if context]
    pairs = pair_beats(reference, np.array([sample for sample, _ in beats], np.int64), fs)
    pairs = pairs[(pairs != UNMATCHED).all(axis=1)]
    return [beats[index][1] for index in pairs[:, 1]], reference.classes[pairs[:, 0]]


def _rows(method: str, beats: Sequence[Context], arrays: dict[str, Array]) -> Array:
    return np.array([METHODS[method].describe(beat, arrays) for beat in beats])


def _fit_vmd(beats: list[Context], classes: Array, rng: Generator) -> dict[str, Array]:
    classes = vmd_lssvm.papers_classes(classes)
    rows, classes = _rows("vmd-lssvm", beats, {})[classes >= 0], classes[classes >= 0]
    counts = np.bincount(classes, minlength=3)
    if counts.min() < FOLDS:
        raise StreamEcgError(f"the records need at least {FOLDS} beats each of N, S and V")
    chosen = vmd_lssvm.balanced(rows, classes, min(counts.min(), MAX_MEDOIDS), rng)
    return fit_lssvm(rows[chosen], classes[chosen], 3, rng).arrays()


def _fit_gp(beats: list[Context], classes: Array, rng: Generator) -> dict[str, Array]:
    is_pvc = classes == CLASSES.index("V")
    chosen = gp_pvc.draw_training_beats(is_pvc, rng)
    return gp_pvc.fit(_rows("gp-pvc", [beats[i] for i in chosen], {}), is_pvc[chosen]).arrays()


def _fit_mlsvd(beats: list[Context], classes: Array, rng: Generator) -> dict[str, Array]:
    """With the wider ranks and two RR features, and three classes, since S looks like N."""
    tensor = np.stack([mlsvd_slice(beat) for beat in beats], axis=2)
    ranks = mlsvd_lssvm.fitting_ranks(mlsvd_lssvm.WIDER_RANKS, len(tensor))
    core, (lead_basis, time_basis, _) = st_mlsvd(tensor, ranks)
    beat_basis = np.linalg.pinv(core.reshape(-1, ranks[2])).T
    bases = {"lead_basis": lead_basis, "time_basis": time_basis, "beat_basis": beat_basis}
    known = classes <= CLASSES.index("V")
    if known.sum() < FOLDS:
        raise StreamEcgError(f"the labelled start needs at least {FOLDS} beats of N, S or V")
    rows, classes = _rows("mlsvd-lssvm", beats, bases)[known], classes[known]
    chosen = active_prototypes(rows, MAX_PROTOTYPES, rng)
    return bases | fit_lssvm(rows[chosen], classes[chosen], 3, rng).arrays()


_FITTERS = {"mlsvd-lssvm": _fit_mlsvd, "vmd-lssvm": _fit_vmd, "gp-pvc": _fit_gp}


def train_paper_model(
    base: Model,
    method: str,
    sources: Sequence[str],
    leads: str | None,
    seconds: float,
    seed: int,
    track: Progress,
) -> Model:
    """`base` with the paper's labeller, fitted on the first `seconds` of each source."""
    if method == "mlsvd-lssvm" and len(sources) != 1:
        raise StreamEcgError("mlsvd-lssvm is fitted to one patient, so give one record")
    beats, classes = [], []
    for source in track(sources, len(sources), "reading the records"):
        own, own_classes = _labelled_beats(base, method, source, leads, seconds)
        beats += own
        classes.append(own_classes)
    if len(beats) < 2 * FOLDS:
        raise StreamEcgError(f"training needs at least {2 * FOLDS} annotated beats")
    arrays = _FITTERS[method](beats, np.concatenate(classes), np.random.default_rng(seed))
    model = replace(base, labeller=Paper(method, arrays), preference=np.zeros(3, np.float32))
    return with_provenance(model, "paper", {"records": sources}, seed)
