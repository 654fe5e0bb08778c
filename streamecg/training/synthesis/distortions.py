"""Distorts a signal's shape at random, as electrodes, amplifiers and hearts do."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, oaconvolve, resample_poly, sosfilt

from streamecg.training.data.example import Example, N, V
from streamecg.utils.types import Array


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def stretches(example: Example, rng: Generator, count: int, seconds: float) -> list[slice]:
    """Draw `count` slices at random positions, `seconds` long on average."""
    starts = rng.integers(len(example.signal), size=count)
    lengths = rng.exponential(seconds * example.fs, count).astype(int) + 1
    return [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]


def two_leads(example: Example, rng: Generator) -> Example:
    leads = example.signal.shape[1]
    if leads <= 2:
        return example
    return replace(example, signal=example.signal[:, rng.permutation(leads)[:2]])


def mix_leads(example: Example, rng: Generator) -> Example:
    """Mix the leads, as if the electrodes were in other places."""
    leads = example.signal.shape[1]
    return replace(example, signal=example.signal @ rng.normal(size=(leads, leads)))


def move_electrodes(example: Example, rng: Generator) -> Example:
    """Imitate a change of posture or of an electrode's position part way through."""
    signal = example.signal - np.median(example.signal, axis=0)
    leads, start = signal.shape[1], rng.integers(len(signal))
    turn = np.eye(leads) + rng.normal(0, log_uniform(rng, 0.2, 2.0), (leads, leads))
    signal[start:] = signal[start:] @ turn
    return replace(example, signal=signal)


def breathe(example: Example, rng: Generator) -> Example:
    """Imitate deep breaths, which change the beats' size and turn the heart's axis."""
    signal = example.signal - np.median(example.signal, axis=0)
    leads, times = signal.shape[1], np.arange(len(signal)) / example.fs
    depth = np.sin(2 * np.pi * rng.uniform(0.15, 0.7) * times + 2 * np.sin(0.2 * times))
    turned = signal @ rng.normal(0, log_uniform(rng, 0.05, 0.3), (leads, leads))
    return replace(example, signal=signal + depth[:, None] * turned)


def one_lead(example: Example, rng: Generator) -> Example:
    return replace(example, signal=example.signal[:, [rng.integers(example.signal.shape[1])]])


def change_speed(example: Example, rng: Generator) -> Example:
    return replace(example, fs=max(example.fs * log_uniform(rng, 0.82, 1.25), 100.0))


def stretch_waves(example: Example, rng: Generator) -> Example:
    """Change the rate by stretching or squeezing the P and T waves. The QRS keeps its width."""
    reach, peaks = round(0.055 * example.fs), example.samples
    steps = np.full(len(example.signal), log_uniform(rng, 0.3, 2.6))
    shortest = np.percentile(np.diff(peaks), 10) - 2 * reach
    steps = np.maximum(steps, min(0.12 * example.fs / max(shortest, 1), 1))
    np.put(steps, peaks[:, None] + np.arange(-reach, reach), 1, mode="clip")
    places = np.cumsum(steps) - steps[0]
    leads = [np.interp(np.arange(places[-1] + 1), places, lead) for lead in example.signal.T]
    return Example(np.column_stack(leads), example.fs, places[peaks].astype(int), example.classes)


def narrow_band(example: Example, rng: Generator) -> Example:
    """Apply the narrower filters of a wearable."""
    band = [log_uniform(rng, 0.3, 3.0), rng.uniform(20, 45)]
    sections = butter(1, band, "bandpass", fs=example.fs, output="sos")
    return replace(example, signal=sosfilt(sections, example.signal - example.signal[0], axis=0))


def lower_rate(example: Example, rng: Generator) -> Example:
    """Resample to about the rate of a chest strap."""
    step = int(example.fs // 120)
    if step < 2:
        return example
    signal = resample_poly(example.signal, 1, step, padtype="edge")
    return Example(signal, example.fs / step, example.samples // step, example.classes)


def _after_each_beat(example: Example, wave: Array, delay: float, rng: Generator) -> Example:
    impulses = np.zeros(len(example.signal))
    places = example.samples[example.classes != V] + round(delay * example.fs)
    impulses[places[(places >= 0) & (places < len(impulses))]] = 1
    sizes = example.qrs_sizes() * rng.uniform(-1, 1, example.signal.shape[1])
    added = oaconvolve(impulses, wave, "same")[:, None] * sizes
    return replace(example, signal=example.signal + added)


def _bump(example: Example, width: float) -> Array:
    reach = round(4 * width * example.fs)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width * example.fs)) ** 2)


