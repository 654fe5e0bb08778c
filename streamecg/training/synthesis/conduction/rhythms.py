"""Each function adds some seconds of one rhythm to a plan."""

from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

import numpy as np
from numpy.random import Generator

from streamecg.training.data import rhythm_labels as labels
from streamecg.training.data.example import N, Q, RrSeries, S, V
from streamecg.training.synthesis import rr_series, sinus
from streamecg.training.synthesis.conduction.parts import Parts
from streamecg.training.synthesis.conduction.plan import AtrialWaves, Focus, Origin, Plan
from streamecg.training.synthesis.conduction.plan import PlannedBeat as Beat
from streamecg.training.synthesis.distortions import log_uniform
from streamecg.utils.types import Array

Planner = Callable[[Plan, float, Parts, Generator], None]
_MIN_INTERVAL = 0.27


def ticks(start: float, interval: float, jitter: float, rng: Generator) -> Iterator[float]:
    """Yield firing times after `start`, at a rate that drifts and swings with the breath."""
    drift, phase, breath = 0.0, rng.uniform(0, 7), rng.uniform(3, 6)
    while True:
        drift = 0.97 * drift + rng.normal(0, 0.4 * jitter)
        swing = np.sin(phase + 2 * np.pi * start / breath) + rng.normal(0, 0.4)
        start += interval * float(np.exp(drift + jitter * swing))
        yield start


def until(times: Iterator[float], stop: float) -> list[float]:
    return list(takewhile(lambda time: time < stop, times))


def sinus_times(plan: Plan, seconds: float, pp: float, rng: Generator) -> list[float]:
    start = plan.now - plan.pr
    return until(ticks(start, pp, log_uniform(rng, 0.004, 0.04), rng), start + seconds + pp)


def _premature_share(rng: Generator) -> float:
    return log_uniform(rng, 0.02, 0.3) * (rng.random() < 0.3)


def with_premature_beats(beats: Sequence[Beat], rng: Generator) -> list[Beat]:
    """Replace some beats by earlier ventricular ones, and leave the rhythm as it is."""
    share, coupling, changed = _premature_share(rng), rng.uniform(0.4, 0.62), list(beats[:1])
    for beat in beats[1:]:
        time = changed[-1].time + coupling * rng.normal(1, 0.04)
        if changed[-1].label != V and time < beat.time - 0.08 and rng.random() < share:
            beat = Beat(time, Origin.PREMATURE, V, beat.rhythm)
        changed.append(beat)
    return changed


def _interrupt_sinus(plan: Plan, event: str, due: float, pp: float, rng: Generator) -> float:
    """Add one irregularity in place of the sinus beat at `due`. Return when the next is due."""
    last, early = plan.now, max(pp * rng.uniform(0.45, 0.75), 0.36)
    match event:
        case "blocked premature P":
            plan.p_waves.append((last - plan.pr + rng.uniform(0.3, 0.42), Focus.ECTOPIC))
            return last + 0.36 + pp * rng.uniform(1, 1.2)
        case "pause":
            return due + pp * (1 if rng.random() < 0.4 else rng.uniform(0.3, 2))
        case "premature":
            plan.conduct(
                Beat(last + early, label=S), Focus.ECTOPIC, plan.pr * rng.uniform(0.8, 1.2)
            )
            return plan.now + pp * rng.uniform(1, 1.25)
        case "aberrant":
            beat = Beat(last + min(early, 0.55), Origin.ABERRANT, S, kind=labels.ABERRANT)
            plan.conduct(beat, Focus.ECTOPIC, plan.pr * rng.uniform(1, 1.25))
            return plan.now + pp * rng.uniform(1, 1.25)
        case "junctional escape" | "ventricular escape":
            origin, label = (Origin.CONDUCTED, S) if "junc" in event else (Origin.ESCAPE, V)
            time = last + max(pp * rng.uniform(1.25, 1.7), 1.1)
            plan.beats.append(Beat(time, origin, label, kind=labels.ESCAPE))
            return time + pp * rng.uniform(0.9, 1.3)
    plan.p_waves.append((due - plan.pr, Focus.SINUS))
    if event == "fusion" and rng.random() < 0.7:
        plan.beats.append(Beat(due - rng.uniform(0, 0.04), Origin.FUSED, Q, kind=labels.FUSION))
    else:
        plan.beats.append(Beat(due - rng.uniform(0.07, 0.45) * min(pp, 1), Origin.PREMATURE, V))
    return due + pp


