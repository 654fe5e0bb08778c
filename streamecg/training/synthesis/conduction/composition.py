"""Composes whole examples: one rhythm throughout, or its episodes within sinus rhythm."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from streamecg.training.data.example import Example, N
from streamecg.training.data.rhythm_labels import SINUS, RhythmExample, throughout
from streamecg.training.synthesis import artefacts, augmentation, distortions, sinus
from streamecg.training.synthesis.beat_shapes import qt_factors, with_qt_scaled
from streamecg.training.synthesis.conduction import pacing, rhythms
from streamecg.training.synthesis.conduction.parts import Parts
from streamecg.training.synthesis.conduction.plan import Plan
from streamecg.training.synthesis.conduction.rendering import p_wave_of, render
from streamecg.training.synthesis.distortions import log_uniform
from streamecg.training.synthesis.noise import make_noise
from streamecg.training.synthesis.splicing import cut_beats, splice

_Shares = dict[rhythms.Planner, float]
#: A third is sinus rhythm, so that being synthetic is no sign of an arrhythmia.
_SHARES: _Shares = {
    rhythms.steady_sinus: 0.17,
    rhythms.recorded_sinus: 0.2,
    pacing.atrial: 0.01,
    rhythms.fibrillation: 0.12,
    rhythms.flutter: 0.12,
    rhythms.second_degree_block: 0.12,
    rhythms.third_degree_block: 0.07,
    rhythms.junctional: 0.04,
    rhythms.idioventricular: 0.03,
    pacing.on_demand: 0.09,
    pacing.dual_chamber: 0.03,
}
#: Without extra examples of these rhythms, slow ones would be taken for block, VT for pacing, and
#: sinus tachycardia for flutter.
_LOOKALIKES: _Shares = {
    rhythms.junctional: 0.11,
    rhythms.idioventricular: 0.16,
    rhythms.ventricular_runs: 0.25,
    rhythms.regular_tachycardia: 0.28,
    rhythms.sick_sinus: 0.2,
}
#: No block shows if the host (the real ECG built on) has a P wave under this share of its QRS.
_MIN_P_SIZE = 0.03


def _draw_host(parts: Parts, rng: Generator) -> Example:
    for _ in range(10):
        host = distortions.two_leads(parts.hosts[int(rng.integers(len(parts.hosts)))], rng)
        is_clear = np.max(np.ptp(p_wave_of(host)[0], axis=0) / host.qrs_sizes()) > _MIN_P_SIZE
        # Most hosts are hand-held recordings, which have one lead.
        if is_clear and (host.signal.shape[1] > 1 or rng.random() < 0.3):
            break
    return host


def _plan(pr: float, shares: _Shares, parts: Parts, rng: Generator) -> Plan:
    plan = Plan(log_uniform(rng, 0.55, 1.15) if rng.random() < 0.8 else rng.uniform(1.1, 1.8), pr)
    if rng.random() < 0.2:  # first-degree block
        plan.pr = min(pr + rng.uniform(0.03, 0.2), 0.45 * plan.pp)
    planner = list(shares)[rng.choice(len(shares), p=list(shares.values()))]
    if rng.random() < 0.4:
        planner(plan, log_uniform(rng, 9, 100), parts, rng)
        return plan
    for part in range(rng.integers(2), rng.integers(3, 6)):
        between = rhythms.steady_sinus if rng.random() < 0.8 else rhythms.recorded_sinus
        (planner if part % 2 else between)(plan, log_uniform(rng, 7, 50), parts, rng)
    return plan


def _with_background(example: Example, parts: Parts, rng: Generator) -> Example:
    """Add the faint noise that every real recording has."""
    (length, leads), recorded = example.signal.shape, parts.corpus.noise_channels
    noise = np.column_stack([make_noise(length, example.fs, recorded, rng) for _ in range(leads)])
    noise *= example.qrs_sizes() * log_uniform(rng, 0.002, 0.025)
    hiss = rng.normal(size=noise.shape) * example.qrs_sizes() * log_uniform(rng, 0.0005, 0.008)
    return replace(example, signal=example.signal + noise + hiss)


def compose(parts: Parts, rng: Generator, shares: _Shares = _SHARES) -> RhythmExample:
    """Make a synthetic example, with no distortion but some faint noise."""
    host = _draw_host(parts, rng)
    plan = _plan(float(np.clip(p_wave_of(host)[1], 0.12, 0.24)), shares, parts, rng)
    plan.beats.sort(key=lambda beat: beat.time)
    example = _with_background(render(plan, host, parts, rng), parts, rng)
    rhythm, kind = np.array([(beat.rhythm, beat.kind) for beat in plan.beats]).T
    return RhythmExample(example, rhythm, kind)


def _exercise(parts: Parts, rng: Generator) -> RhythmExample:
    """Splice a host's own beats at the rates of exercise, at which each P wave runs into a T."""
    host = _draw_host(parts, rng)
    recorded = [*parts.corpus.sinus_rhythms.values()]
    intervals = sinus.sinus_rhythm(recorded, round(log_uniform(rng, 20, 160)), rng).intervals
    if rng.random() < 0.6:
        intervals = intervals * log_uniform(rng, 0.33, 0.62) / np.median(intervals)
    intervals, count = np.maximum(intervals, 0.29), len(intervals)
    beats = cut_beats(host, 1 + np.arange(count) % (len(host.samples) - 2))
    if rng.random() < 0.5:
        beats = with_qt_scaled(beats, qt_factors(host, intervals, rng), host.fs)
    example = splice(beats, intervals, np.full(count, N), host.fs)
    return throughout(_with_background(example, parts, rng), SINUS)


def compose_any(parts: Parts, rng: Generator) -> RhythmExample:
    """Make an example of any rhythm, of exercise, or of a rhythm that looks like another."""
    makers = compose, _exercise, partial(compose, shares=_LOOKALIKES)
    return makers[rng.choice(len(makers), p=(0.7, 0.12, 0.18))](parts, rng)


def compose_recorded(parts: Parts, rng: Generator) -> Example:
    """Make a synthetic example as some device would record it, perhaps on a moving patient."""
    example = compose_any(parts, rng).example
    example = artefacts.add_sway(example, rng) if rng.random() < 0.1 else example
    return augmentation.as_recorded(example, parts.corpus, rng)
