"""One beat in one lead, without its baseline and scale, and the measures taken of it."""

import math

import numpy as np

from streamecg.numerics.jit import Struct, helper
from streamecg.numerics.vectors import TINY, blend, dot, mean
from streamecg.stages.batches import BEFORE, WINDOW
from streamecg.utils.types import Array

QRS_START, QRS_END = BEFORE - 11, BEFORE + 13
QRS = QRS_END - QRS_START
#: Noise and neighbouring beats are cut off at this many times the norm of the QRS.
LIMIT = 1.0

WAVEFORM = np.dtype(
    [
        ("window", "f4", WINDOW),  # the QRS has mean 0 and norm 1
        ("slopes", "f4", QRS),  # of the QRS, with norm 1
        ("size", "f4"),  # this and the rest are logarithms
        ("width", "f4"),
        ("sharpness", "f4"),
        ("roughness", "f4"),
    ]
)


@helper
def measure(raw: Array, waveform: Struct) -> None:
    window = waveform.window
    level = mean(raw[QRS_START:QRS_END])
    energy = 0.0
    for i in range(QRS_START, QRS_END):
        energy += (raw[i] - level) ** 2
    size = math.sqrt(energy) + TINY
    for i in range(WINDOW):
        window[i] = min(max((raw[i] - level) / size, -LIMIT), LIMIT)
    waveform.size = math.log(size)

    for i in range(QRS):
        waveform.slopes[i] = window[QRS_START + i + 1] - window[QRS_START + i - 1]
    steepness = math.sqrt(dot(waveform.slopes, waveform.slopes)) + 1e-3
    spread = 0.0
    for i in range(QRS):
        waveform.slopes[i] /= steepness
        spread += waveform.slopes[i] ** 2 * abs(QRS_START + i - BEFORE)
    waveform.sharpness = math.log(steepness)
    waveform.width = math.log(spread + 0.1)

    bends = 0.0
    for i in range(1, QRS_START - 1):
        bends += abs(window[i - 1] - 2 * window[i] + window[i + 1])
    waveform.roughness = math.log(bends + 0.01)


@helper
def move_towards(average: Struct, latest: Struct, weight: float) -> None:
    blend(average.window, latest.window, weight)
    blend(average.slopes, latest.slopes, weight)
    average.size += weight * (latest.size - average.size)
    average.width += weight * (latest.width - average.width)
    average.sharpness += weight * (latest.sharpness - average.sharpness)
    average.roughness += weight * (latest.roughness - average.roughness)
