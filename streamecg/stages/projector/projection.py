"""The projector's loop."""

import math

import numpy as np

from streamecg.numerics.jit import Record, helper, kernel
from streamecg.numerics.vectors import copy, dot
from streamecg.stages.batches import WINDOW, Fault, Kind, State
from streamecg.stages.features import ODD, TIME_RANK, VIEWS
from streamecg.stages.projector import atrial, dominant_hold, drift, templates, timing, waveform
from streamecg.utils.arrays import Array

LEAD = np.dtype(
    [
        ("history", templates.HISTORY),
        ("atrium", atrial.ATRIUM),
        ("drift", drift.DRIFT),
        ("hold", dominant_hold.HOLD),
    ]
)
#: A detection of an odd shape with lower log-odds than this may well be artefact. Nothing is
#: learned from its shape, nor from its time if it is early too.
SUSPECT_CERTAINTY = 1.5


@helper
def _fill_views(beat: Record, dominant: Record, views: Array) -> float:
    """Both views take their sign, which is returned, from the dominant beat, so that a lead's
    polarity does not matter."""
    usual = dominant.window[waveform.QRS_START : waveform.QRS_END]
    skew = 0.0
    for i in range(len(usual)):
        skew += usual[i] ** 3
    sign = np.float32(1 if skew >= 0 else -1)
    for i in range(WINDOW):
        views[0, i] = sign * beat.window[i]
        views[1, i] = sign * (beat.window[i] - dominant.window[i])
    return float(sign)


@helper
def _project(views: Array, view_basis: Array, time_basis: Array, coefficients: Array) -> float:
    """The beat's slice of the core tensor. Returns the residual: the part of the beat's
    projection on the time basis that the dominant beat does not explain."""
    residual = 0.0
    for rank in range(TIME_RANK):
        itself, difference = dot(views[0], time_basis[rank]), dot(views[1], time_basis[rank])
        residual += difference**2
        for view in range(VIEWS):
            mixed = view_basis[view, 0] * itself + view_basis[view, 1] * difference
            coefficients[view * TIME_RANK + rank] = mixed
    return math.sqrt(residual)


@helper
def _describe_lead(
    lead: Record,
    bank: Array,
    segment: Record,
    view_basis: Array,
    time_basis: Array,
    views: Array,
    out: Record,
) -> None:
    history, form = lead.history, out.form
    form.certainty, form.weight = min(segment.certainty, 10.0), segment.weight
    waveform.measure(segment.window, history.beat)
    if not lead.hold.is_held:
        templates.choose_dominant(history, bank)
    templates.compare_with_dominant(history, bank, form)
    sign = _fill_views(history.beat, bank[history.dominant].waveform, views)
    lead.drift.residual = _project(views, view_basis, time_basis, out.coefficients)
    atrial.describe_p_wave(lead.atrium, history.beat.window, math.exp(form.size), form)
    atrial.sample_p_waves(lead.atrium, sign, out.context)
    copy(out.context.embedding, segment.embedding)


@helper
def _learn_lead(lead: Record, bank: Array, out: Record) -> None:
    history, form, is_held = lead.history, out.form, lead.hold.is_held != 0
    if not is_held:
        earliness = bank[history.dominant].interval - out.timing.interval
        drift.note_residual(lead.drift, earliness, form.relative_width)
    templates.file_beat(history, bank, out.timing, form, is_held)
    if form.is_dominant:
        early = out.timing.over_medium_high < -0.2
        atrial.learn_p_wave(lead.atrium, form, timing.is_on_time(out.timing), early)
    if form.qrs_unlikeness < ODD:
        atrial.follow_activity(lead.atrium)


@helper
def _learn(
    rhythm: Record, leads: Array, banks: Array, mark: Record, row: Array, wary: bool
) -> bool:
    """Returns whether a lead may have moved."""
    shared, may_have_moved = row[0].timing, False
    unsure = mark.certainty < SUSPECT_CERTAINTY or mark.fault == Fault.NOISE
    suspect = wary and unsure and shared.oddity > ODD
    passed_over = suspect and shared.over_short_median < -timing.RUN_STEP
    for k in range(len(leads)):
        lead, out = leads[k], row[k]
        if not out.form.weight:
            continue
        if wary and not suspect:
            fibrillating = mark.states[State.VF.value] > 0.5
            dominant_hold.follow_odd_beats(lead.hold, lead.history, banks[k], out, fibrillating)
        if not suspect:
            _learn_lead(lead, banks[k], out)
            may_have_moved |= lead.drift.suspicious != 0
        out.atria, context = lead.atrium.activity, out.context
        context.is_suspect, context.is_passed_over = suspect, passed_over
        context.doubtful, context.artefact_state = mark.doubtful, mark.states[State.ARTEFACT.value]
    if not passed_over:
        timing.learn_interval(rhythm, mark, shared)
    return may_have_moved


@helper
def _sum_up_leads(row: Array) -> None:
    """Tell each lead how odd the beat looks in the others."""
    oddity = weights = 0.0
    most, least = -math.inf, math.inf
    for k in range(len(row)):
        form = row[k].form
        if form.weight:
            oddity += form.weight * form.qrs_unlikeness
            weights += form.weight
            change = form.qrs_distance - form.usual_qrs_distance
            most, least = max(most, change), min(least, change)
    shared = row[0].timing
    shared.oddity, shared.most_changed_lead, shared.least_changed_lead = (
        oddity / weights,
        most,
        least,
    )


@kernel
def project(
    rhythms: Array,
    leads: Array,
    banks: Array,
    view_basis: Array,
    time_basis: Array,
    wary: bool,
    marks: Array,
    segments: Array,
    views: Array,
    projections: Array,
) -> tuple[int, bool]:
    """Returns how many marks were done, and whether it stopped because a lead may have moved.

    Unless it is `wary` it learns from every beat alike, as a feed-forward classifier expects.
    """
    rhythm = rhythms[0]
    for i in range(len(marks)):
        if marks[i].kind != Kind.BEAT:
            continue
        row = projections[i]
        timing.describe_interval(rhythm, marks[i], row[0].timing)
        for k in range(len(leads)):
            row[k].timing = row[0].timing
            segment = segments[i, k]
            if segment.weight:
                _describe_lead(
                    leads[k], banks[k], segment, view_basis, time_basis, views[i, k], row[k]
                )
        _sum_up_leads(row)
        suspicious = _learn(rhythm, leads, banks, marks[i], row, wary)
        for k in range(1, len(leads)):
            row[k].timing = row[0].timing
        if suspicious:
            return i + 1, True
    return len(marks), False