def steady_sinus(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    """Sinus rhythm at the plan's own rate, often with what could be mistaken for block."""
    events = ["blocked premature P", "pause", "premature", "aberrant", "junctional escape"]
    event = str(rng.choice([*events, "ventricular escape", "fusion", "fusion", "ventricular"]))
    share, stop = log_uniform(rng, 0.03, 0.5) * (rng.random() < 0.6), plan.now + seconds
    intervals = iter(np.diff(sinus_times(plan, 2 * seconds + 5, plan.pp, rng)))
    due = plan.now + plan.pp
    while due < stop:
        plan.conduct(Beat(due))
        due += (pp := next(intervals, plan.pp))
        if rng.random() < share:
            due = _interrupt_sinus(plan, event, due, pp, rng)


def regular_tachycardia(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    """One P wave to each beat at the rate of 2:1 flutter, so each P lies on the last T wave."""
    pp = rng.uniform(0.35, 0.55)
    times = ticks(plan.now, pp, log_uniform(rng, 0.002, 0.025), rng)
    for time in until(times, plan.now + seconds):
        plan.conduct(Beat(time), Focus.SINUS, min(plan.pr, 0.42 * pp))


def _drawn_series(pool: Sequence[RrSeries], count: int, rng: Generator) -> RrSeries:
    series = pool[int(rng.integers(len(pool)))]
    start = rng.integers(max(len(series.classes) - count, 1))
    return RrSeries(*(column[start : start + count] for column in series))


def recorded_sinus(plan: Plan, seconds: float, parts: Parts, rng: Generator) -> None:
    """Another patient's real timing, with its ectopic beats, runs and changes of rate."""
    count, luck = round(1.4 * seconds) + 8, rng.random()
    if luck < 0.3 and parts.sinus_timing:
        series = _drawn_series(parts.sinus_timing, count, rng)
    elif luck < 0.7:
        series = rr_series.excerpt(parts.corpus.transferable_rhythms, count, rng)
    else:
        series = sinus.sinus_rhythm([*parts.corpus.sinus_rhythms.values()], count, rng)
    if series.fibrillating.any():
        return steady_sinus(plan, seconds, parts, rng)
    series = rr_series.with_tachycardia(series, rng) if rng.random() < 0.15 else series
    return _conduct_series(plan, series)


def sick_sinus(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    """A slow sinus node with runs of atrial beats. Its pauses, unlike a block's, have no P wave."""
    _conduct_series(plan, rr_series.atrial_runs(round(seconds) + 8, rng))


def _conduct_series(plan: Plan, series: RrSeries) -> None:
    usual = float(np.median(series.intervals))
    for interval, label in zip(series.intervals, series.classes, strict=True):
        time, pr = plan.now + interval, plan.pr * min(interval / 0.8, 1) ** 0.25
        if label == V:
            plan.p_waves += [(plan.now + usual - plan.pr, Focus.SINUS)] * int(interval < usual)
            plan.beats.append(Beat(time, Origin.PREMATURE, V, labels.SINUS | labels.IVR))
        else:
            focus, label = (Focus.ECTOPIC, S) if label == S else (Focus.SINUS, N)
            plan.conduct(Beat(time, label=label), focus, pr)


def af_intervals(seconds: float, parts: Parts, rng: Generator) -> Array:
    count = round(2.5 * seconds) + 5
    pool = parts.af_timing if rng.random() < 0.4 else parts.corpus.transferable_rhythms
    for _ in range(8 * bool(pool)):
        if (series := _drawn_series(pool, count, rng)).fibrillating.all():
            return np.clip(series.intervals * rng.lognormal(0.03, 0.12), _MIN_INTERVAL, 3)
    return _MIN_INTERVAL + rng.gamma(5, rng.uniform(0.03, 0.16), count)


def fibrillation(plan: Plan, seconds: float, parts: Parts, rng: Generator) -> None:
    start, intervals = plan.now, af_intervals(seconds, parts, rng)
    # By Ashman's phenomenon, a short interval after a long one is conducted aberrantly.
    is_aberrant = (intervals < 0.5) & (np.roll(intervals, 1) > 1.6 * intervals)
    is_aberrant &= rng.random() < 0.25
    beats = [
        Beat(time, Origin.ABERRANT, N, labels.AF, labels.ABERRANT)
        if aberrant
        else Beat(time, rhythm=labels.AF)
        for time, aberrant in zip(start + np.cumsum(intervals), is_aberrant, strict=True)
    ]
    plan.beats += with_premature_beats([b for b in beats if b.time < start + seconds], rng)
    plan.atrial_waves.append(AtrialWaves(start + 0.2, plan.now, 0))


def flutter(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    start, period = (
        plan.now,
        rng.uniform(0.18, 0.26) if rng.random() < 0.85 else rng.uniform(0.26, 0.3),
    )
    ratios = [(2,), (2,), (4,), (3,), (2, 4), (2, 3), (3, 4), (2, 3, 4), (3, 4, 5, 6)][
        rng.integers(9)
    ]
    changes, ratio, wave, beats = log_uniform(rng, 0.1, 1), rng.choice(ratios), 0, []
    unsteadiness = log_uniform(rng, 0.001, 0.012) * (2 if len(ratios) > 1 else 1)
    while wave * period < seconds:
        ratio = rng.choice(ratios) if rng.random() < changes else ratio
        wave += ratio
        # The AV node conducts more slowly after a shorter rest.
        delay = 0.08 / ratio + rng.normal(0, unsteadiness)
        beats.append(Beat(start + wave * period + delay, rhythm=labels.AFL))
    plan.beats += with_premature_beats(beats, rng) if rng.random() < 0.5 else beats
    plan.atrial_waves.append(AtrialWaves(start + 0.2, plan.now, period))


def second_degree_block(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    """Wenckebach block, in which the PR interval grows until a P wave is blocked, or Mobitz II."""
    pp, growth = (
        min(plan.pp, rng.uniform(0.6, 1.15)),
        rng.uniform(0.05, 0.2) * (rng.random() < 0.55),
    )
    groups = [(1,), (1,), (1, 2), (2,), (2, 3), (3, 4, 5), (2, 4, 6)][rng.integers(7)]
    dropped = 2 if not growth and rng.random() < 0.12 else 1
    conducted, group, beats = (1 if plan.beats else rng.integers(2)), 1, []
    for time in sinus_times(plan, seconds, pp, rng):
        plan.p_waves.append((time, Focus.SINUS))
        if conducted < group:
            pr = plan.pr + min(growth, 0.35 * pp) * (1 - 0.55**conducted) * rng.normal(1, 0.1)
            beats.append(Beat(time + pr, rhythm=labels.AVB2))
        conducted += 1
        if conducted >= group + dropped:
            conducted, group = 0, rng.choice(groups)
    plan.beats += with_premature_beats(beats, rng) if rng.random() < 0.4 else beats


def _escape_beats(
    plan: Plan, seconds: float, interval: float, like: Beat, rng: Generator
) -> list[Beat]:
    # Some are as steady as a pacemaker, so that steadiness alone does not make V beats paced.
    times = ticks(plan.now, interval, log_uniform(rng, 0.0002, 0.018), rng)
    return [like._replace(time=time) for time in until(times, plan.now + seconds + interval)]


def third_degree_block(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    pp, is_wide = min(plan.pp, rng.uniform(0.52, 1.05)), rng.random() < 0.5
    interval = max(rng.uniform(1.3, 2.6) if is_wide else rng.uniform(1.05, 1.8), 1.3 * pp)
    origin = Origin.ESCAPE if is_wide else Origin.CONDUCTED
    like = Beat(0, origin, Q, labels.AVB3, labels.ESCAPE)
    beats = _escape_beats(plan, seconds, interval, like, rng)
    plan.p_waves += [
        (t, Focus.SINUS) for t in sinus_times(plan, beats[-1].time - plan.now, pp, rng)
    ]
    plan.beats += with_premature_beats(beats, rng)


def _behind_escape(
    plan: Plan, beats: list[Beat], delays: tuple[float, float], rng: Generator
) -> None:
    """Add the beats, with P waves that are retrograde, hidden, or slower than the beats."""
    luck, delay, seconds = rng.random(), rng.uniform(*delays), beats[-1].time - plan.now
    if luck < 0.45:
        plan.p_waves += [(beat.time + delay, Focus.RETROGRADE) for beat in beats]
    elif luck < 0.6:
        pp = seconds / len(beats) * rng.uniform(1.02, 1.25)
        plan.p_waves += [(time, Focus.SINUS) for time in sinus_times(plan, seconds - pp, pp, rng)]
    plan.beats += beats


def junctional(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    interval = rng.uniform(1.0, 1.65) if rng.random() < 0.7 else rng.uniform(0.6, 1.0)
    like = Beat(0, Origin.CONDUCTED, Q, labels.JUNCTIONAL, labels.ESCAPE)
    _behind_escape(plan, _escape_beats(plan, seconds, interval, like, rng), (-0.09, 0.16), rng)


def idioventricular(plan: Plan, seconds: float, _: Parts, rng: Generator) -> None:
    like = Beat(0, Origin.ESCAPE, V if plan.beats else Q, labels.IVR, labels.ESCAPE)
    beats = _escape_beats(plan, seconds, log_uniform(rng, 0.62, 2.0), like, rng)
    _behind_escape(plan, beats, (0.12, 0.25), rng)


def ventricular_runs(plan: Plan, seconds: float, parts: Parts, rng: Generator) -> None:
    """Sinus rhythm with runs of VT, whose beats are wide and regular but neither paced nor late."""
    stop, interval = plan.now + seconds, rng.uniform(0.3, 0.58)
    while plan.now < stop:
        steady_sinus(plan, rng.uniform(3, 10), parts, rng)
        times = ticks(plan.now, interval, log_uniform(rng, 0.001, 0.04), rng)
        run = until(times, plan.now + interval * log_uniform(rng, 2.5, 30))
        plan.beats += [Beat(time, Origin.PREMATURE, V) for time in run]
