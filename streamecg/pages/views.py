"""Turns a recording into the JSON that the page draws. Positions are sample numbers."""

import math
from bisect import bisect_left
from dataclasses import asdict

import numpy as np

from streamecg.analysis import beat_templates
from streamecg.analysis.drawing.colours import episode_colour
from streamecg.analysis.drawing.thinning import thinned
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.recording_waves import waves_between
from streamecg.events import EXPERIMENTAL_RHYTHMS, WAVE_MARKS
from streamecg.stages.waves.output import REASONS
from streamecg.stages.waves.settings import PERIOD_SECONDS
from streamecg.utils.spans import union
from streamecg.utils.types import Array, JsonObject

MAX_TRACE_SECONDS = 40
_FASTEST_HZ = 520
_TACHOGRAM_SECONDS = 180
_SEARCHED_RHYTHMS = ("AF", "AFL", "AVB2", "AVB3", "IVR", "SVT", "VT", "VF")


def rounded_leads(frames: Array) -> list[list[float | None]]:
    """Return one list for each lead, rounded to four digits, with None for a missing sample."""
    size = float(np.nanmax(np.abs(frames), initial=0)) or 1
    rounded = np.round(frames, 3 - min(math.floor(math.log10(size)), 0))
    return [[None if math.isnan(value) else value for value in lead] for lead in rounded.T.tolist()]


def _leads(frames: Array | None, fs: float) -> list[list[float | None]] | None:
    return None if frames is None else rounded_leads(thinned(frames, _step(fs)))


def _step(fs: float) -> int:
    return math.ceil(fs / _FASTEST_HZ)


def _intervals(recording: AnalyzedRecording, sample: int) -> JsonObject | None:
    """The PR, QRS, QT and ST measured over the period around `sample`, or else the one before."""
    periods = recording.measured
    after = bisect_left(periods, sample, key=lambda period: period.sample)
    reach = 1.2 * PERIOD_SECONDS * recording.fs
    near = [*periods[after : after + 1], *periods[max(after - 1, 0) : after]]
    found = next((period for period in near if abs(period.sample - sample) < reach), None)
    return asdict(found) | {"explanation": REASONS.get(found.reason or "")} if found else None


def _waves(recording: AnalyzedRecording, start: int, stop: int) -> JsonObject:
    shown = waves_between(recording, start, stop)
    rows = ([None if math.isnan(at) else at for at in row] for row in shown.marks.tolist())
    return {
        "waves": [dict(zip(WAVE_MARKS, row, strict=True)) for row in rows],
        "blockedP": shown.blocked_p.tolist(),
    }


def _references(recording: AnalyzedRecording, start: int, stop: int) -> list[JsonObject] | None:
    if not (beats := recording.timeline.references):
        return None
    first, end = (bisect_left(beats, at, key=lambda beat: beat.sample) for at in (start, stop))
    return list(map(asdict, beats[first:end]))


def episodes(recording: AnalyzedRecording, start: int, stop: int) -> list[JsonObject]:
    return [
        {"type": e.type, "name": e.name, "start": e.start, "end": e.end}
        | {
            "colour": episode_colour(e.type, e.name),
            "isExperimental": e.name in EXPERIMENTAL_RHYTHMS,
        }
        for e in recording.timeline.episodes
        if e.start < stop and (e.end is None or e.end > start)
    ]


def trace(
    recording: AnalyzedRecording, stop: int | None, seconds: float, with_waves: bool = False
) -> JsonObject:
    """The stretch up to `stop`, or up to the latest sample."""
    step, length = _step(recording.fs), round(min(seconds, MAX_TRACE_SECONDS) * recording.fs)
    stop = recording.end if stop is None else min(stop, recording.end)
    # The thinning must group the same samples each time, or the line would shimmer.
    start = stop - length - (stop - length) % (2 * step if step > 1 else 1)
    timeline = recording.timeline
    beats = ((timeline.beat(i), i in timeline.manual) for i in timeline.between(start, stop))
    middle = (start + stop) // 2
    return {
        "fs": recording.fs,
        # The time of day of sample 0, as the sender's clock around this stretch implies it.
        "utc": recording.utc and float(recording.utc(middle)) - middle / recording.fs,
        "isLocal": recording.start_is_local,
        "late": [span for span in timeline.late_spans if span[0] < stop and span[1] > start],
        "lateSeconds": sum(last - first for first, last in timeline.late_spans) / recording.fs,
        "first": recording.first,
        "end": recording.end,
        "calibrated": recording.millivolts is not None,
        "leadNames": recording.lead_names,
        "start": start,
        "step": step,
        "leads": _leads(recording.trace(start, stop), recording.fs),
        "beats": [
            {"number": b.number, "sample": b.sample, "label": b.label, "kind": b.kind}
            | {"rr": b.rr, "manual": manual}
            for b, manual in beats
        ],
        "references": _references(recording, start, stop),
        "intervals": _intervals(recording, middle),
        **(_waves(recording, start, stop) if with_waves else {}),
        "episodes": episodes(recording, start, stop),
    }


def surroundings(recording: AnalyzedRecording, sample: int) -> JsonObject:
    """The RR intervals and the beat templates around a sample."""
    length = round(_TACHOGRAM_SECONDS * recording.fs)
    start = max(min(sample + length // 2, recording.end) - length, recording.first)
    beats = map(recording.timeline.beat, recording.timeline.between(start, start + length))
    return {
        "start": start,
        "stop": start + length,
        "intervals": [[beat.sample, beat.rr, beat.label] for beat in beats if beat.rr],
        "templates": [
            {"label": label, "beats": count, "leads": _leads(waveform, recording.fs)}
            for label, count, waveform in beat_templates.templates_near(recording, sample)
        ],
    }


def explanation(recording: AnalyzedRecording, index: int) -> JsonObject:
    facts = beat_templates.explain(recording, index)
    return facts | {name: _leads(facts[name], recording.fs) for name in ("waveform", "dominant")}


def find(
    recording: AnalyzedRecording, what: str, sample: int, backwards: bool
) -> dict[str, int] | None:
    """Find the next beat labelled `what`, the next "alarm" or arrhythmia, or "late" stretch."""
    timeline = recording.timeline
    if what == "alarm":
        starts = (
            e.start for e in timeline.episodes if e.type == "alarm" or e.name in _SEARCHED_RHYTHMS
        )
        places = [{"sample": start} for start in sorted(starts)]
    elif what == "late":
        places = [{"sample": start} for start, _ in union(timeline.late_spans)]
    else:
        indices = np.flatnonzero(timeline.labels == what)
        pairs = zip(timeline.samples[indices].tolist(), indices.tolist(), strict=True)
        places = [{"sample": at, "number": timeline.number(index)} for at, index in pairs]
    if backwards:
        return next((p for p in reversed(places) if recording.first <= p["sample"] < sample), None)
    return next((p for p in places if p["sample"] > max(sample, recording.first - 1)), None)
