"""Events and their totals as text."""

import json
import logging
import sys
from collections.abc import Iterable, Mapping
from typing import IO, Any

from streamecg.analysis.summary import StreamSummary, doubt_of_signal
from streamecg.cli.console import printable
from streamecg.event_dicts import EventDict
from streamecg.events import NEW_LABELS
from streamecg.utils.dates import elapsed, precise_elapsed, utc_datetime

_INTERVALS = {
    "bpm": "{:.0f} bpm",
    "pr_ms": "PR {:.0f}",
    "qrs_ms": "QRS {:.0f}",
    "qt_ms": "QT {:.0f}",
    "qtc_ms": "QTc {:.0f}",
    "st_mv": "ST {:+.2f}",
}
_HRV = {
    "count": "{} NN",
    "rejected": "{} rejected",
    "sdnn": "SDNN {:.1f}",
    "rmssd": "RMSSD {:.1f}",
    "lf_hf": "LF/HF {:.2f}",
}
_WAVES = {
    "P": ("p_onset", "p_offset"),
    "QRS": ("qrs_onset", "qrs_offset"),
    "T": ("t_peak", "t_offset"),
}
_log = logging.getLogger(__name__)


def time_of_day(unix_seconds: float, is_local: bool = False) -> str:
    return f"{utc_datetime(unix_seconds):%Y-%m-%d %H:%M:%S} {'local time' if is_local else 'UTC'}"


def known_figures(figures: Mapping[str, Any], forms: Mapping[str, str]) -> list[str]:
    return [form.format(figures[n]) for n, form in forms.items() if figures.get(n) is not None]


def _hrv(event: Mapping[str, Any]) -> str:
    return "  ".join([f"hrv from {elapsed(event['start'])}", *known_figures(event, _HRV)])


def _intervals(event: Mapping[str, Any]) -> str:
    known = known_figures(event, _INTERVALS)
    return "  ".join(["intervals", *known, printable(event.get("reason") or "")]).rstrip()


def _waves(event: Mapping[str, Any]) -> str:
    spans = [f"{n} {event[a]}-{event[b]}" for n, (a, b) in _WAVES.items() if event.get(b)]
    return "  ".join([f"waves   {event['number']:>5}", *spans])


def _describe(event: EventDict) -> str:
    if describe := {"intervals": _intervals, "waves": _waves, "hrv": _hrv}.get(event["type"]):
        return describe(event)
    if event["type"] == "quality":
        return "signal usable" if event["usable"] else f"signal unusable: {event['reason']}"
    if event["type"] == "rhythm":
        return f"rhythm {event['rhythm']}"
    if event["type"] == "alarm":
        return f"alarm {event['alarm']} {'begins' if event['active'] else 'ends'}"
    if event["type"] == "stalled":
        return f"stall {'begins' if event['active'] else 'ends'}"
    if event["type"] == "reference":
        return f"reference      {event['label']}  symbol {printable(event['symbol'])}"
    if event["type"] not in ("beat", *NEW_LABELS):  # a blocked P, or a newer server's type
        return printable(str(event["type"]))
    labelled = f"{event['type']:<7} {event['number']:>5}  {event['label']}"
    labelled += f"  p {event['probability']:.2f}"
    labelled += f"  {printable(kind)}" if (kind := event.get("kind")) else ""
    labelled += "  manual" if event.get("manual") else ""
    return f"{labelled}  rr {event['rr']:.3f}" if event.get("rr") else labelled


def as_line(event: EventDict) -> str:
    line = f"{printable(event['stream'])}  {precise_elapsed(event['time'])}  {_describe(event)}"
    return f"{line}  late" if event.get("late") else line


def print_events(events: Iterable[EventDict], jsonl: bool, file: IO[str] | None = None) -> None:
    if lines := [json.dumps(event) if jsonl else as_line(event) for event in events]:
        file = file or sys.stdout
        file.write("\n".join(lines) + "\n")
        file.flush()


def summarise(stream: str, summary: StreamSummary, more: str = "") -> None:
    counts = ", ".join(f"{n} {label}" for label, n in summary.counts.items())
    rate = summary.mean_rate
    pace = f", {rate:.0f} bpm" if rate else ""
    _log.info("%s: %d beats (%s)%s%s", stream, summary.beats, counts, pace, more)
    if doubt := doubt_of_signal(summary.counts, rate):
        _log.warning("%s: %s", stream, doubt)
