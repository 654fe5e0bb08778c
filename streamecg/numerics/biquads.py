"""Second-order filter sections in scipy's `sos` layout.

They are designed in closed form here because importing `scipy.signal` would add more than a
second to the start of every stream process.
"""

import cmath
import math

import numpy as np

from streamecg.numerics.jit import vector_helper
from streamecg.utils.types import Array


def _section(numerator: tuple[float, float, float], angle: float, q: float) -> list[float]:
    damping = math.sin(angle) / (2 * q)
    denominator = (1 + damping, -2 * math.cos(angle), 1 - damping)
    return [value / denominator[0] for value in (*numerator, *denominator)]


def butterworth(order: int, hz: float, fs: float, *, high_pass: bool) -> Array:
    """A Butterworth filter of even order."""
    angle = 2 * math.pi * hz / fs
    sign = -1 if high_pass else 1
    gain = (1 - sign * math.cos(angle)) / 2
    qs = [0.5 / math.sin(math.pi * (2 * k + 1) / (2 * order)) for k in range(order // 2)]
    return np.array([_section((gain, 2 * sign * gain, gain), angle, q) for q in qs])


def identity(sections: int) -> Array:
    """Sections that pass everything."""
    return np.tile([1.0, 0, 0, 1, 0, 0], (sections, 1))


def notch(hz: float, q: float, fs: float, lowest_hz: float) -> Array:
    """Design a notch at `hz` or its alias, unless that is under `lowest_hz` or at Nyquist."""
    alias = abs(hz - fs * round(hz / fs))
    if not lowest_hz <= alias <= 0.49 * fs:
        return identity(1)
    angle = 2 * math.pi * alias / fs
    return np.array([_section((1, -2 * math.cos(angle), 1), angle, q)])


def group_delay(sections: Array, hz: float, fs: float) -> float:
    """How many samples late a burst at `hz` comes out."""
    powers = cmath.exp(-2j * math.pi * hz / fs) ** np.arange(3)
    polynomials = sections.reshape(-1, 2, 3)
    delays = (polynomials @ (powers * np.arange(3)) / (polynomials @ powers)).real
    return float(np.sum(delays[:, 0] - delays[:, 1]))


@vector_helper
def filter_sample(sections: Array, memory: Array, value: float) -> float:
    """One step of the cascade in transposed direct form II. `memory` is (sections, 2)."""
    for k in range(len(memory)):
        output = sections[k, 0] * value + memory[k, 0]
        memory[k, 0] = sections[k, 1] * value + memory[k, 1] - sections[k, 4] * output
        memory[k, 1] = sections[k, 2] * value - sections[k, 5] * output
        value = output
    return value
