"""Decides whether the signal is usable. One good lead is enough."""

import math

from streamecg.alarm_limits import SHORTEST_PAUSE
from streamecg.arrays import Array
from streamecg.numerics.jit import Record, helper
from streamecg.numerics.vectors import mean
from streamecg.stages.batches import GRID_HZ, Fault
from streamecg.stages.segmenter.conditioning import BRIDGED_SECONDS, in_gap
from streamecg.stages.segmenter.evidence import usual_height
from streamecg.stages.segmenter.layout import WRAP

#: The raw signal's range is kept over two periods of this length.
RANGE_PERIOD = GRID_HZ // 2
FLAT_AFTER = 3 * GRID_HZ // 2
#: A lead is clipped when it has lately spent this share of the time stuck at an extreme.
CLIPPED_SHARE, UNCLIPPED_SHARE = 0.5, 0.25
GAP_NOTICE = round(BRIDGED_SECONDS * GRID_HZ)

#: Doubt is the expected number of wrong decisions among the recent candidates.
DOUBT_DECAY = math.exp(-1 / (2.0 * GRID_HZ))
NOISY_DOUBT, CLEAN_DOUBT = 1.2, 0.5
#: This long with no beat is a pause if the signal is quiet, and noise if it is not.
LONGEST_SILENCE = 5 * GRID_HZ // 2
#: A silence is reported this often, from when the shortest pause could have begun.
SILENCE_PERIOD = GRID_HZ // 4
SHORTEST_SILENCE = round(SHORTEST_PAUSE * GRID_HZ)
#: The signal is quiet when its mean envelope is under this share of a beat's.
QUIET = 0.15
#: Beats are trusted once their certainties, less this toll each, add up to `TRUSTED`.
#: Noise can pass for one beat, but seldom for two in a row.
TRUST_TOLL, TRUSTED = 3.0, 5.5
#: A candidate with lower log-odds than this says nothing of its neighbours.
NEGLIGIBLE_ODDS = -1.0


@helper
def watch_lead(stream: Record, lead: Record, now: int) -> None:
    """Note what the raw samples say about this lead at the newest grid position."""
    if now % RANGE_PERIOD == 0:
        lead.low[1], lead.high[1] = lead.low[0], lead.high[0]
        lead.low[0] = lead.high[0] = lead.raw
    lead.low[0], lead.high[0] = min(lead.low[0], lead.raw), max(lead.high[0], lead.raw)
    low, high = min(lead.low[0], lead.low[1]), max(lead.high[0], lead.high[1])
    still = lead.raw == lead.previous_raw and not lead.missing_run
    lead.previous_raw = lead.raw
    lead.still_run = lead.still_run + 1 if still else 0
    on_rail = still and low < high and (lead.raw == low or lead.raw == high)
    lead.rail_share += (on_rail - lead.rail_share) / GRID_HZ

    was_clipped = lead.faults[(now - 1) & WRAP] == Fault.CLIPPED
    fault = Fault.NONE
    if in_gap(stream, lead):
        fault = Fault.MISSING
        for k in range(1, GAP_NOTICE + 1):
            lead.faults[(now - k) & WRAP] = Fault.MISSING
    elif lead.still_run >= FLAT_AFTER:
        fault = Fault.FLAT
        lead.rail_share = 0.0
    elif lead.rail_share > (UNCLIPPED_SHARE if was_clipped else CLIPPED_SHARE):
        fault = Fault.CLIPPED
    lead.faults[now & WRAP] = fault


@helper
def note_decision(stream: Record, position: int, certainty: float) -> None:
    stream.doubt += 1 / (1 + math.exp(abs(certainty)))
    if certainty > 0:
        stream.quiet_since = position
    if stream.trust < TRUSTED and certainty > NEGLIGIBLE_ODDS:
        stream.trust = max(stream.trust + certainty - TRUST_TOLL, 0.0)


@helper
def _is_quiet(leads: Array, position: int) -> bool:
    for k in range(len(leads)):
        lead = leads[k]
        can_tell = not (lead.faults[position & WRAP] or lead.adrift)
        if can_tell and mean(lead.block_mean) < QUIET * usual_height(lead):
            return True
    return False


@helper
def distrust(stream: Record) -> None:
    stream.noisy = True
    stream.trust = 0.0


@helper
def assess(stream: Record, leads: Array, position: int) -> int:
    """The stream's fault at the position being judged."""
    stream.doubt = stream.doubt * DOUBT_DECAY if stream.doubt > 1e-6 else 0.0
    fault = Fault.MISSING.value
    for k in range(len(leads)):
        fault = min(fault, leads[k].faults[position & WRAP])
    if fault:
        stream.quiet_since = position
        return fault
    silent = position - stream.quiet_since > LONGEST_SILENCE
    pausing = silent and stream.trust >= TRUSTED and _is_quiet(leads, position)
    if stream.doubt > NOISY_DOUBT or (silent and not pausing):
        distrust(stream)
    elif stream.doubt < CLEAN_DOUBT and stream.trust >= TRUSTED:
        stream.noisy = False
    return Fault.NOISE.value if stream.noisy else Fault.NONE.value


@helper
def is_pausing(stream: Record, leads: Array, position: int) -> bool:
    """A lead that stands quite still may be coming off, and so shows no pause."""
    if not stream.unbroken or stream.fault or is_doubtful(stream):
        return False
    if position - stream.last_beat < SHORTEST_SILENCE:
        return False
    for k in range(len(leads)):
        lead = leads[k]
        if lead.still_run < SILENCE_PERIOD and not (lead.faults[stream.now & WRAP] or lead.adrift):
            return True
    return False


@helper
def is_doubtful(stream: Record) -> bool:
    return bool(stream.noisy or stream.trust < TRUSTED)
