"""Puts one patient's beats into another's rhythm.

Few training patients have any one arrhythmia, so a network could learn their shapes in its place.
Transplants give every shape every rhythm, including those of databases that have no signal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import make_interp_spline

from streamecg.arrays import Array
from streamecg.training.distortions import log_uniform
from streamecg.training.example import Example, N, Q, S, V
from streamecg.training.splicing import beat_times, cut_beats, splice

_BEATS = 400
_WIDENED_SHARE = 0.12
#: The P wave has ended and the QRS not begun, in seconds from the R peak.
_PR_SEGMENT = -0.07


class Rhythm(NamedTuple):
    """For each beat: the seconds before it, its class, and whether the atria are fibrillating."""

    intervals: Array
    classes: Array
    fibrillating: Array


def excerpt(rhythms: Sequence[Rhythm], rng: Generator) -> Rhythm:
    """A few minutes of one of the rhythms, mostly around an ectopic beat or in fibrillation."""
    while True:
        rhythm = rhythms[int(rng.integers(len(rhythms)))]
        wanted = rng.choice([N, S, V], p=[0.4, 0.45, 0.15])
        places = np.flatnonzero(rhythm.classes == wanted)
        if len(places):
            start = max(rng.choice(places) - rng.integers(_BEATS), 1)
            intervals, classes, fibrillating = (part[start : start + _BEATS] for part in rhythm)
            if len(intervals) > 2:
                return Rhythm(np.clip(intervals, 0.22, 6.0), classes, fibrillating)


def with_tachycardia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Adds a supraventricular tachycardia, which starts and stops from one beat to the next."""
    sinus = np.flatnonzero((rhythm.classes == N) & ~rhythm.fibrillating)[10:]
    if not len(sinus):
        return rhythm
    onset, count = rng.choice(sinus), round(log_uniform(rng, 5, 400))
    interval = max(np.median(rhythm.intervals) * rng.uniform(0.4, 0.72), 0.28)
    wander = np.exp(np.cumsum(rng.normal(0, 0.003, count)) + rng.normal(0, 0.012, count))
    places = np.full(count, onset)
    return Rhythm(
        np.insert(rhythm.intervals, places, interval * wander),
        np.insert(rhythm.classes, places, S),
        np.insert(rhythm.fibrillating, places, False),
    )


