"""Each paper's method as a causal model.

All three see the segmenter's window (625 ms at 128 Hz, filtered causally) in place of their own,
and the mean of the intervals so far in place of a whole recording's.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.models import Paper
from streamecg.numerics.gaussian_process import GaussianProcess
from streamecg.numerics.rbf import KernelMachine
from streamecg.stages.batches import BEFORE, GRID_HZ, WINDOW
from streamecg.stages.classifier.prediction import CLASSES
from streamecg.stages.papers import gp_features, vmd_features
from streamecg.utils.arrays import Array

#: Suárez-León's 510 ms, as far as the window reaches.
MLSVD_WINDOW = slice(BEFORE - 25, WINDOW)
_NEVER = -30.0


class Context(NamedTuple):
    """One beat. `windows` is (leads, time), at the scale of each lead's dominant beat, and `lead`
    is the first that is usable. The rest are intervals in seconds."""

    windows: Array
    lead: int
    before: float
    after: float
    local: float
    usual: float


def _vmd(beat: Context, _: dict[str, Array]) -> Array:
    modes = vmd_features.mode_features(beat.windows[beat.lead, None], BEFORE, GRID_HZ)
    before, after, local = np.array([[beat.before], [beat.after], [beat.local]])
    return np.append(modes, vmd_features.timing_features(before, after, local, beat.usual))


def _gp(beat: Context, _: dict[str, Array]) -> Array:
    window, (before, local) = beat.windows[beat.lead, None], np.array([[beat.before], [beat.local]])
    return np.asarray(gp_features.features("HOS2", window, BEFORE, GRID_HZ, before, local)[0])


def mlsvd_slice(beat: Context) -> Array:
    return gp_features.normalised(beat.windows[:, MLSVD_WINDOW])


def _mlsvd(beat: Context, arrays: dict[str, Array]) -> Array:
    """The row that the beat would have in the third factor matrix, and two RR features."""
    core = arrays["lead_basis"].T @ mlsvd_slice(beat) @ arrays["time_basis"]
    timing = np.log([beat.before / beat.local, beat.before / beat.usual])
    return np.append(core.ravel() @ arrays["beat_basis"], timing)


class Method(NamedTuple):
    describe: Callable[[Context, dict[str, Array]], Array]
    #: Whether a beat must wait for the next.
    looks_ahead: bool = False


METHODS = {
    "mlsvd-lssvm": Method(_mlsvd),
    "vmd-lssvm": Method(_vmd, looks_ahead=True),
    "gp-pvc": Method(_gp),
}


class Loaded(NamedTuple):
    features: int
    #: From one beat's features to the logits of N, S and V.
    judge: Callable[[Array], Array]


def _load(paper: Paper) -> Loaded:
    if paper.method == "gp-pvc":
        process = GaussianProcess.from_arrays(paper.arrays)
        return Loaded(
            len(process.mean.centre), lambda row: np.array([0, _NEVER, *process.odds(row[None])])
        )
    machine = KernelMachine.from_arrays(paper.arrays)
    return Loaded(len(machine.centre), lambda row: machine.outputs(row[None])[0])


@lru_cache(maxsize=8)
def load(paper: Paper) -> Loaded:
    """Tried on one made-up beat, so that a damaged model fails now and not on a patient."""
    try:
        loaded = _load(paper)
        windows = np.eye(len(paper.arrays.get("lead_basis", "1")), WINDOW, BEFORE)
        row = METHODS[paper.method].describe(Context(windows, 0, 1, 1, 1, 1), paper.arrays)
        if row.shape != (loaded.features,) or loaded.judge(row).shape != (CLASSES,):
            raise ValueError("its arrays have the wrong shapes")
    except (KeyError, ValueError, TypeError) as error:
        raise StreamEcgError(f"the model is damaged: {error}") from error
    return loaded
