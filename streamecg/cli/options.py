"""Arguments and options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from streamecg.errors import StreamEcgError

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
Speed = Annotated[
    str, typer.Option("--speed", metavar="1|N|max", help="How many times faster than real time.")
]
Address = Annotated[
    str, typer.Option("--address", metavar="tcp://HOST:PORT", help="Where `serve` listens.")
]
Key = Annotated[
    Path | None, typer.Option("--key", metavar="FILE", help="This end's .key_secret, for CURVE.")
]
ServerKey = Annotated[
    Path | None, typer.Option("--server-key", metavar="FILE", help="The server's public .key.")
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Go beyond loopback with no keys and no encryption.")
]
Timeout = Annotated[
    float,
    typer.Option(
        "--timeout", metavar="SECONDS", min=0, help="Give up on a server silent this long."
    ),
]
Workers = Annotated[
    int,
    typer.Option("--workers", metavar="N", min=1, max=64, help="Sets of stages, for more cores."),
]


def parse_speed(speed: str) -> float:
    try:
        factor = math.inf if speed.lower() == "max" else float(speed.lower().removesuffix("x"))
    except ValueError:
        factor = math.nan
    if not factor > 0:
        raise StreamEcgError(f"--speed must be a positive number or max, not {speed!r}")
    return factor
