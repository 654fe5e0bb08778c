"""The method on a live stream. Each beat waits for the next RR interval."""

import numpy as np

from streamecg.models.paper import BeatContext
from streamecg.numerics.rbf import KernelMachine
from streamecg.papers.vmd_lssvm.features import mode_features, timing_features
from streamecg.stages.batches import BEFORE, GRID_HZ
from streamecg.utils.types import Array


def beat_features(beat: BeatContext) -> Array:
    modes = mode_features(beat.windows[beat.lead, None], BEFORE, GRID_HZ)
    before, after, local = np.array([[beat.before], [beat.after], [beat.local]])
    return np.append(modes, timing_features(before, after, local, beat.usual))


class Method:
    looks_ahead, leads, features = True, None, staticmethod(beat_features)

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.logits = KernelMachine.from_arrays(arrays).outputs_of_row
