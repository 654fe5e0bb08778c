"""Describes a beat's timing against the patient's recent rhythm. Intervals are log seconds."""

import math

import numpy as np

from streamecg.numerics.jit import Record, helper
from streamecg.numerics.vectors import clip, quantile, slide
from streamecg.stages.batches import LONGEST_INTERVAL_SECONDS
from streamecg.stages.features import ODD, RECENT_INTERVALS

SHORT, MEDIUM, LONG = 8, 32, 160
#: Changes of interval under this share are measuring error.
STEP_FLOOR = 0.01
#: A sudden shortening by this share starts a run, which a sudden lengthening ends.
RUN_STEP = 0.15
#: A long run at under 110 a minute is no tachycardia: the sinus rate has changed.
SLOW = math.log(60 / 110)

RHYTHM = np.dtype(
    [
        ("beats", "i8"),
        ("last_time", "f8"),
        ("count", "i8"),
        ("short", "f4", (2, SHORT)),  # in order of arrival, and sorted
        ("medium", "f4", (2, MEDIUM)),
        ("long", "f4", (2, LONG)),
        ("step_count", "i8"),
        ("steps", "f4", (2, MEDIUM)),
        ("last_typical", "f8"),
        ("recent_step", "f8"),
        ("second_step", "f8"),
        ("third_step", "f8"),
        ("sinus", "f8"),
        ("sinus_age", "i8"),
        ("run_length", "i8"),
        ("before_run", "f8"),
        ("next_run_length", "i8"),  # these two hold once the beat is learned from
        ("next_before_run", "f8"),
        ("oddities", "f8", 2),
    ],
    align=True,
)


@helper
def _over(interval: float, reference: float) -> float:
    return clip(interval - reference, -1.2, 1.2)


@helper
def _earlier(rhythm: Record, back: int) -> float:
    return float(rhythm.medium[0, max(rhythm.count - back, 0) % MEDIUM])


@helper
def describe_interval(rhythm: Record, mark: Record, timing: Record) -> None:
    """Fill in what does not depend on the beat's shape. Unknown ratios stay at zero."""
    timing.experience = math.log(1 + min(rhythm.beats, 64))
    timing.certainty = min(mark.certainty, 10.0)
    rhythm.next_run_length, rhythm.next_before_run = rhythm.run_length, rhythm.before_run
    if mark.follows_gap:
        return
    interval = math.log(clip(mark.time - rhythm.last_time, 0.1, LONGEST_INTERVAL_SECONDS))
    timing.has_interval, timing.interval = 1.0, interval
    count = rhythm.count
    if not count:
        return
    for back in range(RECENT_INTERVALS):
        timing.over_earlier[back] = _over(interval, _earlier(rhythm, back + 1))
    timing.over_short_median = _over(interval, quantile(rhythm.short[1], count, 0.5))
    timing.over_medium_median = _over(interval, quantile(rhythm.medium[1], count, 0.5))
    timing.over_long_median = _over(interval, quantile(rhythm.long[1], count, 0.5))
    timing.over_medium_low = _over(interval, quantile(rhythm.medium[1], count, 0.15))
    timing.over_medium_high = _over(interval, quantile(rhythm.medium[1], count, 0.85))
    timing.over_long_high = _over(interval, quantile(rhythm.long[1], count, 0.9))
    timing.over_sinus = _over(interval, rhythm.sinus)
    timing.sinus_age = math.log(1 + rhythm.sinus_age)
    _describe_irregularity(rhythm, timing)
    _follow_run(rhythm, timing)


@helper
def _describe_irregularity(rhythm: Record, timing: Record) -> None:
    calm = usual = wild = 4 * STEP_FLOOR
    if rhythm.step_count >= 3:
        calm = quantile(rhythm.steps[1], rhythm.step_count, 0.25) + STEP_FLOOR
        usual = quantile(rhythm.steps[1], rhythm.step_count, 0.5) + STEP_FLOOR
        wild = quantile(rhythm.steps[1], rhythm.step_count, 0.8) + STEP_FLOOR
    timing.calm_step = math.log(calm)
    timing.usual_step = math.log(usual)
    timing.wild_step = math.log(wild)
    timing.surprise = math.asinh(timing.over_short_median / usual)
    timing.step_surprise = math.asinh(timing.over_earlier[0] / usual)
    timing.recent_step = math.sqrt(rhythm.recent_step)
    timing.second_step = rhythm.second_step
    timing.third_step = rhythm.third_step


