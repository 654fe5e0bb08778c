"""The segmenter's loop: filter each sample, and judge each candidate once enough has followed."""

import math

from streamecg.arrays import Array
from streamecg.numerics.jit import Record, helper, kernel
from streamecg.numerics.network import Network, forward
from streamecg.numerics.vectors import TINY
from streamecg.stages.batches import GRID_HZ, WINDOW, Fault, Kind
from streamecg.stages.segmenter import (
    candidates,
    conditioning,
    evidence,
    false_pauses,
    peak,
    quality,
)
from streamecg.stages.segmenter.layout import BLOCK, LOOKAHEAD, WRAP

#: No two beats are closer than this (180 ms).
REFRACTORY = 23
#: A recording shorter than this cannot hold a beat.
SHORTEST_SECONDS = 0.15
#: One source sample fills at most two grid positions, and each gives at most three marks.
MARKS_A_SAMPLE = 6


@helper
def _advance_grid(stream: Record, leads: Array, fraction: float) -> None:
    now = stream.now
    for k in range(len(leads)):
        lead = leads[k]
        conditioning.resample(lead, now, fraction)
        quality.watch_lead(stream, lead, now)
        if stream.questions_pauses and not (now + 1) % quality.RANGE_PERIOD:
            false_pauses.watch_baseline(stream, lead, now - LOOKAHEAD)
        candidates.extend_envelope(lead, now)
        if now % BLOCK == BLOCK - 1:
            candidates.close_block(lead, now)
            conditioning.stop_ringing(lead)
    candidates.extend_salience(stream, leads, now)


@helper
def _is_worth_judging(stream: Record, position: int) -> bool:
    return bool(
        candidates.is_candidate(stream, position)
        and (not stream.beats or position - stream.last_beat >= REFRACTORY)
        and stream.last_real - stream.first_real > SHORTEST_SECONDS * stream.fs
        and stream.first_real <= peak.source_sample(stream, position) <= stream.last_real
    )


@helper
def _judge(
    stream: Record, leads: Array, network: Network, segments: Array, facts: Array, vectors: Array
) -> float:
    """The log-odds that the candidate is a beat: the leads' own, averaged by their weights."""
    position = stream.now - LOOKAHEAD
    total = weights = 0.0
    for k in range(len(leads)):
        lead, segment = leads[k], segments[k]
        segment.weight = segment.certainty = 0.0
        for i in range(vectors.shape[1]):
            vectors[k, i] = 0.0
        candidates.locate(lead, position)
        candidates.cut_window(lead, segment.window)
        if lead.faults[position & WRAP] or not lead.height:
            continue
        evidence.describe_waveform(lead, segment.window, facts[k])
        evidence.describe_surroundings(lead, stream.now, facts[k])
        evidence.compare_with_beats(lead, facts[k])
        evidence.describe_timing(stream, position, facts[k])
        forward(network, vectors[k], stream.scratch, stream.logit)
        segment.certainty = stream.logit[0]
        segment.weight = 1 / math.sqrt(1.02 - lead.consistency)
        total += segment.weight * segment.certainty
        weights += segment.weight
    return total / (weights + TINY)


@helper
def _start_mark(stream: Record, mark: Record, kind: int, sample: int) -> None:
    mark.kind = kind
    mark.sample = min(max(sample, stream.first_real), stream.last_real)
    mark.known_at = min(stream.received - stream.padding, stream.last_real + 1)
    mark.fault = stream.fault


@helper
def _accept(stream: Record, leads: Array, mark: Record, segments: Array) -> None:
    centre = weights = 0.0
    for k in range(len(leads)):
        leads[k].adrift = False
        if segments[k].weight:
            false_pauses.remember_baseline(leads[k])
            evidence.remember_beat(leads[k])
            centre += segments[k].weight * leads[k].centre
            weights += segments[k].weight
    centre /= weights
    best = peak.choose_lead(stream, segments)
    sample = peak.source_sample(stream, peak.find_peak(leads[best], segments[best].window))
    _start_mark(stream, mark, Kind.BEAT.value, sample)
    mark.time = centre / GRID_HZ
    mark.follows_gap = not stream.unbroken or stream.noisy
    mark.doubtful = quality.is_doubtful(stream)
    evidence.remember_interval(stream, centre)
    stream.beats += 1
    stream.signs_of_beats = 0.0
    stream.last_sample = mark.sample
    stream.last_certainty = mark.certainty


