"""Annotated beats, cut from a record as the papers' offline experiments cut them."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt

from streamecg.datasets.sources import open_recording, read_reference
from streamecg.io.annotations import Annotations
from streamecg.models.paper import LOCAL_INTERVALS
from streamecg.scoring.confusion import percent
from streamecg.utils.types import Array


class Annotated(NamedTuple):
    signal: Array
    fs: float
    beats: Annotations


class Intervals(NamedTuple):
    """The RR intervals before and after each beat, and the mean of the last ten, in seconds."""

    before: Array
    after: Array
    local: Array


def read_annotated(source: str, leads: str | None = None) -> Annotated:
    recording = open_recording(source, leads)
    beats = read_reference(source).for_recording(recording)
    return Annotated(np.nan_to_num(recording.read()), recording.fs, beats)


def band_pass(signal: Array, fs: float) -> Array:
    """A zero-phase Butterworth filter of the fourth order, from 0.5 to 40 Hz."""
    return np.asarray(sosfiltfilt(butter(2, (0.5, 40), "bandpass", fs=fs, output="sos"), signal, 0))


def cut(signal: Array, peaks: Array, before: int, length: int) -> Array:
    """Cut a window around each peak. Beyond the signal's ends, the last sample is repeated."""
    return signal.take(peaks[:, None] + np.arange(-before, length - before), axis=0, mode="clip")


def intervals_of(peaks: Array, fs: float) -> Intervals:
    steps = np.diff(peaks) / fs
    before, after = np.append(steps[0], steps), np.append(steps, steps[-1])
    earlier = np.pad(before, (LOCAL_INTERVALS, 0), "edge")[:-1]
    return Intervals(
        before, after, np.convolve(earlier, np.ones(LOCAL_INTERVALS) / LOCAL_INTERVALS, "valid")
    )


def accuracy(truth: Array, predicted: Array) -> float | None:
    return percent(np.sum(truth == predicted), len(truth))


def binary_figures(truth: Array, predicted: Array) -> dict[str, float | None]:
    found, cleared = int(np.sum(truth & predicted)), int(np.sum(~truth & ~predicted))
    return {
        "se": percent(found, truth.sum()),
        "sp": percent(cleared, np.sum(~truth)),
        "ppv": percent(found, predicted.sum()),
        "acc": accuracy(truth, predicted),
    }
