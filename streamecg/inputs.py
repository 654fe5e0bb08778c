"""Checks the sampling rate, the number of leads and the samples that a caller gives."""

import re
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from streamecg.errors import StreamEcgError
from streamecg.utils.types import Array

#: A little wider than 50 Hz to 20 kHz, because real clocks run off their nominal rate.
MIN_FS, MAX_FS = 49.5, 20_200
MAX_LEADS = 15
#: Larger values count as missing, so that no sum can overflow.
MAX_SAMPLE = 1e15
_FLOAT64 = np.dtype(np.float64)
_MILLIVOLTS = {"v|volts?": 1e3, "mv|millivolts?": 1.0, "[uµμ]v|microvolts?": 1e-3, "nv": 1e-6}


def check_stream(fs: object, leads: object) -> None:
    if not isinstance(fs, Real) or not MIN_FS <= float(fs) <= MAX_FS:
        raise StreamEcgError(f"the sampling rate must be from 50 to 20000 Hz, not {fs!r:.40}")
    if not isinstance(leads, Integral) or not 1 <= int(leads) <= MAX_LEADS:
        raise StreamEcgError(
            f"the number of leads must be a whole number from 1 to {MAX_LEADS}, not {leads!r:.40}"
        )


def _is_plain(samples: object) -> TypeGuard[Array]:
    return type(samples) is np.ndarray and samples.dtype is _FLOAT64 and samples.flags.carray


def as_frames(samples: ArrayLike, leads: int) -> Array:
    """Convert samples to a C-ordered float64 array of (n, leads). Masked values become NaN."""
    if _is_plain(samples):  # the usual case; for a short packet, the checks below are slow
        if samples.ndim == leads == 1:
            return samples[:, None]
        if samples.ndim == 2 and samples.shape[1] == leads:
            return samples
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


def is_unix_time(seconds: float) -> bool:
    """Tell seconds from milliseconds and other mistakes. The range is the years 1900 to 5000."""
    return -2.2e9 < seconds < 9.5e10


def millivolts_in(unit: str | None) -> float | None:
    """The size of a unit in millivolts, or None if it is no unit of voltage."""
    if not isinstance(unit, str | None):
        raise StreamEcgError(f'a unit is text such as "mV", not {unit!r:.40}')
    given = (unit or "").lower()
    return next((size for name, size in _MILLIVOLTS.items() if re.fullmatch(name, given)), None)


def default_lead_name(index: int) -> str:
    """The name of a lead that its source leaves unnamed. `index` counts from 0."""
    return f"ECG {index + 1}"
