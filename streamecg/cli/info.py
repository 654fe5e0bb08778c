"""`streamecg info`"""

import json
from collections.abc import Callable, Iterable

import typer

from streamecg.cli import console, options
from streamecg.cli.event_text import time_of_day
from streamecg.cli.model_info import is_model, model_facts, model_lines
from streamecg.datasets.sources import SourceBatch
from streamecg.io.gaps import find_gaps
from streamecg.io.recording import Recording
from streamecg.utils.dates import precise_elapsed
from streamecg.utils.types import JsonObject
from streamecg.utils.version import made_by


def _facts(recording: Recording) -> JsonObject:
    found, fs = find_gaps(recording), recording.fs
    return {
        "source": recording.source,
        "format": recording.contents.format,
        "fs": fs,
        "start": recording.start,
        "start_is_local": recording.start_is_local,
        "channels": [
            {"name": channel.name, "unit": channel.unit, "used": index in recording.chosen}
            for index, channel in enumerate(recording.contents.channels)
        ],
        "why_used": recording.why_chosen,
        "samples": found.samples,
        "seconds": found.samples / fs,
        "gaps": found.gaps,
        "missing_seconds": found.missing / fs,
        "first_gaps": [[start / fs, end / fs] for start, end in found.first_gaps],
    }


def _lines(facts: JsonObject) -> list[str]:
    def channels(used: bool) -> str:
        return ", ".join(
            f"{index} {channel['name'] or '(no name)'}"
            + (f" [{channel['unit']}]" if channel["unit"] else "")
            for index, channel in enumerate(facts["channels"])
            if channel["used"] == used
        )

    gaps = f"{facts['gaps']}, {facts['missing_seconds']:.3f} s in all" if facts["gaps"] else "none"
    start = facts["start"] is not None and time_of_day(facts["start"], facts["start_is_local"])
    return [
        facts["source"],
        f"  format    {facts['format']}",
        f"  rate      {facts['fs']:g} Hz",
        f"  leads     {channels(used=True)}",
        f"  not used  {channels(used=False) or 'none'}",
        *([f"  start     {start}"] if start else []),
        f"  length    {precise_elapsed(facts['seconds'])} ({facts['samples']} samples)",
        f"  gaps      {gaps}",
        *(" " * 12 + " to ".join(map(precise_elapsed, gap)) for gap in facts["first_gaps"]),
        *([f"  chosen    {facts['why_used']}"] if channels(used=False) else []),
    ]


def info(
    sources: options.Sources,
    leads: options.Leads = None,
    fs: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    def show(facts: JsonObject, as_lines: Callable[[JsonObject], Iterable[str]]) -> None:
        print(json.dumps(facts) if as_json else "\n".join(map(console.printable, as_lines(facts))))

    models = [source for source in sources if is_model(source)]
    for source in models:
        show(model_facts(source), model_lines)
    batch = SourceBatch([source for source in sources if source not in models], leads, fs)
    for recording in batch:
        with batch.reporting_errors():
            show(_facts(recording) | made_by(None), _lines)
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)
