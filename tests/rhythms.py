"""Made-up ECGs in any rhythm. A passage is a list of (seconds before the beat, its kind)."""

import numpy as np

from streamecg.files.annotations import CLASSES, Annotations
from streamecg.files.synthetic import WAVES, add_beat

#: F is a beat in fibrillation, which has no P wave. W is a sinus beat with a wide QRS.
_WAVES = WAVES | {"F": WAVES["N"][1:], "W": [WAVES["N"][0], *WAVES["V"]]}


def sinus(beats, interval=0.8):
    return [(interval * (1 + 0.02 * np.sin(beat)), "N") for beat in range(beats)]


def fibrillation(beats, seed=0):
    return [(interval, "F") for interval in np.random.default_rng(seed).uniform(0.42, 1.0, beats)]


def pattern(period, times):
    return [(0.5, "V"), (1.1, "N"), *sinus(period - 2)] * times


def run(beats):
    return [(0.45, "V")] * beats + [(1.1, "N")]


def ecg(passages, fs=250, leads=2):
    intervals, kinds = zip(*(beat for passage in passages for beat in passage), strict=True)
    peaks = np.cumsum(intervals)
    signal = np.random.default_rng(0).normal(0, 0.01, (round((peaks[-1] + 0.7) * fs), leads))
    for peak, kind in zip(peaks, kinds, strict=True):
        add_beat(signal, fs, peak, _WAVES[kind], np.linspace(1, 0.6, leads))
    times = np.arange(len(signal)) / fs
    in_af = np.array([*kinds, kinds[-1]])[np.searchsorted(peaks, times)] == "F"
    signal += (in_af * 0.04 * np.sin(38 * times + 3 * np.sin(2 * times)))[:, None]
    classes = [CLASSES.index(kind) if kind in "SV" else 0 for kind in kinds]
    return signal, Annotations(np.round(peaks * fs).astype(int), np.array(classes))


EVERY_RHYTHM = [
    *(sinus(20), pattern(2, 4), sinus(5), pattern(3, 4), sinus(5), run(4), sinus(5), sinus(1, 4)),
    *(sinus(12, 1.6), sinus(10), sinus(16, 0.35), sinus(20), fibrillation(70), sinus(50)),
]
