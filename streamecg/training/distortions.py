"""What electrodes, amplifiers and hearts do to a signal, applied at random."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, oaconvolve, sosfilt

from streamecg.arrays import Array
from streamecg.training.example import Example, V

#: Recorded noise, as one channel and its rate.
Noise = tuple[Array, float]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _stretches(example: Example, rng: Generator, count: int, seconds: float) -> list[slice]:
    starts = rng.integers(len(example.signal), size=count)
    lengths = rng.exponential(seconds * example.fs, count).astype(int) + 1
    return [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]


def mix_leads(example: Example, rng: Generator) -> Example:
    """The heart as electrodes in other places would see it."""
    leads = example.signal.shape[1]
    return replace(example, signal=example.signal @ rng.normal(size=(leads, leads)))


def move_electrodes(example: Example, rng: Generator) -> Example:
    """A change of posture or of an electrode's place, part of the way through."""
    signal = example.signal - np.median(example.signal, axis=0)
    leads, start = signal.shape[1], rng.integers(len(signal))
    turn = np.eye(leads) + rng.normal(0, log_uniform(rng, 0.2, 2.0), (leads, leads))
    signal[start:] = signal[start:] @ turn
    return replace(example, signal=signal)


def one_lead(example: Example, rng: Generator) -> Example:
    return replace(example, signal=example.signal[:, [rng.integers(example.signal.shape[1])]])


def change_speed(example: Example, rng: Generator) -> Example:
    return replace(example, fs=max(example.fs * log_uniform(rng, 0.82, 1.25), 100.0))


def narrow_band(example: Example, rng: Generator) -> Example:
    """The tighter filters of a wearable."""
    band = [log_uniform(rng, 0.3, 3.0), rng.uniform(20, 45)]
    sections = butter(1, band, "bandpass", fs=example.fs, output="sos")
    return replace(example, signal=sosfilt(sections, example.signal - example.signal[0], axis=0))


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


def make_noise(length: int, fs: float, recorded: Sequence[Noise], rng: Generator) -> Array:
    """Recorded or coloured noise whose part above 1 Hz has a standard deviation of 1."""
    if recorded and rng.random() < 0.75:
        channel, rate = recorded[int(rng.integers(len(recorded)))]
        places = rng.integers(len(channel)) + np.arange(length) * rate / fs * rng.uniform(0.8, 1.3)
        noise = np.interp(places % len(channel), np.arange(len(channel)), channel)
    else:
        colour = butter(rng.integers(1, 3), log_uniform(rng, 1, 48), fs=fs, output="sos")
        noise = sosfilt(colour, rng.standard_t(log_uniform(rng, 2.5, 30), length))
    noise -= noise[0]
    return np.asarray(noise / sosfilt(butter(2, 1, "high", fs=fs, output="sos"), noise).std())


def add_noise(
    example: Example, recorded: Sequence[Noise], rng: Generator, loudest: float
) -> Example:
    """Noise of up to `loudest` times the QRS size, throughout or in bursts."""
    length = len(example.signal)
    switch = np.full(length, float(rng.random() < 0.3))
    for stretch in _stretches(example, rng, 3, 15.0):
        switch[stretch] = 1.0
    signal = example.signal.copy()
    for lead, size in enumerate(example.qrs_sizes()):
        level = size * log_uniform(rng, loudest / 12, loudest)
        signal[:, lead] += level * switch * make_noise(length, example.fs, recorded, rng)
    return replace(example, signal=signal)


def add_hiss(example: Example, rng: Generator) -> Example:
    """An amplifier's own noise, which also hides the seams of a spliced signal."""
    level = example.qrs_sizes() * log_uniform(rng, 0.002, 0.02)
    return replace(example, signal=example.signal + level * rng.normal(size=example.signal.shape))


def change_gain(example: Example, rng: Generator) -> Example:
    signal = example.signal - np.median(example.signal, axis=0)
    for stretch in _stretches(example, rng, 2, 30.0):
        signal[stretch] *= log_uniform(rng, 1 / 15, 15)
    return replace(example, signal=signal)


def clip_peaks(example: Example, rng: Generator) -> Example:
    reach = example.qrs_sizes() * rng.uniform(0.25, 0.8)
    middle = np.median(example.signal, axis=0)
    return replace(example, signal=np.clip(example.signal, middle - reach, middle + reach))


def add_artefacts(example: Example, rng: Generator) -> Example:
    """Spikes and electrode pops, some of them huge."""
    signal = example.signal.copy()
    sizes = example.qrs_sizes()
    for start in rng.integers(len(signal), size=8):
        fading = log_uniform(rng, 0.003, 1.0) * example.fs
        pop = np.exp(-np.arange(min(int(6 * fading) + 1, len(signal) - start)) / fading)
        size = sizes * rng.normal(size=len(sizes)) * log_uniform(rng, 0.3, 100)
        signal[start : start + len(pop)] += pop[:, None] * size
    return replace(example, signal=signal)


def lose_signal(example: Example, recorded: Sequence[Noise], rng: Generator) -> Example:
    """Stretches, the very start among them, that are missing, flat or nothing but noise."""
    signal = example.signal.copy()
    kept = np.ones(len(example.samples), bool)
    opening = slice(0, int(rng.exponential(10 * example.fs) * rng.integers(2)))
    sizes = example.qrs_sizes()
    for stretch in [opening, *_stretches(example, rng, 3, 5.0)]:
        part = signal[stretch]
        kind = rng.integers(4)
        if kind == 0:
            part[:] = np.nan
        elif kind == 1:
            part[:] = example.signal[stretch][:1] + sizes * rng.normal() * rng.integers(2)
        else:
            for lead, size in enumerate(sizes):
                noise = make_noise(len(part) + 1000, example.fs, recorded, rng)[: len(part)]
                part[:, lead] = noise * size * log_uniform(rng, 0.003, 1.0)
                part[:, lead] += example.signal[stretch.start, lead]
        kept &= (example.samples < stretch.start) | (example.samples >= stretch.stop)
    return Example(signal, example.fs, example.samples[kept], example.classes[kept])


def only_noise(example: Example, recorded: Sequence[Noise], rng: Generator) -> Example:
    length, leads = example.signal.shape
    signal = np.column_stack([make_noise(length, example.fs, recorded, rng) for _ in range(leads)])
    return Example(signal, example.fs, example.samples[:0], example.classes[:0])
