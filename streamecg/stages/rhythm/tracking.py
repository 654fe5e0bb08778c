"""Hands beats and signal states to the rhythm detectors and alarms, and reports their changes."""

import math
from typing import Any

import numpy as np

from streamecg.events import KINDS, LABELS, REVISION_WINDOW
from streamecg.models import RhythmNetwork
from streamecg.numerics.jit import Struct, helper
from streamecg.numerics.network import SCRATCH, Network, forward
from streamecg.numerics.vectors import clip, copy, index_of_largest
from streamecg.stages.batches import MAX_INTERVAL_SECONDS, MarkKind, feature_count
from streamecg.stages.rhythm import (
    af,
    alarms,
    decoder,
    irregularity,
    long_qt,
    network,
    pacing,
    patterns,
    revisions,
    svt,
    ventricular,
)
from streamecg.stages.rhythm.changes import (
    FAST,
    LEARNED_RHYTHMS,
    RHYTHM,
    RHYTHMS,
    disinherit,
    report,
)
from streamecg.utils.types import Array

_N, _S, _V, _Q = (LABELS.index(label) for label in "NSVQ")
_SVT, _REPORTED = RHYTHMS.index("SVT"), tuple(map(RHYTHMS.index, LEARNED_RHYTHMS))
#: Added to the log-probabilities of the kinds. Fusion beats are rare, and easily taken for others.
_KIND_PREFERENCE = np.array([0.0, 0.0, 0.8, 0.0, 0.0])
#: The rhythm network is unsure in this many first beats, so a rhythm found then is dated to beat 0.
_FIRST_BEATS = 10
_FAST_SECONDS = 0.55
_ENDLESS = 2**62
#: For `_settle_short_stream`: a resting ECG's beats, the most beats, and the least log-probability.
_RESTING_BEATS, _SHORT_STREAM, _LIKELY = 14, 40, math.log(0.5)

#: What the rhythm detectors need to know of a detection.
BEAT = np.dtype(
    [
        ("sample", "i8"),
        ("time", "f8"),
        ("interval", "f8"),  # seconds since the last real beat, or 0
        ("label", "i8"),
        ("kind", "i8"),
        ("probability", "f8"),
        ("own_label", "i8"),  # the label and the kind before the network's rhythm alters them
        ("own_kind", "i8"),
        ("looks_ventricular", "?"),  # predicted as V, even if the rhythm changed the label
        ("is_sudden", "?"),  # early, or in a run that began so and has not settled
        ("is_accelerated", "?"),  # in a sudden run that is still far faster than the rhythm before
        ("novelty", "f4"),
        ("logit", "f4"),
        ("ventricular", "f4"),  # the probability that the signal around it is VT or VF
        ("noisy", "f4"),  # the probability that the signal around it is artefact
        ("uncertain", "?"),
        ("is_artefact", "?"),
    ],
    align=True,
)


def _tracker_dtype(intervals: np.dtype[np.void], evidence: object) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("status", alarms.ALARM_STATE),
            ("pattern", patterns.PATTERN),
            ("run", svt.RUN),
            ("lethal", ventricular.EPISODE),
            ("counted", af.COUNTED),
            ("learned", decoder.DECODER),
            ("sure_af", decoder.DECODER),  # by the AF networks alone, which are slower and stricter
            ("network", network.STATE),
            ("recent", revisions.RECENT),
            ("qt", long_qt.STATE),
            ("intervals", intervals),
            ("evidence", evidence),
            ("applies_rhythm_rules", "i4"),  # a feed-forward model keeps the labels that it gave
            ("has_network", "i4"),
            ("clear_beats", "i8"),
            ("paced_beats", "i8"),
        ],
        align=True,
    )


#: Scratch memory, which holds nothing from one beat to the next.
WORK = np.dtype([("network", network.WORK), ("logit", "f4", (1,)), ("scratch", *SCRATCH)])
TRACKER = _tracker_dtype(irregularity.INTERVALS, af.EVIDENCE)
#: `TRACKER` again, with the networks' inputs as vectors.
TRACKER_VECTORS = _tracker_dtype(irregularity.INTERVAL_VECTORS, ("f4", feature_count(af.EVIDENCE)))


