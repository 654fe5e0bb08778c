"""Two things that pass for a pause: an overloaded amplifier, and beats of a new, smaller shape."""

from streamecg.arrays import Array
from streamecg.numerics.jit import Record, helper
from streamecg.numerics.network import Network, forward
from streamecg.numerics.vectors import TINY, quantile, slide
from streamecg.stages.batches import BEFORE
from streamecg.stages.segmenter import conditioning, evidence, quality

#: A lead is adrift when its baseline has left its place by this share of a beat's size.
ADRIFT = 0.5
#: A rejected candidate adds its log-odds as a stream's first beat, less this toll, to the signs of
#: new beats. It takes three to convince. A lower toll mistakes more P waves in a standstill.
TOLL, STRONGEST_SIGN, CONVINCING = 2.0, 1.5, 4.0
#: The energy of a pacing spike's bends is more than this many times that of its slopes.
SPIKY = 1.3


@helper
def remember_baseline(lead: Record) -> None:
    """At a beat, before it is counted."""
    slide(lead.baselines, lead.ordered_baselines, lead.beats, lead.raw)
    slide(lead.sizes, lead.ordered_sizes, lead.beats, conditioning.raw_range(lead))


@helper
def watch_baseline(stream: Record, lead: Record, position: int) -> None:
    """At the end of a range period. Only a drift that opens a silence can be its cause."""
    if lead.beats and position - stream.last_beat < quality.SHORTEST_SILENCE:
        baseline = quantile(lead.ordered_baselines, lead.beats, 0.5)
        drift = max(lead.low[0] - baseline, baseline - lead.high[0])
        if drift > ADRIFT * quantile(lead.ordered_sizes, lead.beats, 0.5):
            lead.adrift = True


@helper
def _is_spike(segments: Array) -> bool:
    slopes = bends = 0.0
    for k in range(len(segments)):
        window = segments[k].window
        for i in range(BEFORE - evidence.MIDDLE // 2, BEFORE + evidence.MIDDLE // 2):
            slopes += (window[i + 1] - window[i]) ** 2.0
            bends += (window[i + 1] - 2 * window[i] + window[i - 1]) ** 2.0
    return bends > SPIKY * slopes


@helper
def _judge_afresh(stream: Record, network: Network, segments: Array, vectors: Array) -> float:
    """The leads' mean. Their best would pass the P waves of many a standstill."""
    total = count = 0.0
    for k in range(len(segments)):
        if segments[k].weight:
            for i in range(evidence.FIRST_REMEMBERED, vectors.shape[1]):
                vectors[k, i] = 0.0
            forward(network, vectors[k], stream.scratch, stream.logit)
            total += stream.logit[0]
            count += 1
    return total / (count + TINY)


@helper
def reconsider(
    stream: Record, leads: Array, network: Network, segments: Array, vectors: Array, position: int
) -> None:
    """Take a rejected candidate, and forget the old beats if they alone keep new ones out."""
    if not stream.beats or position - stream.last_beat < quality.LONGEST_SILENCE:
        return
    odds = _judge_afresh(stream, network, segments, vectors)
    if odds > quality.NEGLIGIBLE_ODDS:
        sign = -TOLL if _is_spike(segments) else min(odds - TOLL, STRONGEST_SIGN)
        stream.signs_of_beats = max(stream.signs_of_beats + sign, 0.0)
    if stream.signs_of_beats >= CONVINCING:
        stream.signs_of_beats = 0.0
        evidence.forget_beats(stream, leads)
        quality.distrust(stream)
