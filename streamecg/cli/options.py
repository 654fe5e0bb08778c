"""Arguments and options that several commands share."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from streamecg.alarm_limits import ALARMS, AlarmLimits
from streamecg.datasets.record_lists import expand_record_sets
from streamecg.errors import StreamEcgError
from streamecg.protocol import DEFAULT_ADDRESS


def _with_sets_expanded(sources: list[str]) -> list[str]:
    return expand_record_sets(sources)


Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE...",
        help="An ECG file, a PhysioNet record such as mitdb/208, a set such as ds2, "
        "or - for standard input.",
        callback=_with_sets_expanded,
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
Listen = Annotated[
    str | None,
    typer.Option("--listen", metavar="tcp://HOST:PORT", help=f"[default: {DEFAULT_ADDRESS}]"),
]
Store = Annotated[Path, typer.Option("--store", metavar="FILE", help="The store.")]
Retention = Annotated[
    float | None,
    typer.Option(
        "--retention", metavar="HOURS", min=0, help="Delete what is older.  [default: keep all]"
    ),
]
Idle = Annotated[
    float, typer.Option("--idle", metavar="SECONDS", min=0, help="Flush a stream silent this long.")
]
MaxStreams = Annotated[int, typer.Option("--max-streams", metavar="N", min=1, help="Refuse more.")]
Allow = Annotated[
    Path | None,
    typer.Option("--allow", metavar="DIR", help="The .key files of the allowed clients."),
]
Metrics = Annotated[
    int | None,
    typer.Option(
        "--metrics",
        metavar="PORT",
        min=0,
        max=65535,
        help="Serve /metrics and /health on loopback.",
    ),
]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log lines of JSON.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="Seeds every random choice.")]
Web = Annotated[
    str | None,
    typer.Option("--web", metavar="[HOST:]PORT", help="Serve the page for a browser here."),
]
Alarms = Annotated[
    list[str] | None,
    typer.Option(
        "--alarm",
        metavar="NAME=LIMIT|off",
        help="Repeatable.  [default: pause=3 slow=40 fast=150 ventricular_run=3 "
        "ventricular_tachycardia=0 ventricular_fibrillation=0]",
    ),
]


def parse_alarms(entries: list[str] | None, defaults: AlarmLimits | None = None) -> AlarmLimits:
    limits: dict[str, float | None] = {}
    for entry in (part for each in entries or () for part in each.split(",")):
        name, _, limit = (part.strip() for part in entry.lower().partition("="))
        name = name.replace("-", "_")
        try:
            if name not in ALARMS:
                raise ValueError
            limits[name] = None if limit == "off" else float(limit)
        except ValueError as error:
            raise StreamEcgError(
                f"--alarm is NAME=LIMIT or NAME=off, for one of {', '.join(ALARMS)}; not {entry!r}"
            ) from error
    return replace(defaults or AlarmLimits(), **limits)


def parse_speed(speed: str) -> float:
    try:
        factor = math.inf if speed.lower() == "max" else float(speed.lower().removesuffix("x"))
    except ValueError:
        factor = math.nan
    if not factor > 0:
        raise StreamEcgError(f"--speed must be a positive number or max, not {speed!r}")
    return factor


def in_seconds(hours: float | None) -> float | None:
    return None if hours is None else 3600 * hours
