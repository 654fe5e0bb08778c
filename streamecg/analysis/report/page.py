"""Puts the report together."""

import shlex
from collections.abc import Iterator
from datetime import tzinfo
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from streamecg.analysis.recording import DISPLAY_HZ, AnalyzedRecording
from streamecg.analysis.report import figures, periods, wording
from streamecg.analysis.report.clock import Clock
from streamecg.analysis.report.findings import PAUSE_SECONDS, Findings, Stretch
from streamecg.errors import StreamEcgError
from streamecg.io.destination import check_destination
from streamecg.utils.atomic import atomic_write

_LETHAL = {"VF": "ventricular fibrillation", "VT": "ventricular tachycardia"}
_OTHER_RHYTHMS = {
    "SVT": "supraventricular tachycardia",
    "AF": "atrial fibrillation",
    "bigeminy": "ventricular bigeminy",
    "trigeminy": "ventricular trigeminy",
}


def _longest_episodes(findings: Findings, titles: dict[str, str]) -> Iterator[tuple[str, Stretch]]:
    for name, title in titles.items():
        if episodes := findings.episodes(name):
            yield title, max(episodes, key=lambda episode: episode.end - episode.start)


def _examples(findings: Findings) -> Iterator[tuple[str, int | None]]:
    """Yield a title and a sample number for each example strip."""
    fs = findings.recording.fs

    def of_run(run: Stretch) -> int:
        return min((run.start + run.end) // 2, run.start + round(2 * fs))

    for title, longest in _longest_episodes(findings, _LETHAL):
        yield f"Onset of the longest {title}", of_run(longest)
    yield "Typical rhythm", findings.typical("N")
    for fastest, title in ((False, "Slowest"), (True, "Fastest")):
        if extreme := findings.extreme(fastest):
            yield f"{title} rate, {extreme.rate:.0f} bpm", extreme.start
    for pause in findings.pauses[:1]:
        yield (
            f"Longest pause, {(pause.end - pause.start) / fs:.1f} s",
            (pause.start + pause.end) // 2,
        )
    for title, longest in _longest_episodes(findings, _OTHER_RHYTHMS):
        yield f"Within the longest {title}", (longest.start + longest.end) // 2
    for label, title in (("V", "ventricular"), ("S", "supraventricular")):
        for run in findings.ectopy[label].runs[:1]:
            yield f"Longest {title} run, {run.beats} beats at {run.rate:.0f} bpm", of_run(run)
        yield "A PVC" if label == "V" else f"A {title} beat", findings.typical(label)


def render(recording: AnalyzedRecording, zone: tzinfo | None = None) -> str:
    findings, clock = Findings(recording), Clock(recording, zone)
    environment = Environment(
        loader=PackageLoader("streamecg.analysis.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "at": clock.at,
        "lasting": lambda stretch: wording.duration((stretch.end - stretch.start) / recording.fs),
        "date": wording.date,
        "duration": wording.duration,
        "number": wording.number,
        "of": wording.share,
    }
    environment.filters.update(filters)
    examples = [(title, place) for title, place in _examples(findings) if place is not None]
    return environment.get_template("report.html").render(
        recording=recording,
        found=findings,
        lethal=_LETHAL,
        other_rhythms=_OTHER_RHYTHMS,
        whole=periods.period(findings, recording.first, recording.end),
        periods=periods.periods(findings, clock),
        period_seconds=periods.period_seconds(findings),
        clock=clock,
        trend=figures.trend(findings, clock),
        poincare=figures.poincare(findings),
        strips=[(title, figures.strip(findings, place)) for title, place in examples],
        figures=figures,
        pause_seconds=PAUSE_SECONDS,
        display_hz=DISPLAY_HZ,
        version=version("streamecg"),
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
