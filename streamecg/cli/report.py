"""`streamecg report`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import cases, options
from streamecg.cli.destinations import check_destination
from streamecg.utils.atomic import replacing

_log = logging.getLogger(__name__)


def report(
    source: cases.Source,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "report.html"
    ),
    stream: cases.Stream = None,
    labels: cases.Labels = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
) -> None:
    """Write a Holter-style report, as one page that prints well."""
    check_destination(out, b'name="generator" content="streamecg', "a report")
    from streamecg.cases.opening import Request
    from streamecg.report.page import render

    with cases.labelled_case(Request(source, stream, leads, fs, model), labels) as case:
        page = render(case)
    with replacing(out) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    _log.info("wrote %s", out)