@helper
def _clear(segments: Array) -> None:
    """Of what a rejected candidate left in this row."""
    for k in range(len(segments)):
        segments[k].weight = segments[k].certainty = 0.0
        for i in range(WINDOW):
            segments[k].window[i] = 0.0


@helper
def _report_quality(stream: Record, leads: Array, mark: Record, segments: Array) -> bool:
    """Fill `mark` if the stream's quality has changed."""
    position = stream.now - LOOKAHEAD
    unfiltered = position * stream.fs / GRID_HZ - stream.padding
    # The padding that `flush` adds is no gap, and a gap is dated back a little.
    margin = 2 * conditioning.BRIDGED_SECONDS * stream.fs
    if not stream.first_real <= unfiltered <= stream.last_real - margin:
        return False
    fault = quality.assess(stream, leads, position)
    if fault == stream.fault:
        return False
    sample = round(unfiltered)
    if fault == Fault.FLAT:
        sample -= round(quality.FLAT_AFTER * stream.fs / GRID_HZ)
    if fault > Fault.NOISE or position - stream.last_beat > quality.LONGEST_SILENCE:
        stream.unbroken = False
    stream.fault = fault
    _clear(segments)
    _start_mark(stream, mark, Kind.QUALITY.value, max(sample, stream.last_sample))
    stream.last_sample = mark.sample
    return True


@helper
def _report_silence(stream: Record, leads: Array, mark: Record, segments: Array) -> bool:
    position = stream.now - LOOKAHEAD
    # A beat that is yet to be judged may have its R peak a little before the position.
    sample = peak.source_sample(stream, position - REFRACTORY)
    if sample > stream.last_real or not quality.is_pausing(stream, leads, position):
        return False
    _clear(segments)
    _start_mark(stream, mark, Kind.SILENCE.value, sample)
    return True


@kernel
def segment(
    streams: Array,
    leads: Array,
    network: Network,
    samples: Array,
    marks: Array,
    segments: Array,
    facts: Array,
    vectors: Array,
    keep_rejected: bool,
) -> tuple[int, int]:
    """Consume samples until they end or the outputs fill. Returns how many of each were used.

    `facts` and `vectors` are two views of the same evidence, with a row for each mark.
    """
    stream = streams[0]
    step = stream.fs / GRID_HZ
    used = 0
    for i in range(len(samples)):
        if used + MARKS_A_SAMPLE > len(marks):
            return i, used
        for k in range(len(leads)):
            conditioning.take_sample(stream, leads[k], samples[i, k])
        stream.received += 1
        # Interpolation needs two source samples on either side.
        while stream.now * step < stream.received - 2:
            _advance_grid(stream, leads, stream.now * step - (stream.received - 3))
            used += _report_quality(stream, leads, marks[used], segments[used])
            if not stream.now % quality.SILENCE_PERIOD:
                used += _report_silence(stream, leads, marks[used], segments[used])
            position = stream.now - LOOKAHEAD
            if _is_worth_judging(stream, position):
                mark = marks[used]
                certainty = _judge(
                    stream, leads, network, segments[used], facts[used], vectors[used]
                )
                quality.note_decision(stream, position, certainty)
                if certainty > 0:
                    mark.certainty = certainty
                    _accept(stream, leads, mark, segments[used])
                    used += 1
                elif keep_rejected:
                    mark.certainty = certainty
                    sample = peak.source_sample(stream, position)
                    _start_mark(stream, mark, Kind.REJECTED.value, sample)
                    used += 1
                elif stream.questions_pauses:
                    false_pauses.reconsider(
                        stream, leads, network, segments[used], vectors[used], position
                    )
            stream.now += 1
    return len(samples), used
