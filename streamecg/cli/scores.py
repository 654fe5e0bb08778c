"""A summary of scores as tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from streamecg.cli.console import printable

_MEASURES = ("qrs", "v", "s")
_FIELDS = ("se", "ppv")


def _row(name: str, cells: list[str]) -> str:
    return f"{printable(name):<14}" + "".join(f"{cell:>8}" for cell in cells)


def _figures(name: str, figures: Mapping[str, Any]) -> str:
    values = [figures[measure][field] for measure in _MEASURES for field in _FIELDS]
    beats = [str(figures[measure]["tp"] + figures[measure]["fn"]) for measure in _MEASURES]
    return _row(name, ["-" if value is None else f"{value:.2f}" for value in values] + beats)


def _table(summary: Mapping[str, Any]) -> Iterator[str]:
    names = [f"{measure.upper()} {field}" for measure in _MEASURES for field in ("Se", "P+")]
    yield _row(f"from {summary['from']:g} s", [*names, "beats", "V", "S"])
    for record in summary["records"]:
        yield _figures(record["record"], record)
    yield _figures("gross", summary["gross"])
    if len(summary["records"]) > 1:
        intervals = [summary["intervals"][m][field] for m in _MEASURES for field in _FIELDS]
        for end, name in enumerate(("  95% from", "  95% to")):
            yield _row(name, [f"{ends[end]:.2f}" if ends else "-" for ends in intervals])
    if "first_labels" in summary:
        yield _figures("first labels", summary["first_labels"])


def _confusion(cells: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    yield "Reference down, test across; O is no beat"
    yield _row("", [label.lower() for label in cells])
    for label, row in cells.items():
        yield _row(label, [str(count) for count in row.values()])


def _notes(summary: Mapping[str, Any]) -> Iterator[str]:
    for label, calls in summary["false_calls_an_hour"].items():
        if calls["records"]:
            yield (
                f"False {label.upper()} an hour, in the {calls['records']} records with almost "
                f"none: mean {calls['mean']}, median {calls['median']}"
            )
    if "delay_ms" in summary:
        yield "Delay after the R peak: p50 {p50} ms, p95 {p95} ms, worst {max} ms".format(
            **summary["delay_ms"]
        )
        yield ""
        yield _row("Calibration", ["beats", "stated", "right"])
        for band in summary["calibration"]:
            yield _row("", [str(band["beats"]), f"{band['stated']:.3f}", f"{band['right']:.3f}"])


def as_tables(summary: Mapping[str, Any]) -> str:
    parts = (_table(summary), _confusion(summary["gross"]["confusion"]), _notes(summary))
    return "\n\n".join(filter(None, ("\n".join(part) for part in parts)))