@helper
def _report_rhythm(tracker: Struct, changes: Array, since: int) -> None:
    """Report the rhythm of highest priority: VF or VT, the network's, SVT, bi- or trigeminy."""
    rhythm = _SVT if tracker.run.active else tracker.pattern.period
    rhythm = tracker.lethal.rhythm or _REPORTED[tracker.learned.rhythm] or rhythm
    report(tracker.status, changes, RHYTHM, rhythm, since)


@helper
def report_block(tracker: Struct, changes: Array, now: int) -> None:
    learned = tracker.learned
    is_blocked = decoder.AVB2 <= learned.rhythm <= decoder.AVB3
    alarms.note_block(tracker.status, changes, is_blocked, learned.since, now)


@helper
def _is_in_af_or_flutter(tracker: Struct) -> bool:
    return bool(decoder.AF <= tracker.learned.rhythm <= decoder.AFL)


@helper
def _has_no_runs_of_s(tracker: Struct) -> bool:
    """Tell if the rhythm is AF or flutter, with no sign yet that it has ended."""
    is_sure = _is_in_af_or_flutter(tracker) and not tracker.learned.sums[decoder.SINUS]
    return bool(is_sure and tracker.has_network and tracker.applies_rhythm_rules)


@helper
def _revise_runs(tracker: Struct, changes: Array) -> None:
    learned = tracker.learned
    if _has_no_runs_of_s(tracker):
        revisions.revise_runs(
            tracker.recent, learned.rhythm, learned.since, tracker.status, changes
        )


@helper
def _report_lethal(tracker: Struct, changes: Array, now: int) -> None:
    lethal = tracker.lethal
    # What the atria do after an arrest is not known, and VT is no pacing or escape rhythm.
    if lethal.rhythm == ventricular.VF or (
        lethal.rhythm and tracker.learned.rhythm >= decoder.PACED
    ):
        decoder.switch(tracker.learned, decoder.SINUS, lethal.since)
    if lethal.rhythm == ventricular.VF:
        decoder.switch(tracker.sure_af, decoder.SINUS, lethal.since)
    alarms.note_lethal(tracker.status, changes, lethal, now)
    _report_rhythm(tracker, changes, lethal.since)


@helper
def _end_patterns(tracker: Struct, changes: Array, sample: int) -> None:
    svt.stop(tracker.run, sample)
    _report_rhythm(tracker, changes, tracker.run.since)
    patterns.interrupt(tracker.pattern, sample)
    _report_rhythm(tracker, changes, tracker.pattern.since)


@helper
def _note_standstill(tracker: Struct, changes: Array, beat: int) -> None:
    """End the rhythms that cannot outlast a standstill. A V run stays, as VT can go undetected."""
    since = alarms.standstill_since(tracker.status, beat)
    if since and not tracker.lethal.rhythm:
        report(tracker.status, changes, FAST, 0, since + 1)
        _end_patterns(tracker, changes, since + 1)
        if tracker.learned.rhythm >= decoder.PACED:
            decoder.switch(tracker.learned, decoder.SINUS, since + 1)
            _report_rhythm(tracker, changes, since + 1)


@helper
def label_in_rhythm(tracker: Struct, beat: Struct, label: int) -> int:
    """Adjust a label to the rhythm: VT and VF have no N beats, and AF hides S beats."""
    if ventricular.includes_beat(tracker.lethal, beat):
        return _V if label == _V or tracker.lethal.rhythm == ventricular.VT else _Q
    if label == _V and ventricular.is_conducted(tracker.lethal, beat):
        label = _S if beat.is_accelerated else _N
    if not tracker.applies_rhythm_rules:
        return label
    label = svt.label_by_onset(tracker.run, beat, label)
    # A false AF would hide true S beats, so a lone S becomes N only if the AF networks agree.
    if beat.own_kind == revisions.PACED or (label == _S and tracker.sure_af.rhythm):
        label = _N
    beat.own_label = label
    is_in_run = label == _S and revisions.follows_run(tracker.recent, tracker.learned.since)
    return _N if is_in_run and _has_no_runs_of_s(tracker) else label


@helper
def settle_kind(tracker: Struct, beat: Struct, is_fixed: bool) -> None:
    """Give the latest beat its kind, and remember it in case its rhythm is recognised later."""
    is_lethal = bool(tracker.lethal.rhythm)
    kind = revisions.kind_in(tracker.learned.rhythm, beat.label, beat.own_kind)
    beat.kind = revisions.PLAIN if is_lethal else kind
    revisions.remember(tracker.recent, beat, is_fixed or is_lethal or beat.uncertain)


