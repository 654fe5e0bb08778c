"""Judges once a second what each lead shows, and what the leads show together."""

import math

from streamecg.numerics.convolution import ConvNet, convolve
from streamecg.numerics.jit import Record, helper
from streamecg.numerics.network import log_softmax
from streamecg.numerics.vectors import copy
from streamecg.stages.batches import GRID_HZ, STATES, State
from streamecg.stages.segmenter.signal_state_input import LENGTH, describe_window
from streamecg.stages.segmenter.state import HISTORY, WRAP
from streamecg.utils.arrays import Array

PERIOD = GRID_HZ
#: A lead is judged once it has been usable for this long. Each unusable sample takes back a few.
_LEAST_USABLE, _COST_OF_A_FAULT = 2 * GRID_HZ - 8, 4
#: A lead is plain while beats of its usual shape keep coming, and the network is then spared.
#: It still looks now and then, since pacing spikes can keep coming in fibrillation.
_PLAIN_LIKENESS, _PLAIN_CERTAINTY, _PLAIN_WAIT = 0.8, 3.0, 8 * GRID_HZ // 5
_PLAIN_STATE, _SPARED_PERIODS = 0.8, 16
#: While one lead shows a heart, another is set aside if it is this likely not to, or unjudged.
_JUNK, _STILL_JUNK, _CLEAR = 0.93, 0.6, 0.8
_ECG, _ARTEFACT, _ASYSTOLE = State.ECG.value, State.ARTEFACT.value, State.ASYSTOLE.value


@helper
def watch_lead(lead: Record, now: int) -> None:
    lead.history[now % HISTORY] = lead.signal[now & WRAP]
    step = -_COST_OF_A_FAULT if lead.faults[now & WRAP] else 1
    lead.usable_run = min(max(lead.usable_run + step, 0), LENGTH)


@helper
def note_beat(lead: Record, certainty: float, position: int) -> None:
    """One odd beat between plain ones is no reason to look closer."""
    if lead.usual_likeness > _PLAIN_LIKENESS and certainty > _PLAIN_CERTAINTY:
        lead.plain_until, lead.odd_beats = position + _PLAIN_WAIT, 0
    else:
        lead.odd_beats += 1
    if certainty > _PLAIN_CERTAINTY and lead.states[_ASYSTOLE] < 0.5:
        _follow_qrs_height(lead)


@helper
def _follow_qrs_height(lead: Record) -> None:
    """By bounded steps, so that it follows the median, and an arrest's last waves hardly count."""
    if not lead.qrs_height:
        lead.qrs_height = lead.height
    pace = max(1 / lead.beats, 0.1 * lead.states[_ECG])
    lead.qrs_height *= math.exp(pace * min(max(math.log(lead.height / lead.qrs_height), -1.0), 1.0))


@helper
def _is_plain(lead: Record, position: int) -> bool:
    return bool(
        position < lead.plain_until
        and lead.odd_beats < 2
        and lead.states[_ECG] > _PLAIN_STATE
        and lead.spared < _SPARED_PERIODS
    )


@helper
def _run_network(lead: Record, network: ConvNet, now: int, scratch: Array) -> None:
    signal, oldest = scratch[1], (now + 1) % HISTORY
    copy(signal, lead.history[oldest:])
    copy(signal[HISTORY - oldest :], lead.history[:oldest])
    describe_window(signal, lead.qrs_height, scratch[0])
    convolve(network, scratch, lead.states)
    log_softmax(lead.states)
    for state in range(STATES):
        lead.states[state] = math.exp(max(lead.states[state], -20.0))


@helper
def _shows_heart(lead: Record) -> float:
    return float(1 - lead.states[_ARTEFACT] - lead.states[_ASYSTOLE])


@helper
def _combine(stream: Record, leads: Array) -> None:
    """A lead that shows a heart outweighs one that does not, and one with beats any other."""
    weights = clearest = 0.0
    for state in range(STATES):
        stream.states[state] = 0.0
    for k in range(len(leads)):
        lead = leads[k]
        if lead.usable_run >= _LEAST_USABLE:
            clearest = max(clearest, _shows_heart(lead))
            weight = _shows_heart(lead) ** 2 * (1 + 2 * lead.states[_ECG]) + 0.05
            weights += weight
            for state in range(STATES):
                stream.states[state] += weight * lead.states[state]
    for state in range(STATES):
        stream.states[state] /= weights or 1.0
    for k in range(len(leads)):
        lead = leads[k]
        # Its first judgement counts in full, so that a junk lead is found at once.
        pace = 1.0 if lead.usable_run < _LEAST_USABLE + PERIOD else 0.4
        lead.junk_level += pace * (1 - _shows_heart(lead) - lead.junk_level)
        is_poor = lead.junk_level > (_STILL_JUNK if lead.is_junk else _JUNK)
        lead.is_junk = clearest > _CLEAR and (is_poor or lead.usable_run < _LEAST_USABLE)


@helper
def judge(stream: Record, leads: Array, network: ConvNet, position: int, scratch: Array) -> None:
    """Fill the states, which are all 0 where there is too little signal to judge."""
    for k in range(len(leads)):
        lead = leads[k]
        if lead.usable_run >= _LEAST_USABLE and not _is_plain(lead, position):
            lead.spared = 0
            _run_network(lead, network, stream.now, scratch)
            continue
        lead.spared += 1
        for state in range(STATES):
            lead.states[state] = state == _ECG and lead.usable_run >= _LEAST_USABLE
    _combine(stream, leads)