def with_late_ectopy(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Adds S beats that are barely early, so that only their P waves give them away."""
    sinus = (rhythm.classes == N) & ~rhythm.fibrillating
    chosen = sinus & np.roll(sinus, 1) & (rng.random(len(sinus)) < log_uniform(rng, 0.02, 0.5))
    chosen &= ~np.roll(chosen, 1)
    intervals = rhythm.intervals.copy()
    intervals[chosen] *= rng.normal(rng.uniform(0.76, 0.9), 0.025, chosen.sum())
    intervals[np.roll(chosen, 1)] *= rng.uniform(1.0, 1.15)
    return Rhythm(intervals, np.where(chosen, S, rhythm.classes), rhythm.fibrillating)


def with_atrial_runs(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """A slow sinus node under runs of S beats, which are then often the majority."""
    count = len(rhythm.classes)
    sinus = rng.uniform(0.9, 2.2)
    mean_lengths = np.resize([rng.uniform(1, 3), rng.uniform(1.5, 6)], count)
    early = np.repeat(np.arange(count) % 2 == 1, rng.geometric(1 / mean_lengths))[:count]
    coupling = rng.uniform(0.42, 0.7 * min(sinus, 1.3)) * rng.lognormal(0, 0.05, count)
    intervals = np.where(early, coupling, sinus * rng.lognormal(0, rng.uniform(0.03, 0.2), count))
    return Rhythm(intervals, np.where(early, S, N), np.zeros(count, bool))


def with_slow_stretch(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """A stretch of block or vagal slowing, after which the sudden return is no ectopic run."""
    start = rng.integers(len(rhythm.intervals) // 2 + 1) * rng.integers(2)
    intervals = rhythm.intervals.copy()
    intervals[start : start + rng.integers(5, 80)] *= rng.uniform(1.25, 2.0)
    return rhythm._replace(intervals=intervals)


def _without_p_waves(beats: Array, fs: float) -> Array:
    times = beat_times(fs)
    end = int(np.searchsorted(times, _PR_SEGMENT))
    flat = beats.copy()
    flat[:, :end] = np.linspace(beats[:, 0], beats[:, end], end, axis=1)
    return flat


def _with_ectopic_p_waves(beats: Array, fs: float, rng: Generator) -> Array:
    """The P wave from another focus: turned, scaled and moved."""
    flat = _without_p_waves(beats, fs)
    leads = beats.shape[2]
    waves = (beats - flat) * rng.uniform(-1.2, 1.0, leads)
    waves += (beats - flat) @ rng.normal(0, 0.3, (leads, leads))
    return np.asarray(flat + np.roll(waves, round(rng.uniform(-0.05, 0.04) * fs), axis=1))


def _fibrillatory_waves(example: Example, rng: Generator) -> Array:
    length, leads = example.signal.shape
    jitter = rng.normal(0, 4 / np.sqrt(example.fs), (length, leads))
    phase = np.cumsum(2 * np.pi * rng.uniform(4, 8) / example.fs + jitter, axis=0)
    return np.asarray(np.sin(phase) * example.qrs_sizes() * log_uniform(rng, 0.003, 0.04))


def _ventricular_beats(host: Example, donor: Example, count: int, rng: Generator) -> Array:
    chosen = np.flatnonzero(donor.classes == V)
    chosen = chosen[(rng.integers(len(chosen)) + np.arange(count)) % len(chosen)]
    beats = cut_beats(donor, chosen) / donor.qrs_sizes()
    beats = make_interp_spline(beat_times(donor.fs), beats, k=1, axis=1)(beat_times(host.fs))
    leads = rng.permutation(host.signal.shape[1]) % beats.shape[2]
    return np.asarray(beats[..., leads] * host.qrs_sizes() * rng.choice([-1, 1], len(leads)))


def _widen(
    beats: Array, rhythm: Rhythm, host: Example, donor: Example, rng: Generator
) -> tuple[Array, Array]:
    """Bundle branch block or pacing, throughout or in episodes: wide beats that are not V."""
    switches = rng.random(len(beats)) < log_uniform(rng, 0.002, 0.03)
    wide = ((np.cumsum(switches) + (rng.random() < 0.7)) % 2 == 1) & (rhythm.classes != V)
    times, intervals = beat_times(host.fs), rhythm.intervals.copy()
    kinds = _ventricular_beats(host, donor, 2, rng)
    shapes = kinds[0] + rng.normal(0, 0.15, (wide.sum(), 1, 1)) * (kinds[1] - kinds[0])
    shapes *= rng.normal(1, 0.06, (wide.sum(), 1, beats.shape[2]))
    shapes = _without_p_waves(shapes, host.fs)
    if rng.random() < 0.5:
        beats[wide] = shapes + beats[wide] - _without_p_waves(beats[wide], host.fs)
        return beats, intervals
    wide &= rhythm.classes != S
    spike = np.exp(-0.5 * ((times + rng.uniform(0.03, 0.1)) / 0.005) ** 2)
    sizes = host.qrs_sizes() * rng.uniform(-1, 1, beats.shape[2])
    beats[wide] = shapes[: wide.sum()] + spike[:, None] * sizes
    intervals[wide] = max(np.median(intervals), 0.6) * rng.normal(1, 0.01, wide.sum())
    return beats, intervals


def transplant(host: Example, rhythm: Rhythm, donors: Sequence[Example], rng: Generator) -> Example:
    """`rhythm` played with the host's normal beats. V beats come from one of the `donors`."""
    donor, other_donor = (donors[int(index)] for index in rng.integers(len(donors), size=2))
    normal = np.flatnonzero(host.classes == N)
    classes = np.where(rhythm.classes == Q, N, rhythm.classes)
    beats = cut_beats(host, normal[np.arange(len(classes)) % len(normal)])
    early, ventricular = classes == S, classes == V
    beats[early] = _with_ectopic_p_waves(beats[early], host.fs, rng)
    beats[rhythm.fibrillating] = _without_p_waves(beats[rhythm.fibrillating], host.fs)
    intervals = rhythm.intervals
    if rng.random() < _WIDENED_SHARE:
        beats, intervals = _widen(beats, rhythm, host, other_donor, rng)
    if ventricular.any():
        foreign = _ventricular_beats(host, donor, ventricular.sum(), rng)
        # From some directions a V beat looks almost normal.
        share = np.minimum(rng.uniform(0.1, 2.0, beats.shape[2]), 1.0)
        share /= share.max()
        own = _without_p_waves(beats[ventricular], host.fs)
        beats[ventricular] = own + share * (foreign - own)
    example = splice(beats, intervals, classes, host.fs)
    lengths = np.diff(example.samples, append=len(example.signal))
    fibrillating = np.repeat(rhythm.fibrillating[1:], lengths)[:, None]
    example.signal[:] += fibrillating * _fibrillatory_waves(example, rng)
    return example
