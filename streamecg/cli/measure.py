"""`streamecg measure`"""

import json
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from streamecg.analysis.waves import check_period, delineate, every_period, overall
from streamecg.cli import console, options
from streamecg.cli.compiling import compile_kernels
from streamecg.cli.options import option
from streamecg.datasets.sources import SourceBatch
from streamecg.events import INTERVALS, Intervals
from streamecg.inputs import millivolts_in
from streamecg.io.recording import Recording
from streamecg.models import Model, load_model
from streamecg.stages.waves.output import REASONS
from streamecg.stages.waves.settings import DEFAULT_QTC, PERIOD_SECONDS, WaveSettings, check_qtc
from streamecg.utils.dates import elapsed
from streamecg.utils.tables import decimals, table_row
from streamecg.utils.types import JsonObject
from streamecg.utils.version import made_by

_TITLES = dict(zip(INTERVALS, ("Rate", "PR", "QRS", "QT", "QTc", "ST"), strict=True))
#: Without `--window`, a trend uses the shortest row length that keeps it within `_MAX_ROWS`.
_MAX_ROWS, _ROW_SECONDS = 48, (30, 60, 300, 600, 1800, 3600, 3 * 3600, 24 * 3600)


def _figures(period: Intervals) -> JsonObject:
    return {name: getattr(period, name) for name in (*INTERVALS, "reason")}


def _trend(periods: Sequence[Intervals], seconds: float, window: float | None) -> list[JsonObject]:
    """Each row has the medians of as many periods as keep the trend short."""
    fitting = (row for row in _ROW_SECONDS if len(periods) * seconds <= _MAX_ROWS * row)
    step = 1 if window else round(next(fitting, _ROW_SECONDS[-1]) / seconds)
    return [
        {"time": first * seconds, **_figures(overall(periods[first : first + step]))}
        for first in range(0, len(periods), step)
    ]


def _measured(recording: Recording, model: Model, qtc: str, window: float | None) -> JsonObject:
    seconds = window or PERIOD_SECONDS
    settings = WaveSettings(millivolts_in(recording.unit), qtc, period_seconds=seconds)
    found = delineate(model, recording.blocks(), recording.fs, len(recording.leads), settings)
    periods = every_period(found, seconds)
    return {
        "stream": recording.name,
        **_figures(overall(periods)),
        "qtc": qtc,
        "st_lead": recording.leads[0].name,
        "seconds": round(found.length / recording.fs, 3),
        "trend": _trend(periods, seconds, window),
        **made_by(model.name),
    }


def _cell(name: str, value: float | None) -> str:
    if name == "st_mv" and value is not None:
        return f"{round(value, 2) + 0.0:+.2f}"
    return decimals(value, 0)


def _lines(result: JsonObject) -> Iterator[str]:
    yield f"{console.printable(result['stream'])}, {elapsed(result['seconds'])}"
    units = dict.fromkeys(INTERVALS, "ms") | {"bpm": "bpm"}
    units["qtc_ms"] += f" ({result['qtc'].capitalize()})"
    units["st_mv"] = f"mV in {console.printable(result['st_lead'] or 'the first lead')}"
    for name, title in _TITLES.items():
        unit = "" if result[name] is None else f" {units[name]}"
        yield f"  {table_row(title, [_cell(name, result[name])], 5, 6)}{unit}"
    if result["reason"]:
        yield f"  {REASONS[result['reason']]}"
    if result["qrs_ms"] is not None and result["st_mv"] is None:
        yield "  The ST level needs a clear first lead, and one known unit for all leads."
    if len(result["trend"]) > 1:
        yield ""
        yield f"  {table_row('from', _TITLES.values(), 9, 7)}"
        for row in result["trend"]:
            cells = (_cell(name, row[name]) for name in INTERVALS)
            reason = (row["reason"] or "").replace("_", " ")
            yield f"  {table_row(elapsed(row['time']), cells, 9, 7)}  {reason}".rstrip()


def measure(
    sources: options.Sources,
    window: Annotated[
        float | None, option("--window SECONDS", "Measure a median beat for each such stretch.")
    ] = None,
    qtc: options.Qtc = DEFAULT_QTC,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    check_qtc(qtc)
    check_period(window)
    loaded, batch = load_model(model), SourceBatch(sources, leads, fs)
    for number, recording in enumerate(batch):
        compile_kernels()
        with batch.reporting_errors():
            result = _measured(recording, loaded, qtc, window)
            lines = [json.dumps(result)] if as_json else [*[""] * bool(number), *_lines(result)]
            print("\n".join(lines), flush=True)
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)
