"""`streamecg bench`"""

import json
import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from streamecg.bench import runner
from streamecg.bench.results import Result
from streamecg.bench.scenario import Scenario, read_scenario
from streamecg.cli import console, options
from streamecg.errors import StreamEcgError
from streamecg.numerics.jit import announce_compiling
from streamecg.protocol.sockets import Security
from streamecg.utils.tables import decimals, table_row
from streamecg.utils.types import JsonObject

OVER_BUDGET = 1
_PICTURES = (".png", ".svg", ".pdf")


def _parse_budget(entries: list[str]) -> dict[str, float]:
    budget = {}
    for entry in entries:
        if not (found := re.fullmatch(r"(?:(p50|p95|p99|worst)=)?(\d+\.?\d*)(?:ms)?", entry)):
            raise StreamEcgError(f"--budget is milliseconds, such as 5 or p50=1.5, not {entry!r}")
        budget[found[1] or "p99"] = float(found[2])
    return budget


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES or not path.parent.is_dir():
        raise StreamEcgError(
            f"{path}: --plot is a {', '.join(_PICTURES)} file in an existing folder"
        )


def _table(summary: JsonObject) -> Iterator[str]:
    counts = (f"{name} {summary[name]}" for name in ("streams", "beats", "lost", "unexpected"))
    yield ", ".join(counts) + "\n"
    yield table_row("milliseconds", summary["signal_ms"], 22)
    rows = {"signal time": summary["signal_ms"], "transport time": summary["transport_ms"]}
    rows |= {f"  {name}": figures for name, figures in summary["stages_ms"].items()}
    yield from (table_row(name, map(decimals, own.values()), 22) for name, own in rows.items())


def bench(
    scenario: Annotated[Path, typer.Argument(help="A TOML file; there are some in replay/.")],
    address: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:PORT", help="A running `serve`.  [default: start one]"),
    ] = None,
    streams: Annotated[int | None, typer.Option(metavar="N", help="Instead of the file's.")] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="Instead of the file's.")
    ] = None,
    no_store: Annotated[bool, typer.Option("--no-store", help="Start it with no store.")] = False,
    budget: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[p50|p95|p99|worst=]MS",
            help="Exit 1 if the transport time (p99 unless named) is longer. Repeatable.",
        ),
    ] = None,
    search: Annotated[
        bool, typer.Option("--search", help="Find the most streams that hold the budget.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the results.")] = None,
    as_json: options.Json = False,
    model: options.ModelName = "default",
    workers: options.Workers = 1,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
) -> None:
    limits = _parse_budget(budget or [])
    if search and not limits:
        raise StreamEcgError("--search needs a --budget")
    if plot:
        _check_plot(plot)
        from streamecg.bench.plot import draw  # needs the extra `plot`
    given: JsonObject = {
        "streams": streams,
        "seconds": seconds,
        "store": False if no_store else None,
    }
    chosen = replace(read_scenario(scenario), **{k: v for k, v in given.items() if v is not None})
    security = Security.for_client(key, server_key, insecure) if address else Security()
    announce_compiling()

    def run(trial: Scenario) -> Result:
        with nullcontext(address) if address else runner.own_pipeline(trial, model, workers) as at:
            return runner.measure(trial, model, at, security)

    result = runner.search(chosen, run, limits) if search else run(chosen)
    summary = result.summary() | {"budget_ms": limits, "held": result.holds(limits)}
    print(json.dumps(summary) if as_json else "\n".join(_table(summary)))
    if plot and len(result.times):
        draw(result, scenario.stem, plot)
    if not summary["held"]:
        console.report(
            "beats were lost or changed" if result.lost or result.unexpected else "over budget"
        )
        raise typer.Exit(OVER_BUDGET)
