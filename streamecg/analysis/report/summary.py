"""The report's figures as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from operator import itemgetter
from typing import Any

from streamecg.alarm_limits import ALARMS
from streamecg.analysis.report import summary_fields as fields
from streamecg.analysis.report.findings import Findings, Stretch
from streamecg.analysis.waves import overall
from streamecg.events import LABELS
from streamecg.stages.rhythm.changes import RHYTHMS
from streamecg.utils.types import JsonObject
from streamecg.utils.version import VERSION

_ABNORMAL_RHYTHMS = [name for name in RHYTHMS if name != "N"]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(float(value), 1)


def _ratio(part: float, whole: float, digits: int = 3) -> float | None:
    return round(part / whole, digits) if whole else None


def _time(findings: Findings, sample: int) -> float:
    return round(findings.recording.time_of(sample), 3)


def _duration(findings: Findings, stretch: Stretch) -> float:
    return round((stretch.end - stretch.start) / findings.fs, 3)


def _alarms(findings: Findings, name: str) -> list[Stretch]:
    if name == "pause":  # `findings.episodes` would add the pauses too short for the alarm
        return [Stretch(start, end) for start, end in findings.spans(name).tolist()]
    return findings.episodes(name)


def _totals(findings: Findings, episodes: list[Stretch]) -> fields.Totals:
    durations = [_duration(findings, episode) for episode in episodes]
    return {
        "count": len(episodes),
        "total_s": round(sum(durations, 0.0), 3),
        "longest_s": max(durations, default=None),
    }


def _rates(findings: Findings) -> fields.Rates:
    lowest, highest = (next(findings.by_rate(fastest), None) for fastest in (False, True))
    return {
        "mean_bpm": _rounded(findings.mean_rate(findings.first, findings.end)),
        "min_bpm": _rounded(lowest.rate) if lowest else None,
        "min_time": _time(findings, lowest.start) if lowest else None,
        "max_bpm": _rounded(highest.rate) if highest else None,
        "max_time": _time(findings, highest.start) if highest else None,
    }


def _ectopy(findings: Findings, label: str, usable: float) -> fields.EctopyTotals:
    own = findings.ectopy[label]
    return {
        "burden_percent": _ratio(100 * own.beats, len(findings.samples)),
        "per_hour": _ratio(3600 * own.beats, usable, 1),
        "singles": own.singles,
        "pairs": len(own.pairs),
        "runs": len(own.runs),
        "longest_run": max((run.beats for run in own.runs), default=None),
        "fastest_run_bpm": _rounded(max((run.rate or 0 for run in own.runs), default=None)),
    }


def _rhythm(findings: Findings, name: str, usable: float) -> fields.RhythmTotals:
    burden = _ratio(100 * findings.seconds_in(name, findings.first, findings.end), usable)
    return {**_totals(findings, findings.episodes(name)), "burden_percent": burden}


def _named_by(kind: type, values: JsonObject) -> Any:
    """Pick the values that the TypedDict `kind` has fields for, in its order."""
    return {name: values[name] for name in kind.__annotations__}


def _each_episode(findings: Findings) -> Iterator[tuple[Any, str, Stretch]]:
    kinds = {"rhythm": _ABNORMAL_RHYTHMS, "pause": ["pause"], "run": ["V run", "S run"]}
    for kind, names in kinds.items():
        yield from ((kind, name, own) for name in names for own in findings.episodes(name))
    yield from (("alarm", name, own) for name in ALARMS for own in _alarms(findings, name))
    yield from (("quality", reason, own) for own, reason in findings.faults())


def _heading(findings: Findings) -> fields.Heading:
    recording, is_empty = findings.recording, findings.first == findings.end
    return {
        "stream": recording.name,
        "recordings": list(recording.numbers),
        "version": VERSION,
        "model": recording.model_name,
        "clock": recording.clock_name,
        "start": None if is_empty else _time(findings, findings.first),
        "end": None if is_empty else _time(findings, findings.end),
    }


def _listed(findings: Findings) -> list[fields.ListedEpisode]:
    listed: list[fields.ListedEpisode] = [
        {
            "type": kind,
            "name": name,
            "start": _time(findings, stretch.start),
            "end": _time(findings, stretch.end),
            "duration_s": _duration(findings, stretch),
            "bpm": _rounded(stretch.rate),
        }
        for kind, name, stretch in _each_episode(findings)
    ]
    return sorted(listed, key=itemgetter("start"))


def episodes(findings: Findings) -> fields.Episodes:
    return {**_heading(findings), "episodes": _listed(findings)}


def summary(findings: Findings) -> fields.Summary:
    whole = findings.first, findings.end
    usable = findings.usable_seconds(*whole)
    medians = asdict(overall(findings.recording.measured)) | {"qtc": findings.recording.qtc}
    return {
        **_heading(findings),
        "duration_s": round(findings.seconds, 3),
        "usable_s": round(usable, 3),
        "beats": len(findings.samples),
        "counts": {label: findings.count(label, *whole) for label in LABELS},
        "beats_in_vf": findings.beats_in_vf,
        "rate": _rates(findings),
        "ectopy": {label: _ectopy(findings, label, usable) for label in findings.ectopy},
        "pauses": _totals(findings, findings.pauses),
        "rhythms": {name: _rhythm(findings, name, usable) for name in _ABNORMAL_RHYTHMS},
        "alarms": {name: _totals(findings, _alarms(findings, name)) for name in ALARMS},
        "intervals": _named_by(fields.MedianIntervals, medians),
        "hrv": _named_by(fields.Variability, asdict(findings.hrv)),
        "episodes": _listed(findings),
    }
