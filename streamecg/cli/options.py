"""Arguments and options that several commands share."""

from typing import Annotated

import typer

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE...",
        help="An ECG file, a PhysioNet record such as mitdb/208, or - for standard input.",
        show_default=False,
    ),
]
ModelName = Annotated[
    str, typer.Option("--model", metavar="NAME|PATH", help="A shipped model, or a model file.")
]
Leads = Annotated[
    str | None,
    typer.Option(
        "--leads",
        metavar="0,1|MLII",
        help="The channels to use, by index or name.  [default: every ECG lead]",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option("--fs", metavar="HZ", help="The sampling rate, for a file that has none."),
]
JsonLines = Annotated[bool, typer.Option("--jsonl", help="Print each event as a line of JSON.")]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
