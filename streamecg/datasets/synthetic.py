"""A synthetic ECG with known beats, for the demo and for tests. No accuracy is measured on it."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from streamecg.io.annotations import CLASSES, Annotations
from streamecg.utils.types import Array

_PATTERN = "NNNNNNNNVNNNNNNSNNNN"
#: Each wave is a bell: (seconds from the R peak, width in seconds, millivolts).
_QRS_AND_T = [(-0.025, 0.008, -0.12), (0, 0.01, 1.2), (0.027, 0.009, -0.28), (0.26, 0.05, 0.3)]
WAVES = {
    "N": [(-0.16, 0.022, 0.14), *_QRS_AND_T],
    "S": [(-0.13, 0.018, -0.1), *_QRS_AND_T],
    "V": [(-0.05, 0.02, 0.2), (0, 0.028, -1.5), (0.07, 0.03, -0.4), (0.28, 0.07, 0.55)],
}
#: The interval before and after an ectopic beat, as shares of the sinus interval.
_COUPLING = {"S": (0.65, 1.1), "V": (0.62, 1.38)}


def add_beat(
    signal: Array, fs: float, peak: float, waves: Sequence[tuple[float, float, float]], gains: Array
) -> None:
    """Add one beat to the signal, with its R peak at `peak` seconds."""
    start = max(round((peak - 0.4) * fs), 0)
    near = signal[start : round((peak + 0.6) * fs)]
    times = (start + np.arange(len(near))) / fs
    for centre, width, height in waves:
        near += (height * np.exp(-0.5 * ((times - peak - centre) / width) ** 2))[:, None] * gains


def synthesize(
    seconds: float, fs: float, leads: int = 2, rate: float = 72, seed: int = 0
) -> tuple[Array, Annotations]:
    """Return (n, leads) millivolts and the true beats. `rate` is in bpm."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds * fs)) / fs
    signal = rng.normal(0, 0.01, (len(times), leads)) + 0.05 * np.sin(1.5 * times)[:, None]
    gains = {label: np.append(1, rng.uniform(0.4, 1, leads - 1)) for label in "NV"}
    peaks, labels = [], []
    peak = 0.5
    for label, following in cycle(zip(_PATTERN, _PATTERN[1:] + _PATTERN[0], strict=True)):
        if peak > seconds - 0.1:
            break
        add_beat(signal, fs, peak, WAVES[label], gains.get(label, gains["N"]))
        peaks.append(round(peak * fs))
        labels.append(CLASSES.index(label))
        share = _COUPLING.get(following, (1, 1))[0] * _COUPLING.get(label, (1, 1))[1]
        peak += 60 / rate * share * (1 + 0.02 * np.sin(1.5 * peak) + rng.normal(0, 0.005))
    return signal, Annotations(np.array(peaks, np.int64), np.array(labels, np.int64))
