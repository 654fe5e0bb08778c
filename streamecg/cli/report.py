"""`streamecg report`"""

import logging
from pathlib import Path
from typing import Annotated

from streamecg.analysis.report.page import render
from streamecg.cli import analyzed_source, options
from streamecg.cli.options import option
from streamecg.io.destination import check_destination
from streamecg.utils.atomic import atomic_write

_log = logging.getLogger(__name__)


def report(
    source: analyzed_source.Source,
    out: Annotated[Path, option("--out FILE", "The HTML file to write.")] = Path("report.html"),
    stream: analyzed_source.Stream = None,
    number: analyzed_source.RecordingNumber = None,
    labels: analyzed_source.Labels = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
) -> None:
    check_destination(out, b'name="generator" content="streamecg', "a report")
    with analyzed_source.open_analyzed(
        source, stream, leads, fs, model, labels, number
    ) as recording:
        page = render(recording)
    with atomic_write(out) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    _log.info("wrote %s", out)
