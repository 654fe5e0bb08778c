"""`streamecg reproduce`"""

import json
from enum import StrEnum
from typing import Annotated

import typer

from streamecg.cli import console, options
from streamecg.datasets.record_lists import expand_record_sets
from streamecg.models.paper import PAPERS, paper_module
from streamecg.papers.comparison import Comparison

Paper = StrEnum("Paper", {name: name for name in PAPERS})  # type: ignore[misc]


def reproduce(
    method: Annotated[Paper, typer.Argument(help="The paper's method.", show_default=False)],
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...",
            help="For mlsvd-lssvm, records or sets such as incartdb in place of mitdb. "
            "For tensor-af, where the two-lead sinus minutes come from.",
        ),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    sources = expand_record_sets(records or [])
    comparison: Comparison = paper_module(method, "experiment").reproduce(sources, seed)
    lines = map(console.printable, comparison.as_lines())
    print(json.dumps(comparison.as_data()) if as_json else "\n".join(lines))
