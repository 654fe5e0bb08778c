"""`streamecg hrv`"""

import json
import logging
import math
import re
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, NamedTuple

from streamecg.analysis.hrv import nn_series
from streamecg.analysis.hrv_files import read_series
from streamecg.analysis.time_range import ELAPSED_LIMIT, TimeRange
from streamecg.cli import analyzed_source, options
from streamecg.cli.event_text import known_figures
from streamecg.cli.options import argument, option
from streamecg.errors import StreamEcgError
from streamecg.io.beat_tables import NoSignalError
from streamecg.io.destination import check_destination
from streamecg.utils.atomic import atomic_csv
from streamecg.utils.dates import elapsed
from streamecg.utils.tables import decimals, table_row
from streamecg.utils.types import JsonObject
from streamecg.utils.version import made_by
from streamecg.variability.measures import by_window, measure
from streamecg.variability.screening import screened
from streamecg.variability.series import NnSeries
from streamecg.variability.settings import Bands, bands_with, check_window

_NN_HEADER = "number,time,nn_ms"
_COLUMNS = {
    "count": ("NN", 0),
    "rejected": ("rejected", 0),
    "mean_nn": ("mean ms", 0),
    "sdnn": ("SDNN", 1),
    "rmssd": ("RMSSD", 1),
    "pnn50": ("pNN50", 1),
    "sd1": ("SD1", 1),
    "sd2": ("SD2", 1),
    "sd1_sd2": ("SD1/SD2", 2),
    "lf_hf": ("LF/HF", 2),
}
#: These figures are shown only for the whole recording, and only if it has them.
_OF_THE_WHOLE = (
    {"sdann": "SDANN {:.1f} ms", "sdnn_index": "SDNN index {:.1f} ms"},
    {band: f"{band.upper()} {{:.0f}} ms²" for band in ("ulf", "vlf", "lf", "hf")},
    {"lf_nu": "LF {:.1f} n.u.", "hf_nu": "HF {:.1f} n.u."},
)
_BAND = re.compile(r"(\w+)=([\d.]+)[-:,]([\d.]+)")
_log = logging.getLogger(__name__)


class _Source(NamedTuple):
    name: str
    series: NnSeries
    start: float
    end: float
    model_name: str | None = None
    #: Gives a beat's number from its index.
    number: Callable[[int], int] = int


def _parse_bands(texts: list[str]) -> Bands:
    changes = {}
    for text in texts:
        try:
            name, low, high = found.groups() if (found := _BAND.fullmatch(text)) else ()
            changes[name] = float(low), float(high)
        except ValueError:
            raise StreamEcgError(f"--band is such as hf=0.24-1.04, not {text!r:.40}") from None
    return bands_with(changes)


def _of_intervals(path: Path, fs: float | None, times: TimeRange | None) -> _Source:
    (series, length), (start, end) = read_series(path, fs), times or (0, math.inf)
    if any(ELAPSED_LIMIT <= time < math.inf for time in (start, end)):
        raise StreamEcgError(f"{path}: give --from and --to in seconds from its start")
    if (start := max(start, 0.0)) >= (end := min(end, length)):
        raise StreamEcgError(f"{path}: it has no beats between --from and --to")
    _log.info("%s: read as intervals between beats, over %s", path, elapsed(length))
    return _Source(path.stem, series.between(start, end), start, end)


def _row(title: str, window: JsonObject) -> str:
    cells = (decimals(window[name], n) for name, (_, n) in _COLUMNS.items())
    return table_row(title, cells, 10, 9)


def _print_table(windows: list[JsonObject], whole: JsonObject) -> None:
    print(table_row("from", [title for title, _ in _COLUMNS.values()], 10, 9))
    for each in windows if len(windows) > 1 else ():
        print(_row(elapsed(each["start"]), each))
    print(_row("whole", whole))
    for forms in _OF_THE_WHOLE:
        if known := known_figures(whole, forms):
            print(f"  {', '.join(known)}")


def _write_series(path: Path, source: _Source) -> None:
    with atomic_csv(path) as writer:
        writer.writerow(_NN_HEADER.split(","))
        for time, milliseconds, index, _ in zip(*screened(source.series), strict=True):
            writer.writerow([source.number(index), f"{time:.4f}", f"{milliseconds:.3f}"])


def hrv(
    source: Annotated[
        str, argument("SOURCE", "An ECG file, a record, a store, or a file of intervals or beats.")
    ],
    window: Annotated[float, option("--window SECONDS", "The length of each window.")] = 300,
    nn: Annotated[Path | None, option("--nn FILE", "Write the NN intervals here, as CSV.")] = None,
    stream: analyzed_source.Stream = None,
    number: analyzed_source.RecordingNumber = None,
    labels: analyzed_source.Labels = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    as_json: options.Json = False,
    begin: analyzed_source.From = None,
    until: analyzed_source.To = None,
    band: Annotated[
        list[str] | None,
        option(
            "--band NAME=LOW-HIGH", "Set ulf, vlf, lf or hf in Hz, as hf=0.24-1.04. Repeatable."
        ),
    ] = None,
) -> None:
    check_window(window)
    bands, times = _parse_bands(band or []), analyzed_source.parse_range(begin, until)
    if nn:
        check_destination(nn, _NN_HEADER.encode(), "a list of NN intervals")
        if nn.resolve() == Path(source).resolve():
            raise StreamEcgError(f"{nn}: it is the source, and will not be replaced")
    try:
        with analyzed_source.open_analyzed(
            source, stream, leads, fs, model, labels, number, times
        ) as own:
            start, end = own.first / own.fs, own.end / own.fs
            series = nn_series(own.timeline).between(start, end)
            found = _Source(own.name, series, start, end, own.model_name, own.timeline.number)
    except NoSignalError:
        if labels:
            raise StreamEcgError(f"{source}: it has no ECG, which --labels needs") from None
        found = _of_intervals(Path(source), fs, times)
    windows = [asdict(w) for w in by_window(found.series, found.end, window, found.start, bands)]
    whole = asdict(measure(found.series, found.start, found.end, bands=bands))
    if nn:
        _write_series(nn, found)
    if as_json:
        result = {"stream": found.name, "whole": whole, "windows": windows, "bands": bands}
        print(json.dumps(result | made_by(found.model_name)))
    else:
        _print_table(windows, whole)
