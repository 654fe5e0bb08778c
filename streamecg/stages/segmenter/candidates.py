"""Proposes every place that could be a QRS complex, for the detector to judge."""

import math

from streamecg.numerics.jit import Array, Record, helper
from streamecg.numerics.vectors import TINY, cubic, mean
from streamecg.stages.batches import BEFORE, WINDOW
from streamecg.stages.segmenter.layout import BLOCK, BLOCKS, LOOKAHEAD, WRAP

#: The envelope is the slope's magnitude under a triangle of this half-width.
SMOOTHING = 6
ENVELOPE_LAG = SMOOTHING
#: A candidate is the highest point of the salience within this distance.
REACH = 9
SALIENCE_LAG = LOOKAHEAD - REACH
#: Salience is energy over its own running mean, so this is 15% of the usual amplitude.
LEAST_SALIENCE = 0.0225
CENTRING_REACH = 8
LARGEST_SHIFT = 4.0


@helper
def extend_envelope(lead: Record, now: int) -> None:
    lead.slope[(now - 1) & WRAP] = abs(lead.signal[now & WRAP] - lead.signal[(now - 2) & WRAP])
    centre = now - ENVELOPE_LAG
    total = 0.0
    for k in range(1 - SMOOTHING, SMOOTHING):
        total += (SMOOTHING - abs(k)) * lead.slope[(centre + k) & WRAP]
    lead.envelope[centre & WRAP] = total / SMOOTHING**2


@helper
def close_block(lead: Record, now: int) -> None:
    total = energy = peak = 0.0
    for k in range(BLOCK):
        value = lead.envelope[(now - ENVELOPE_LAG - k) & WRAP] * 1.0
        total += value
        energy += value * value
        peak = max(peak, value)
    block = now // BLOCK % BLOCKS
    lead.block_mean[block] = total / BLOCK
    lead.block_energy[block] = energy / BLOCK
    lead.block_peak[block] = peak
    # Scaled by its own mean energy, a clean lead's sparse peaks outweigh a noisy lead's many.
    lead.energy_weight = 1 / (mean(lead.block_energy) + TINY)


@helper
def extend_salience(stream: Record, leads: Array, now: int) -> None:
    slot = (now - SALIENCE_LAG) & WRAP
    total = 0.0
    for k in range(len(leads)):
        lead = leads[k]
        if not lead.faults[slot]:
            total += lead.energy_weight * lead.envelope[slot] * lead.envelope[slot]
    stream.salience[slot] = total


@helper
def is_candidate(stream: Record, position: int) -> bool:
    value = stream.salience[position & WRAP]
    if value < LEAST_SALIENCE:
        return False
    for k in range(1, REACH + 1):
        before, after = (position - k) & WRAP, (position + k) & WRAP
        if stream.salience[before] >= value or stream.salience[after] > value:
            return False
    return True


@helper
def locate(lead: Record, position: int) -> None:
    """Centre the candidate on this lead's own slopes.

    Their centroid moves smoothly with the signal, where a peak would jump between R and S.
    """
    total = moment = 0.0
    for k in range(-CENTRING_REACH, CENTRING_REACH + 1):
        taper = 1 - (k / (CENTRING_REACH + 1)) ** 4
        value = lead.envelope[(position + k) & WRAP] * math.sqrt(lead.energy_weight)
        total += taper * value**4
        moment += taper * value**4 * k
    shift = min(max(moment / (total + TINY), -LARGEST_SHIFT), LARGEST_SHIFT)
    lead.centre = position + shift
    lead.height = lead.envelope[round(lead.centre) & WRAP]


@helper
def cut_window(lead: Record, window: Array) -> None:
    whole = math.floor(lead.centre)
    fraction = lead.centre - whole
    ring = lead.signal
    for i in range(WINDOW):
        at = whole - BEFORE + i
        before, start = ring[(at - 1) & WRAP], ring[at & WRAP]
        window[i] = cubic(before, start, ring[(at + 1) & WRAP], ring[(at + 2) & WRAP], fraction)