def tall_t_waves(example: Example, rng: Generator) -> Example:
    interval = np.median(np.diff(example.samples)) / example.fs
    delay = rng.uniform(0.24, 0.34) * np.sqrt(min(interval, 1.3))
    return _after_each_beat(example, 2 * _bump(example, rng.uniform(0.028, 0.06)), delay, rng)


def tall_p_waves(example: Example, rng: Generator) -> Example:
    wave = 0.5 * _bump(example, rng.uniform(0.015, 0.03))
    return _after_each_beat(example, wave, -rng.uniform(0.13, 0.27), rng)


def spike_like_beats(example: Example, rng: Generator) -> Example:
    """Narrow the QRS complexes and flatten the T waves, so that beats resemble pacing spikes."""
    signal, fs = example.signal.copy(), example.fs
    narrowing, flattening = rng.uniform(0, 0.9), rng.uniform(0.6, 1)
    reach, places = round(0.09 * fs), np.arange(len(signal), dtype=float)
    pull = narrowing * reach / np.pi * np.sin(np.linspace(-np.pi, np.pi, 2 * reach + 1))
    for beat in np.flatnonzero(example.classes[:-1] == N):
        peak, following = example.samples[beat : beat + 2]
        start, stop = peak + round(0.06 * fs), min(following - round(0.2 * fs), peak + int(fs / 2))
        if peak >= reach and stop > peak + reach:
            line = np.linspace(signal[start], signal[stop], stop - start)
            signal[start:stop] += flattening * (line - signal[start:stop])
            places[peak - reach : peak + reach + 1] += pull
    leads = [np.interp(places, np.arange(len(signal)), lead) for lead in signal.T]
    return replace(example, signal=np.column_stack(leads))


def pacing_spikes(example: Example, rng: Generator) -> Example:
    return _after_each_beat(example, 2 * _bump(example, 0.003), -rng.uniform(0.04, 0.22), rng)


def block_beats(example: Example, rng: Generator) -> Example:
    """Erase runs of QRS complexes and T waves, and leave their P waves."""
    blocked = np.zeros(len(example.samples), bool)
    for first in rng.integers(len(blocked), size=4):
        blocked[first : first + rng.geometric(0.25)] = True
    blocked[[0, -1]] = False
    signal = example.signal.copy()
    for beat in np.flatnonzero(blocked):
        peak, following = example.samples[beat : beat + 2]
        start = max(peak - round(0.09 * example.fs), 0)
        stop = max(following - round(0.26 * example.fs), (peak + following) // 2)
        signal[start:stop] = np.linspace(signal[start], signal[stop], stop - start)
    return Example(signal, example.fs, example.samples[~blocked], example.classes[~blocked])


def end_within_qrs(example: Example, rng: Generator) -> Example:
    """End the signal just after one of its later R peaks, a V beat's if there is one."""
    later = np.arange(len(example.samples))[len(example.samples) // 2 :]
    ventricular = later[example.classes[later] == V]
    peak = example.samples[rng.choice(ventricular if len(ventricular) else later)]
    return example.between(0, peak + round(rng.uniform(0.02, 0.2) * example.fs))


def add_hiss(example: Example, rng: Generator) -> Example:
    """Add an amplifier's own noise, which also hides the seams of a spliced signal."""
    level = example.qrs_sizes() * log_uniform(rng, 0.002, 0.02)
    return replace(example, signal=example.signal + level * rng.normal(size=example.signal.shape))


def change_gain(example: Example, rng: Generator) -> Example:
    signal = example.signal - np.median(example.signal, axis=0)
    for stretch in stretches(example, rng, 2, 30.0):
        signal[stretch] *= log_uniform(rng, 1 / 15, 15)
    return replace(example, signal=signal)


def clip_peaks(example: Example, rng: Generator) -> Example:
    reach = example.qrs_sizes() * rng.uniform(0.25, 0.8)
    middle = np.median(example.signal, axis=0)
    return replace(example, signal=np.clip(example.signal, middle - reach, middle + reach))