@helper
def note_first_label(tracker: Struct, changes: Array, beat: Struct) -> None:
    if beat.uncertain:
        tracker.status.beats = 0
    elif not beat.is_artefact:
        _note_standstill(tracker, changes, beat.sample)
        alarms.note_beat(tracker.status, changes, beat.sample)
        alarms.note_first_label(tracker.status, changes, beat.label == _V)
        tracker.clear_beats += 1
        disinherit(tracker.status, changes, tracker.clear_beats)


@helper
def recount(tracker: Struct, beat: Struct) -> None:
    """Correct the beat count when the last detection proves to be artefact, or a beat after all."""
    if beat.is_artefact:
        tracker.status.beats = max(tracker.status.beats - 1, 0)
    else:
        alarms.count_beat(tracker.status, beat.sample)


@helper
def finalise_beat(tracker: Struct, changes: Array, beat: Struct) -> None:
    """Take a beat whose label will no longer change."""
    sample, is_v = beat.sample, beat.label == _V
    alarms.note_final_label(tracker.status, changes, sample, is_v)
    ventricular.add_beat(tracker.lethal, beat)
    _report_lethal(tracker, changes, sample)
    svt.add_beat(tracker.run, sample, beat.label == _S, tracker.status.fs)
    _report_rhythm(tracker, changes, tracker.run.since)
    patterns.add_beat(tracker.pattern, sample, is_v)
    _report_rhythm(tracker, changes, tracker.pattern.since)


@helper
def track_signal(tracker: Struct, changes: Array, mark: Struct) -> None:
    """Take a mark of the signal's state, or of a silence."""
    if mark.kind == MarkKind.STATE:
        ventricular.add_state(tracker.lethal, mark, tracker.status.fs)
    elif not tracker.lethal.rhythm:
        alarms.note_silence(tracker.status, changes, mark)
        _note_standstill(tracker, changes, 0)
    else:
        ventricular.add_silence(tracker.lethal, mark, tracker.status.fs)
    _report_lethal(tracker, changes, mark.sample)


@helper
def track_intervals(tracker: Struct, changes: Array, mark: Struct) -> None:
    in_tachycardia = bool(tracker.lethal.rhythm) or tracker.run.active
    in_af = _is_in_af_or_flutter(tracker)
    long_qt.add_period(tracker.qt, tracker.status, changes, mark, in_af, in_tachycardia)


@helper
def _settle_short_stream(tracker: Struct, changes: Array) -> None:
    """Name a short stream's rhythm at its end. A resting ECG is too short to reach `TO_START`."""
    learned = tracker.learned
    if not (tracker.has_network and network.LAG < tracker.recent.count <= _SHORT_STREAM):
        return
    best = index_of_largest(learned.scores)
    atrial = np.logaddexp(learned.scores[decoder.AF], learned.scores[decoder.AFL])
    score = atrial if decoder.AF <= best <= decoder.AFL else learned.scores[best]
    # The sum that is needed grows with the stream's length, from `TO_SETTLE` to `TO_START`.
    share = max((tracker.recent.count - _RESTING_BEATS) / (_SHORT_STREAM - _RESTING_BEATS), 0.0)
    needed = network.TO_SETTLE[best] + share * (network.TO_START[best] - network.TO_SETTLE[best])
    if best and not learned.rhythm and score > _LIKELY and learned.sums[best] > needed:
        decoder.switch(learned, best, learned.rising_since[best])
        _report_rhythm(tracker, changes, learned.since)


@helper
def interrupt(tracker: Struct, changes: Array, mark: Struct) -> None:
    """Handle a gap or the end. A learned or lethal rhythm, and a long QT, outlast a gap."""
    has_ended = mark.kind == MarkKind.END
    _note_standstill(tracker, changes, 0)
    if has_ended:
        _settle_short_stream(tracker, changes)
        _revise_runs(tracker, changes)
        disinherit(tracker.status, changes, _ENDLESS)
        alarms.note_block(tracker.status, changes, False, mark.sample, mark.sample)
        alarms.note_end(tracker.status, changes, mark.sample)
        long_qt.stop(tracker.qt, tracker.status, changes, mark.sample)
    alarms.interrupt(tracker.status, changes, mark.sample)
    ventricular.interrupt(tracker.lethal, mark.sample, has_ended)
    _report_lethal(tracker, changes, mark.sample)
    _end_patterns(tracker, changes, mark.sample)


