"""Makes examples of asystole from a record's own beats."""

import numpy as np
from numpy.random import Generator

from streamecg.training.beat_shapes import without_p_waves
from streamecg.training.distortions import log_uniform
from streamecg.training.example import Example, N
from streamecg.training.splicing import beat_times, cut_beats, splice
from streamecg.utils.types import Array


def _pacing_spike(host: Example, rng: Generator) -> Array:
    """Make a pacing spike, sometimes with the overshoot of a unipolar one."""
    times, width = beat_times(host.fs), rng.uniform(0.35, 1) * max(0.004, 1 / host.fs)
    spike = np.exp(-0.5 * (times / width) ** 2)
    spike -= rng.uniform(0, 0.12) * rng.integers(2) * (times > 0) * np.exp(-np.abs(times) / 0.04)
    leads = host.signal.shape[1]
    sized = spike[:, None] * host.qrs_sizes() * log_uniform(rng, 0.2, 4)
    return np.asarray(sized * rng.normal(1, 0.3, leads))


def with_asystole(host: Example, rng: Generator) -> Example:
    """Stop the ventricles for up to a minute, leaving P waves, pacing spikes, both or nothing."""
    normal = np.flatnonzero(host.classes == N)
    if len(normal) < 4:
        return host
    count = max(len(normal), 40)
    beats = cut_beats(host, normal[np.arange(count) % len(normal)])
    usual = np.median(np.diff(host.samples)) / host.fs
    intervals = usual * rng.normal(1, 0.02, count)
    stopped = np.zeros(count, bool)
    for first in rng.integers(8, count, size=1 + count // 80):
        stopped[first : first + round(log_uniform(rng, 3, 80))] = True

    p_waves = (beats - without_p_waves(beats, host.fs))[stopped]
    left = p_waves * (rng.random() < 0.7) * log_uniform(rng, 0.8, 1.6)
    if rng.random() < 0.35:
        left += (
            _pacing_spike(host, rng) * rng.choice([-1, 1]) * rng.normal(1, 0.1, (len(left), 1, 1))
        )
    beats[stopped] = left
    made = splice(beats, intervals, np.full(count, N), host.fs)
    beating = ~stopped[:-1]
    return Example(made.signal, made.fs, made.samples[beating], made.classes[beating])
