"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014).

This is the form that tolerates noise, with no Lagrange multiplier. Each mode is then a real gain
times the signal's spectrum, so only the gains are iterated, many times faster than by vmdpy.
"""

import numpy as np

from streamecg.numerics.jit import kernel, vector_helper
from streamecg.numerics.vectors import TINY
from streamecg.utils.types import Array

MAX_ITERATIONS, TOLERANCE = 500, 1e-7


@vector_helper
def _update(
    power: Array, frequencies: Array, total: Array, gain: Array, centre: float, alpha: float
) -> tuple[float, float]:
    """Wiener-filter what the other modes leave. Returns the new centre, and the change."""
    energy = moment = change = 0.0
    for i in range(len(power)):
        others = total[i] - gain[i]
        updated = (1 - others) / (1 + alpha * (frequencies[i] - centre) ** 2)
        change += power[i] * (updated - gain[i]) ** 2
        gain[i], total[i] = updated, others + updated
        energy += power[i] * updated**2
        moment += power[i] * updated**2 * frequencies[i]
    return moment / (energy + TINY), change


@kernel
def _iterate(
    powers: Array, frequencies: Array, totals: Array, gains: Array, centres: Array, alpha: float
) -> None:
    for row in range(len(powers)):
        for _ in range(MAX_ITERATIONS):
            change = 0.0
            for mode in range(centres.shape[1]):
                power, gain, centre = powers[row], gains[row, mode], centres[row, mode]
                centre, moved = _update(power, frequencies, totals[row], gain, centre, alpha)
                centres[row, mode] = centre
                change += moved
            if change / (2 * len(frequencies)) < TOLERANCE:
                break


def decompose(signals: Array, modes: int, alpha: float) -> tuple[Array, Array]:
    """For (n, length) signals: their (n, modes, length) modes, and the modes' centre frequencies
    in cycles a sample, lowest first. The centres start out evenly spread."""
    count, length = signals.shape
    half = length // 2
    mirrored = np.pad(signals, [(0, 0), (half, length - half)], "symmetric")
    spectra = np.fft.rfft(mirrored)[:, :length]
    gains = np.zeros((count, modes, length))
    centres = np.tile(np.arange(modes) / (2 * modes), (count, 1))
    frequencies, totals = np.arange(length) / (2 * length), np.zeros((count, length))
    _iterate(np.abs(spectra) ** 2, frequencies, totals, gains, centres, float(alpha))
    order = np.argsort(centres, axis=1)
    gains = np.take_along_axis(gains, order[..., None], axis=1)
    found = np.fft.irfft(gains * spectra[:, None], 2 * length)[..., half : half + length]
    return found, np.sort(centres, axis=1)
