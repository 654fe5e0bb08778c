"""Sequentially truncated multilinear SVD (Vannieuwenhoven, Vandebril and Meerbergen, 2012)."""

from collections.abc import Sequence

import numpy as np

from streamecg.utils.types import Array


def st_mlsvd(tensor: Array, ranks: Sequence[int]) -> tuple[Array, list[Array]]:
    """The core tensor and one orthonormal factor matrix a mode.

    Modes are truncated in order, which costs least if the smallest come first. Each factor's
    columns are signed so that their largest entry is positive, and so the same on every LAPACK.
    """
    if len(ranks) != tensor.ndim:
        raise ValueError(f"a tensor of order {tensor.ndim} needs as many ranks, not {len(ranks)}")
    core = np.asarray(tensor, dtype=np.float64)
    factors = []
    for mode in range(tensor.ndim):
        unfolding = np.moveaxis(core, mode, 0).reshape(core.shape[mode], -1)
        if not 1 <= ranks[mode] <= min(unfolding.shape):
            raise ValueError(f"the rank of mode {mode} must be from 1 to {min(unfolding.shape)}")
        factor = np.linalg.svd(unfolding, full_matrices=False).U[:, : ranks[mode]]
        factor *= np.sign(factor[np.abs(factor).argmax(axis=0), np.arange(ranks[mode])])
        core = np.moveaxis(np.tensordot(factor.T, core, axes=(1, mode)), 0, mode)
        factors.append(factor)
    return core, factors
