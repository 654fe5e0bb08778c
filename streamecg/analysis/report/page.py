"""Puts the report together."""

import shlex
from datetime import tzinfo
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from streamecg.analysis.drawing.colours import STYLE_SHEET
from streamecg.analysis.recording import DISPLAY_HZ, AnalyzedRecording
from streamecg.analysis.report import figures, periods, strips, wording
from streamecg.analysis.report.contents import Contents
from streamecg.analysis.report.episode_lists import RATE_ALARMS
from streamecg.analysis.report.intervals import intervals
from streamecg.analysis.report.key_findings import absent_findings
from streamecg.errors import StreamEcgError
from streamecg.io.destination import check_destination
from streamecg.utils.atomic import atomic_write
from streamecg.utils.version import VERSION


def _css_string(text: str) -> str:
    """Escape every character, so that a recording's name cannot break out of the string."""
    return "".join(f"\\{ord(character):06x}" for character in text)


def render(recording: AnalyzedRecording, zone: tzinfo | None = None) -> str:
    contents = Contents(recording, zone)
    findings, clock, confidence = contents.findings, contents.clock, contents.confidence
    rates = [
        (name, stretch, confidence.of_rate(stretch, is_slow=name == "slowest"))
        for name in ("slowest", "fastest")
        if (stretch := next(findings.by_rate(name == "fastest"), None))
    ]
    environment = Environment(
        loader=FileSystemLoader([Path(__file__).parent, STYLE_SHEET.parent]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "at": clock.at,
        "lasting": lambda stretch: wording.duration((stretch.end - stretch.start) / recording.fs),
        "anchor": lambda name: name.replace(" ", "-"),
        "counted": wording.counted,
        "css_string": _css_string,
        "date": wording.date,
        "duration": wording.duration,
        "number": wording.number,
        "of": wording.share,
    }
    environment.filters.update(filters)
    return environment.get_template("report.html").render(
        recording=recording,
        found=findings,
        clock=clock,
        key_findings=contents.key_findings,
        absent=list(absent_findings(findings, contents.lists)),
        rates=rates,
        whole=periods.period(findings, recording.first, recording.end),
        periods=periods.periods(findings, clock),
        period_seconds=periods.period_seconds(findings),
        trend=figures.trend(findings, clock),
        intervals=intervals(findings, clock),
        poincare=figures.poincare(findings),
        entries=contents.gallery,
        full_trace=strips.whole(findings, confidence.beats) if contents.is_short else None,
        lists=contents.lists,
        rate_alarms=RATE_ALARMS,
        figures=figures,
        display_hz=DISPLAY_HZ,
        version=VERSION,
    )


def check_report_path(path: Path) -> None:
    if path.suffix.lower() == ".pdf":
        page = path.with_suffix(".html")
        raise StreamEcgError(
            f"the report is an HTML page; write {page} and print it to PDF in a browser, or with: "
            f"chromium --headless --no-pdf-header-footer --print-to-pdf={shlex.quote(str(path))} "
            + shlex.quote(str(page))
        )
    check_destination(path, b'name="generator" content="streamecg', "a report")


def write_report(recording: AnalyzedRecording, path: Path, zone: tzinfo | None = None) -> None:
    check_report_path(path)
    page = render(recording, zone)
    with atomic_write(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