@helper
def _likeliest_kind(log_proba: Array, beat: Struct, seems_ventricular: bool) -> int:
    """An early or fast V is neither paced nor an escape, and must keep its label and its alarm."""
    best, is_early = revisions.PLAIN, beat.is_sudden or 0 < beat.interval < _FAST_SECONDS
    for kind in range(1, len(KINDS)):
        if is_early and seems_ventricular and kind in (revisions.PACED, revisions.ESCAPE):
            continue
        if log_proba[kind] + _KIND_PREFERENCE[kind] > log_proba[best] + _KIND_PREFERENCE[best]:
            best = kind
    return best


@helper
def weigh_rhythms(tracker: Struct, changes: Array, sample: int) -> None:
    """Decode the learned rhythms' latest scores, which describe the time from `sample` on."""
    learned = tracker.learned
    if tracker.lethal.rhythm:
        return
    if decoder.update(learned, network.TO_START, network.TO_END, sample):
        _report_rhythm(tracker, changes, learned.since)


@helper
def track_rhythm(
    tracker: Struct,
    rhythm_network: RhythmNetwork,
    changes: Array,
    beat: Struct,
    row: Array,
    prediction: Struct,
    work: Struct,
) -> None:
    """Take a new beat before it is labelled. This finds its kind, and may change the rhythm."""
    learned, recent, logits = tracker.learned, tracker.recent, work.network.logits
    network.describe_beat(beat, prediction, tracker.network.evidence)
    if tracker.has_network:
        network.run(rhythm_network, tracker.network, row, work.network, work.scratch)
        seems_ventricular = prediction.first[_V] > prediction.first[_N]
        if seems_ventricular and not pacing.is_known(tracker.paced_beats, row):
            pacing.take_for_escape(logits)
        beat.own_kind = _likeliest_kind(logits[decoder.COUNT :], beat, seems_ventricular)
        tracker.paced_beats += beat.own_kind == revisions.PACED
        copy(learned.scores, logits[: decoder.COUNT])
        if not beat.uncertain and prediction.artefact[0] < 0.5 and recent.count >= network.LAG:
            described = recent.count - network.LAG if recent.count >= _FIRST_BEATS else 0
            weigh_rhythms(tracker, changes, recent.beats[described % REVISION_WINDOW].sample)
        _revise_runs(tracker, changes)
        report_block(tracker, changes, beat.sample)
    recent.count += 1


@helper
def track_af(
    tracker: Struct,
    vectors: Struct,
    networks: tuple[Network, Network, RhythmNetwork],
    changes: Array,
    beat: Struct,
    row: Array,
    log_proba: Array,
    ectopic: bool,
    work: Struct,
) -> bool:
    """Update the AF detector, and return whether it ran. `ectopic` marks an interval beside a V."""
    intervals, evidence = tracker.intervals, tracker.evidence
    interval: Any = np.float32(math.log(clip(beat.interval, 0.1, MAX_INTERVAL_SECONDS)))
    if not irregularity.add_interval(intervals, vectors.intervals, interval, ectopic):
        return False
    evidence.early_share += 0.07 * (math.exp(max(log_proba[_S], -20.0)) - evidence.early_share)
    if not af.is_due(tracker.counted, beat.sample):
        return False
    scratch, logit = work.scratch, work.logit
    odds = af.interval_odds(networks[0], vectors.intervals, scratch, logit)
    af.describe_intervals(intervals, odds, evidence)
    af.describe_atria(row, evidence.clearest_lead)
    forward(networks[1], vectors.evidence[:], scratch, logit)
    tracker.network.evidence.interval_odds = odds
    tracker.network.evidence.af_odds = clip(logit[0], -10.0, 10.0)
    if af.decode(tracker.sure_af, tracker.counted, logit[0]) and not tracker.has_network:
        decoder.switch(tracker.learned, tracker.sure_af.rhythm, tracker.sure_af.since)
        _report_rhythm(tracker, changes, tracker.learned.since)
    return True
