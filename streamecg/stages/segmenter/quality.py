"""Decides whether the signal is usable. One good lead is enough."""

import math

from streamecg.alarm_limits import SHORTEST_PAUSE
from streamecg.numerics.jit import Record, helper
from streamecg.stages.batches import GRID_HZ, Fault, State
from streamecg.stages.segmenter.features import forget_beats
from streamecg.stages.segmenter.overload import is_overloaded
from streamecg.stages.segmenter.peak import source_sample
from streamecg.stages.segmenter.preprocessing import BRIDGED_SECONDS, in_gap
from streamecg.stages.segmenter.signal_state_input import JUDGED
from streamecg.stages.segmenter.state import LOOKAHEAD, WRAP
from streamecg.utils.arrays import Array

#: The raw signal's range is kept over two periods of this length.
RANGE_PERIOD = GRID_HZ // 2
FLAT_AFTER = 3 * GRID_HZ // 2
#: A lead is clipped when it has lately spent this share of the time stuck at an extreme.
CLIPPED_SHARE, UNCLIPPED_SHARE = 0.5, 0.25
GAP_NOTICE = round(BRIDGED_SECONDS * GRID_HZ)

#: Doubt is the expected number of wrong decisions among the recent candidates.
DOUBT_DECAY = math.exp(-1 / (2.0 * GRID_HZ))
NOISY_DOUBT, CLEAN_DOUBT = 1.2, 0.5
#: A classifier that can say "artefact" is left to do so, up to this much doubt.
HOPELESS_DOUBT = 2.4
#: No interval spans a change of quality that comes this long after the last beat.
LONGEST_SILENCE = 5 * GRID_HZ // 2
#: The running probability of artefact at which the signal becomes unusable, and usable again.
_NOISY_LEVEL, _CLEAN_LEVEL = 0.7, 0.45
#: The detector starts afresh when it finds nothing in about two periods that surely have beats.
_CONVINCING_SIGNS = 0.85
#: A quiet line that directly follows artefact is taken for more of it, for this long.
_BLOCKED_PERIODS = 6
_SURELY_VENTRICULAR = 0.8
#: A silence is no pause once artefact, VT or VF is this likely. A missed asystole costs most.
_SURELY_NOT_QUIET = 0.7
#: A silence is reported this often, from when the shortest pause could have begun.
SILENCE_PERIOD = GRID_HZ // 4
SHORTEST_SILENCE = round(SHORTEST_PAUSE * GRID_HZ)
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
def note_decision(stream: Record, certainty: float) -> None:
    stream.doubt += 1 / (1 + math.exp(abs(certainty)))
    if stream.trust < TRUSTED and certainty > NEGLIGIBLE_ODDS:
        stream.trust = max(stream.trust + certainty - TRUST_TOLL, 0.0)
        stream.has_had_heart |= stream.trust >= TRUSTED


@helper
def _distrust(stream: Record) -> None:
    stream.in_doubt = True
    stream.trust = 0.0


@helper
def _ventricular(stream: Record) -> float:
    return float(stream.states[State.VT.value] + stream.states[State.VF.value])


@helper
def _follow_artefact(stream: Record, waiting: bool, overloaded: bool) -> None:
    """Beats that the detector is sure of outweigh the look of the signal around them."""
    artefact, quiet = stream.states[State.ARTEFACT.value], stream.states[State.ASYSTOLE.value]
    stream.quiet_periods = stream.quiet_periods + 1 if quiet > 0.5 else 0
    blocked = stream.in_artefact and stream.quiet_periods < _BLOCKED_PERIODS
    if blocked or overloaded or not stream.has_had_heart:  # a quiet input is no patient
        artefact += quiet
    stream.artefact_level += 0.6 * (artefact - stream.artefact_level)
    wavering = stream.doubt > NOISY_DOUBT
    if stream.artefact_level < _CLEAN_LEVEL:
        stream.in_artefact = False
    elif stream.artefact_level > _NOISY_LEVEL and (waiting or is_doubtful(stream) or wavering):
        stream.in_artefact = True
        _distrust(stream)


@helper
def _listen_for_new_beats(stream: Record, leads: Array, wait: float) -> None:
    """Beats of a new and much smaller shape can be kept out by the memory of the old ones."""
    missed = stream.states[State.ECG.value] - 0.5 if wait + LOOKAHEAD > JUDGED else -1.0
    stream.signs_of_beats = max(stream.signs_of_beats + missed, 0.0)
    if stream.signs_of_beats > _CONVINCING_SIGNS:
        stream.signs_of_beats = 0.0
        forget_beats(stream, leads)
        _distrust(stream)


@helper
def follow_state(stream: Record, leads: Array, position: int) -> None:
    """Take a new judgement of the signal's state."""
    wait = position - stream.last_beat
    _follow_artefact(stream, wait > SHORTEST_SILENCE, is_overloaded(stream, leads, position))
    _listen_for_new_beats(stream, leads, wait)
    if _ventricular(stream) > _SURELY_VENTRICULAR and not stream.in_artefact:
        # The detector has reason to waver, and the signal is not to blame.
        stream.doubt, stream.trust, stream.has_had_heart = 0.0, TRUSTED, True
    if (
        wait > SHORTEST_SILENCE
        and stream.states[State.ARTEFACT.value] + _ventricular(stream) > _SURELY_NOT_QUIET
    ):
        _break_silence(stream, position)


@helper
def _break_silence(stream: Record, position: int) -> None:
    """The time since the last beat is neither an interval nor a pause."""
    stream.unbroken, stream.silent_since = False, source_sample(stream, position)


@helper
def assess(stream: Record, leads: Array, position: int) -> int:
    """The stream's fault at the position being judged."""
    stream.doubt = stream.doubt * DOUBT_DECAY if stream.doubt > 1e-6 else 0.0
    fault = Fault.MISSING.value
    for k in range(len(leads)):
        fault = min(fault, leads[k].faults[position & WRAP])
    if fault:
        _break_silence(stream, position)
        return fault
    if stream.doubt > stream.most_doubt:
        _distrust(stream)
    elif stream.doubt < CLEAN_DOUBT and stream.trust >= TRUSTED and not stream.in_artefact:
        stream.in_doubt = False
    return Fault.NOISE.value if stream.in_artefact else Fault.NONE.value


@helper
def is_pausing(stream: Record, leads: Array, position: int) -> bool:
    """A lead that stands quite still may be coming off, and so shows no pause."""
    if stream.fault or not stream.has_had_heart or is_overloaded(stream, leads, position):
        return False
    if source_sample(stream, position) - stream.silent_since < SHORTEST_PAUSE * stream.fs:
        return False
    if (is_doubtful(stream) or not stream.unbroken) and stream.states[State.ASYSTOLE.value] < 0.5:
        return False
    for k in range(len(leads)):
        if leads[k].still_run < SILENCE_PERIOD and not leads[k].faults[stream.now & WRAP]:
            return True
    return False


@helper
def is_doubtful(stream: Record) -> bool:
    return bool(stream.in_doubt or stream.trust < TRUSTED)
