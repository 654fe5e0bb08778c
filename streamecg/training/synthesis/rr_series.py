"""RR series without a signal: excerpts of recorded ones, and arrhythmias added to them."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from streamecg.training.data.example import N, RrSeries, S, V
from streamecg.training.synthesis.distortions import log_uniform
from streamecg.utils.types import Array


def excerpt(rhythms: Sequence[RrSeries], count: int, rng: Generator) -> RrSeries:
    """Up to `count` beats of one of the rhythms, mostly around an ectopic beat or in AF."""
    while True:
        rhythm = rhythms[int(rng.integers(len(rhythms)))]
        wanted = rng.choice([N, S, V], p=[0.4, 0.45, 0.15])
        places = np.flatnonzero(rhythm.classes == wanted)
        if len(places):
            start = max(rng.choice(places) - rng.integers(count), 1)
            intervals, classes, fibrillating = (part[start : start + count] for part in rhythm)
            if len(intervals) > 2:
                classes = np.where(fibrillating & (classes == S), N, classes)
                return RrSeries(np.clip(intervals, 0.22, 6.0), classes, fibrillating)


def _with_run(rhythm: RrSeries, onset: int, intervals: Array, kind: int) -> RrSeries:
    places = np.full(len(intervals), onset)
    return RrSeries(
        np.insert(rhythm.intervals, places, intervals),
        np.insert(rhythm.classes, places, kind),
        np.insert(rhythm.fibrillating, places, rhythm.fibrillating[onset]),
    )


def _steady(interval: float, count: int, jitter: float, rng: Generator) -> Array:
    drift = np.cumsum(rng.normal(0, 0.003, count))
    return np.asarray(interval * np.exp(drift + rng.normal(0, jitter, count)))


def _usual_interval(rhythm: RrSeries, beat: int) -> float:
    return float(np.median(rhythm.intervals[max(beat - 12, 0) : beat]))


def with_tachycardia(rhythm: RrSeries, rng: Generator) -> RrSeries:
    """Adds a supraventricular tachycardia, which starts and stops from one beat to the next."""
    sinus = np.flatnonzero((rhythm.classes == N) & ~rhythm.fibrillating)[6:]
    if not len(sinus):
        return rhythm
    onset, count = rng.choice(sinus), round(log_uniform(rng, 4, 400))
    usual = _usual_interval(rhythm, onset)
    interval = np.clip(usual * rng.uniform(0.4, 0.72), 0.27, rng.uniform(0.5, 0.65))
    if interval > 0.78 * usual:
        return rhythm
    return _with_run(rhythm, onset, _steady(interval, count, 0.012, rng), S)


def with_ventricular_tachycardia(rhythm: RrSeries, rng: Generator) -> RrSeries:
    """Adds a few short runs, or one of up to several minutes."""
    sustained, interval = rng.random() < 0.4, rng.uniform(0.25, 0.58)
    for _ in range(1 if sustained else rng.integers(1, 5)):
        onset = int(rng.integers(min(6, len(rhythm.classes) - 1), len(rhythm.classes)))
        count = round(log_uniform(rng, *((20, 700) if sustained else (3, 12))))
        intervals = _steady(interval, count, log_uniform(rng, 0.008, 0.1), rng)
        intervals[0] = max(interval, _usual_interval(rhythm, onset) * rng.uniform(0.45, 0.85))
        rhythm = _with_run(rhythm, onset, np.maximum(intervals, 0.22), V)
        rhythm.intervals[onset + count] *= rng.uniform(1, 1.5)
    return rhythm


def with_idioventricular_rhythm(rhythm: RrSeries, rng: Generator) -> RrSeries:
    """The ventricles take over, as an escape or by just outrunning the sinus node."""
    onset = int(rng.integers(min(10, len(rhythm.classes) - 1), len(rhythm.classes)))
    usual, count = _usual_interval(rhythm, onset), round(log_uniform(rng, 3, 250))
    interval = np.clip(usual * log_uniform(rng, 0.75, 2.0), 0.6, 2.2)
    return _with_run(rhythm, onset, _steady(interval, count, rng.uniform(0.012, 0.04), rng), V)


def with_late_ectopy(rhythm: RrSeries, rng: Generator) -> RrSeries:
    """Adds S beats that are barely early, so that only their P waves give them away."""
    sinus = (rhythm.classes == N) & ~rhythm.fibrillating
    chosen = sinus & np.roll(sinus, 1) & (rng.random(len(sinus)) < log_uniform(rng, 0.02, 0.5))
    chosen &= ~np.roll(chosen, 1)
    intervals = rhythm.intervals.copy()
    intervals[chosen] *= rng.normal(rng.uniform(0.76, 0.9), 0.025, chosen.sum())
    intervals[np.roll(chosen, 1)] *= rng.uniform(1.0, 1.15)
    return RrSeries(intervals, np.where(chosen, S, rhythm.classes), rhythm.fibrillating)


def with_atrial_runs(rhythm: RrSeries, rng: Generator) -> RrSeries:
    return atrial_runs(len(rhythm.classes), rng)


def atrial_runs(count: int, rng: Generator) -> RrSeries:
    """Make a slow sinus rhythm with runs of S beats, which are often the majority."""
    sinus = rng.uniform(0.9, 2.2)
    mean_lengths = np.resize([rng.uniform(1, 3), rng.uniform(1.5, 6)], count)
    early = np.repeat(np.arange(count) % 2 == 1, rng.geometric(1 / mean_lengths))[:count]
    coupling = rng.uniform(0.42, 0.7 * min(sinus, 1.3)) * rng.lognormal(0, 0.05, count)
    intervals = np.where(early, coupling, sinus * rng.lognormal(0, rng.uniform(0.03, 0.2), count))
    return RrSeries(intervals, np.where(early, S, N), np.zeros(count, bool))


def with_slow_stretch(rhythm: RrSeries, rng: Generator) -> RrSeries:
    """Add a stretch of block or vagal slowing, whose sudden end is not an ectopic run."""
    start = rng.integers(len(rhythm.intervals) // 2 + 1) * rng.integers(2)
    intervals = rhythm.intervals.copy()
    intervals[start : start + rng.integers(5, 80)] *= rng.uniform(1.25, 2.0)
    return rhythm._replace(intervals=intervals)