@helper
def is_on_time(timing: Record) -> bool:
    return bool(timing.has_interval and timing.over_medium_high > -0.15 and not timing.run_length)


@helper
def _follow_sinus(rhythm: Record, interval: float) -> None:
    """Track the sinus interval. It ignores early beats, for longer the earlier they are."""
    error = interval - rhythm.sinus
    if abs(error) < 0.1 + 0.005 * rhythm.sinus_age:
        rhythm.sinus += 0.3 * error
        rhythm.sinus_age = 0
    else:
        rhythm.sinus += 0.1 * clip(error, 0.0, 0.3)
        rhythm.sinus_age += 1


@helper
def _follow_run(rhythm: Record, timing: Record) -> None:
    """Track a run of early beats from its sudden onset, for as long as it lasts."""
    step = timing.over_earlier[0]
    if rhythm.run_length:
        recovered = timing.interval > rhythm.before_run - RUN_STEP / 2
        if rhythm.run_length >= SHORT:
            # One long interval in a sustained run is only a blocked or missed beat.
            ended = recovered and _earlier(rhythm, 1) > rhythm.before_run - RUN_STEP
            ended |= rhythm.run_length >= MEDIUM and quantile(rhythm.short[1], SHORT, 0.5) > SLOW
        else:
            ended = recovered or step > 2 * RUN_STEP
        rhythm.next_run_length = 0 if ended else rhythm.run_length + 1
    elif rhythm.count >= SHORT and step < -RUN_STEP and timing.over_medium_high < -RUN_STEP:
        rhythm.next_run_length = 1
        rhythm.next_before_run = timing.interval - max(step, timing.over_medium_high)
    if rhythm.next_run_length:
        timing.run_length = math.log(1 + min(rhythm.next_run_length, 100))
        timing.run_onset = _over(timing.interval, rhythm.next_before_run)
        timing.sustained = timing.run_onset * min(rhythm.next_run_length / SHORT, 1.0)


@helper
def learn_interval(rhythm: Record, mark: Record, timing: Record) -> None:
    """Finish `timing` now that the beat's shape is known, and add the beat to the rhythm."""
    timing.last_oddity, timing.second_last_oddity = rhythm.oddities[0], rhythm.oddities[1]
    rhythm.oddities[1], rhythm.oddities[0] = rhythm.oddities[0], timing.oddity
    rhythm.run_length, rhythm.before_run = rhythm.next_run_length, rhythm.next_before_run
    rhythm.last_time = mark.time
    rhythm.beats += 1
    if not timing.has_interval:
        return
    interval = timing.interval
    if not rhythm.count:
        rhythm.sinus = rhythm.last_typical = interval
    if rhythm.count and max(timing.oddity, timing.last_oddity) < ODD:
        step = abs(_over(interval, rhythm.last_typical))
        slide(rhythm.steps[0], rhythm.steps[1], rhythm.step_count, step)
        rhythm.step_count += 1
        rhythm.last_typical = interval
        rhythm.recent_step += 0.2 * (min(step, 0.25) - rhythm.recent_step)
        _follow_sinus(rhythm, interval)
    # Bigeminy and trigeminy repeat every second and third beat. Fibrillation never does.
    rhythm.second_step += 0.1 * (math.sqrt(abs(timing.over_earlier[1])) - rhythm.second_step)
    rhythm.third_step += 0.1 * (math.sqrt(abs(timing.over_earlier[2])) - rhythm.third_step)
    slide(rhythm.short[0], rhythm.short[1], rhythm.count, interval)
    slide(rhythm.medium[0], rhythm.medium[1], rhythm.count, interval)
    slide(rhythm.long[0], rhythm.long[1], rhythm.count, interval)
    rhythm.count += 1
