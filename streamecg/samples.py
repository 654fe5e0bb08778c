"""Checks the samples that a caller hands over."""

import numpy as np
from numpy.typing import ArrayLike

from streamecg.arrays import Array
from streamecg.errors import StreamEcgError


def as_frames(samples: ArrayLike, leads: int) -> Array:
    """A C-ordered float64 array of (n, leads). Masked values become NaN."""
    if np.ma.isMaskedArray(samples):
        samples = np.ma.filled(np.ma.asarray(samples, float), np.nan)
    try:
        frames = np.asarray(samples)
        if frames.dtype.kind not in "fiuO":
            raise TypeError(f"their type is {frames.dtype}")
        frames = np.ascontiguousarray(frames, np.float64)
    except (TypeError, ValueError) as error:
        raise StreamEcgError(f"samples must be real numbers: {error}") from error
    if frames.ndim == 1 and (leads == 1 or not len(frames)):
        frames = frames.reshape(-1, leads)
    if frames.ndim != 2 or frames.shape[1] != leads:
        wanted = "(n,) or (n, 1)" if leads == 1 else f"(n, {leads})"
        raise StreamEcgError(f"with leads={leads}, samples must be {wanted}, not {frames.shape}")
    # A read-only array is another type to numba, which would compile the kernel again for it.
    return frames if frames.flags.writeable and frames.flags.aligned else frames.copy()
