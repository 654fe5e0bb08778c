"""Small vector operations for kernels. numpy's own allocate, and are slow to compile."""

import math

import numpy as np

from streamecg.numerics.jit import helper, vector_helper
from streamecg.utils.types import Array

#: Keeps a ratio of two zeros finite without giving any unit of measurement a special place.
TINY = 1e-30


@vector_helper
def dot(a: Array, b: Array) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@vector_helper
def distance(a: Array, b: Array) -> float:
    """The Euclidean distance."""
    total = np.float32(0)
    for i in range(len(a)):
        total += (a[i] - b[i]) * (a[i] - b[i])
    return math.sqrt(total)


@helper
def cosine(a: Array, b: Array) -> float:
    return dot(a, b) / (math.sqrt(dot(a, a) * dot(b, b)) + TINY)


@vector_helper
def mean(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


@helper
def index_of_largest(values: Array) -> int:
    """A kernel that used `np.argmax` would import `scipy.linalg` each time that it is loaded."""
    best = 0
    for i in range(1, len(values)):
        best = i if values[i] > values[best] else best
    return best


@helper
def largest(values: Array) -> float:
    return float(values[index_of_largest(values)])


@vector_helper
def blend(average: Array, latest: Array, weight: float) -> None:
    """Move a running average towards its latest value."""
    step = np.float32(weight)
    for i in range(len(average)):
        average[i] += step * (latest[i] - average[i])


@helper
def copy(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def unroll(target: Array, ring: Array, start: int, count: int) -> None:
    """Copy `count` values of a ring, from index `start` on."""
    older = ring[start : start + count]
    copy(target, older)
    copy(target[len(older) :], ring[: count - len(older)])


@helper
def fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@helper
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper
def log_ratio(a: float, b: float, limit: float) -> float:
    """log(a / b) within ±limit, and 0 when both are 0."""
    return clip(math.log((a + TINY) / (b + TINY)), -limit, limit)


@helper
def slide(ring: Array, ordered: Array, count: int, value: float) -> None:
    """Add value number `count` to a ring of the latest values and to its sorted copy."""
    size = len(ring)
    slot = min(count, size - 1)
    if count >= size:
        slot = 0
        while slot < size - 1 and ordered[slot] != ring[count % size]:
            slot += 1
    ring[count % size] = value
    stored = ring[count % size]
    while slot < min(count, size - 1) and ordered[slot + 1] < stored:
        ordered[slot] = ordered[slot + 1]
        slot += 1
    while slot > 0 and ordered[slot - 1] > stored:
        ordered[slot] = ordered[slot - 1]
        slot -= 1
    ordered[slot] = stored


@helper
def quantile(ordered: Array, count: int, share: float) -> float:
    """A quantile of the values kept by `slide`, after `count` (at least 1) were added."""
    last = min(count, len(ordered)) - 1
    position = share * last
    below = int(position)
    above = min(below + 1, last)
    return float(ordered[below] + (position - below) * (ordered[above] - ordered[below]))


@helper
def cubic_weights(fraction: float) -> tuple[float, float, float, float]:
    """Catmull-Rom weights of four samples, for a point `fraction` past the second."""
    square, cube = fraction * fraction, fraction * fraction * fraction
    return (
        square - 0.5 * (fraction + cube),
        1 - 2.5 * square + 1.5 * cube,
        0.5 * fraction + 2 * square - 1.5 * cube,
        0.5 * (cube - square),
    )
