"""Tells which of several channels hold an ECG, by running the beat detector on each alone."""

from typing import NamedTuple

import numpy as np

from streamecg.models import load_model
from streamecg.stages.batches import GRID_HZ, WINDOW, MarkKind
from streamecg.stages.segmenter import segment_whole
from streamecg.utils.types import Array

_MIN_BEATS, _MIN_BPM = 3, 15
#: A channel with no more distinct values than this is a trigger.
_FEW_VALUES = 8
_QRS_BAND_HZ, _WHOLE_BAND_HZ = (8, 32), (1, 32)
#: Pressure and pulse waves have a sharpness of up to 0.13, and the widest paced beats have 0.24.
_MIN_SHARPNESS = 0.19
#: Leads of one heart show this share of their beats within this time of each other.
_SHARED_BEATS, _SAME_BEAT_SECONDS = 0.7, 0.1
#: A channel whose beats have under this share of the best channel's logit has only crosstalk.
_MIN_RELATIVE_LOGIT = 0.5


class Complexes(NamedTuple):
    """The clear QRS complexes of one channel."""

    times: Array
    logit: float
    #: The share of the complexes' amplitude that lies in the QRS band.
    sharpness: float

    @property
    def merit(self) -> float:
        return self.logit * self.sharpness


def _sharpness(windows: Array) -> float:
    tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(WINDOW)
    power, hz = np.abs(np.fft.rfft(tapered)) ** 2, np.fft.rfftfreq(WINDOW, 1 / GRID_HZ)
    qrs, whole = (
        power[:, (low <= hz) & (hz < high)].sum(axis=1)
        for low, high in (_QRS_BAND_HZ, _WHOLE_BAND_HZ)
    )
    return float(np.sqrt(np.median(qrs / np.maximum(whole, np.finfo(np.float32).tiny))))


def find_complexes(signal: Array, fs: float) -> Complexes | None:
    """Return None if the signal does not look like an ECG."""
    present = signal[np.isfinite(signal)]
    if len(np.unique(present)) <= _FEW_VALUES:
        return None
    marks, leads = segment_whole(load_model("default"), signal[:, None], fs)
    is_clear = (marks["kind"] == MarkKind.BEAT) & ~marks["uncertain"]
    if is_clear.sum() < max(_MIN_BEATS, _MIN_BPM / 60 * len(present) / fs):
        return None
    sharpness = _sharpness(leads["window"][is_clear, 0].astype(float))
    found = Complexes(marks["time"][is_clear], np.median(marks["logit"][is_clear]), sharpness)
    return found if sharpness >= _MIN_SHARPNESS else None


def beat_together(one: Complexes, other: Complexes) -> bool:
    distances = np.abs(one.times[:, None] - other.times)
    shared = np.sum(distances.min(axis=1) <= _SAME_BEAT_SECONDS)
    return bool(shared >= _SHARED_BEATS * min(distances.shape))


def is_crosstalk(one: Complexes, best: Complexes) -> bool:
    return one.logit < _MIN_RELATIVE_LOGIT * best.logit
