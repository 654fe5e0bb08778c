"""`streamecg report`"""

import json
import logging
from pathlib import Path
from typing import Annotated

import typer

from streamecg.analysis.report.clock import find_time_zone
from streamecg.analysis.report.findings import Findings
from streamecg.analysis.report.page import check_report_path, write_report
from streamecg.analysis.report.summary import summary
from streamecg.cli import analyzed_source, options
from streamecg.cli.options import option
from streamecg.errors import StreamEcgError

_log = logging.getLogger(__name__)


def report(
    context: typer.Context,
    source: analyzed_source.Source,
    out: Annotated[Path, option("--out FILE", "The HTML file to write.")] = Path("report.html"),
    stream: analyzed_source.Stream = None,
    number: analyzed_source.RecordingNumber = None,
    labels: analyzed_source.Labels = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    time_zone: Annotated[
        str | None, option("--time-zone NAME", "Give times in this zone, such as Europe/Berlin.")
    ] = None,
    start: analyzed_source.From = None,
    end: analyzed_source.To = None,
    as_json: Annotated[
        bool, option("--json", "Print the summary as JSON. A page is written only with --out.")
    ] = False,
) -> None:
    is_out_given = getattr(context.get_parameter_source("out"), "name", "") != "DEFAULT"
    writes_page = is_out_given or not as_json
    if writes_page:
        check_report_path(out)
    zone = find_time_zone(time_zone)
    times = analyzed_source.parse_range(start, end, zone)
    with analyzed_source.open_analyzed(
        source, stream, leads, fs, model, labels, number, times
    ) as recording:
        if zone and recording.start_is_local:
            if times != analyzed_source.parse_range(start, end):
                raise StreamEcgError(f"{source} states no time zone, so leave --time-zone out")
            _log.warning("%s states no time zone, so its times stay as they were written", source)
        if as_json:
            print(json.dumps(summary(Findings(recording))))
        if writes_page:
            write_report(recording, out, zone)
            _log.info("wrote %s", out)
