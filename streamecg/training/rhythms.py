"""Rhythms that the databases have too little of, spliced together from a record's own beats."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from streamecg.numerics.jit import Array
from streamecg.training.example import Example, N, S, V

#: The P wave begins at most this long before the R peak.
_P_SECONDS = 0.28
_FADE_SECONDS = 0.08

#: Which beats to use, and the seconds before each.
Plan = tuple[Array, Array]
Planner = Callable[[Array, Array, Generator], Plan]


def splice(example: Example, order: Array, intervals: Array) -> Example:
    """A signal of the beats `order`, each `intervals` seconds after the one before."""
    fs, beats = example.fs, example.samples
    natural = np.diff(beats, prepend=0, append=len(example.signal) - 1)
    atrial = np.minimum(_P_SECONDS * fs, 0.45 * natural).astype(int)
    # How far a beat's own signal reaches before and after it. Beyond that it is held.
    head, tail = atrial[:-1] + round(_FADE_SECONDS * fs / 2), (natural - atrial)[1:]

    lengths = np.round(intervals[1:] * fs).astype(int)
    peaks = np.append(0, np.cumsum(lengths))
    gap = np.repeat(np.arange(len(lengths)), lengths)
    since = np.arange(peaks[-1]) - peaks[gap]
    until = lengths[gap] - since
    earlier, later = order[gap], order[gap + 1]
    leaving = example.signal[beats[earlier] + np.minimum(since, tail[earlier])]
    arriving = example.signal.take(beats[later] - np.minimum(until, head[later]), 0, mode="clip")
    joint = np.minimum(_P_SECONDS * fs, 0.45 * lengths[gap])
    fade = np.clip(0.5 + (joint - until) / (_FADE_SECONDS * fs), 0, 1)[:, None]
    signal = leaving + fade * (arriving - leaving)
    return Example(signal, fs, peaks[:-1], example.classes[order[:-1]])


def rearrange(example: Example, planner: Planner, rng: Generator) -> Example:
    natural = np.diff(example.samples, prepend=0) / example.fs
    natural[0] = natural[1]
    return splice(example, *planner(example.classes, natural, rng))


def fast(classes: Array, intervals: Array, rng: Generator) -> Plan:
    """The same beats at up to 270 a minute, throughout or from a sudden onset."""
    onset = rng.integers(len(classes)) * rng.integers(2)
    faster = np.maximum(intervals * rng.uniform(0.22, 0.45) / np.median(intervals), 0.21)
    order = np.arange(len(classes))
    return order, np.where(order >= onset, faster, intervals)


def slow(classes: Array, intervals: Array, rng: Generator) -> Plan:
    """A slower sinus node, down to 25 a minute. Ectopic beats keep their coupling."""
    factor = max(rng.uniform(1.0, 2.4) / np.median(intervals), 1.0)
    return np.arange(len(classes)), np.where(classes == N, intervals * factor, intervals)


def pauses(classes: Array, intervals: Array, rng: Generator) -> Plan:
    pausing = (classes == N) & (rng.random(len(classes)) < 0.04)
    return np.arange(len(classes)), intervals + pausing * rng.exponential(3.0, len(classes))


def crowded(classes: Array, intervals: Array, rng: Generator) -> Plan:
    """Fewer normal beats between the ectopic ones."""
    calm = (classes == N) & (np.roll(classes, 1) == N)
    order = np.flatnonzero(~calm | (rng.random(len(classes)) < rng.uniform(0.05, 0.5)))
    order = order if len(order) > 30 else np.arange(len(classes))
    return order, intervals[order]


def runs(classes: Array, intervals: Array, rng: Generator) -> Plan:
    """Ectopic beats drawn out into runs, which can outnumber the normal ones."""
    order, spacing = crowded(classes, intervals, rng)
    ectopic = np.isin(classes[order], (S, V)) & (rng.random(len(order)) < rng.uniform(0.2, 1))
    repeats = np.where(ectopic, rng.geometric(1 / rng.uniform(1.5, 6), len(order)), 1)
    order, spacing = np.repeat(order, repeats), np.repeat(spacing, repeats)
    repeated = np.append(False, np.diff(order) == 0)
    spacing[repeated] *= rng.normal(rng.uniform(0.8, 1.05), 0.04, repeated.sum())
    return order, np.maximum(spacing, 0.22)


def slow_with_runs(classes: Array, intervals: Array, rng: Generator) -> Plan:
    """The bradycardia-tachycardia syndrome."""
    return runs(classes, slow(classes, intervals, rng)[1], rng)


def ventricular_tachycardia(classes: Array, intervals: Array, rng: Generator) -> Plan:
    """One V beat repeated for up to a minute, at 120 to 280 a minute."""
    order = np.arange(len(classes))
    ventricular = np.flatnonzero(classes[10:] == V) + 10
    if not len(ventricular):
        return order, intervals
    beat, count = rng.choice(ventricular), rng.integers(8, 120)
    spacing = rng.uniform(0.215, 0.5) * rng.normal(1, 0.02, count)
    return np.insert(order, beat, np.full(count, beat)), np.insert(intervals, beat + 1, spacing)
