"""Compresses a recording into one beat for each lead."""

import math

import numpy as np

from streamecg.papers.beats import cut
from streamecg.utils.types import Array

BEFORE_SECONDS, AFTER_SECONDS, MAX_SHIFT_SECONDS = 0.25, 0.33, 0.03


def window_of(fs: float) -> tuple[int, int]:
    """The samples before the R peak, and in all: 176 at 300 Hz and 76 at 128, as in the paper."""
    before = round(BEFORE_SECONDS * fs)
    return before, before + math.floor(AFTER_SECONDS * fs) + 2


def _aligned(lead: Array, peaks: Array, fs: float) -> Array:
    (before, length), reach = window_of(fs), round(MAX_SHIFT_SECONDS * fs)
    wide = cut(lead, peaks, before + reach, length + 2 * reach)
    shifts = np.lib.stride_tricks.sliding_window_view(wide, length, axis=1)
    template = np.median(shifts[:, reach], axis=0)
    return np.asarray(
        shifts[np.arange(len(peaks)), (shifts @ (template - template.mean())).argmax(1)]
    )


def representative_beats(filtered: Array, peaks: Array, fs: float) -> Array:
    """(leads, time): the first right singular vector of each lead's beats, R peak upwards."""
    (before, length), reach = window_of(fs), round(MAX_SHIFT_SECONDS * fs)
    beats = np.zeros((filtered.shape[1], length))
    for lead, beat in zip(filtered.T, beats, strict=True) if len(peaks) else ():
        beat[:] = np.linalg.svd(_aligned(lead, peaks, fs), full_matrices=False).Vh[0]
        around = beat[before - reach : before + reach + 1]
        beat *= np.sign(around[np.abs(around).argmax()])
    return beats
