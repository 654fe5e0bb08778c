"""A summary of scores as tables."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from streamecg.cli.console import printable
from streamecg.utils.tables import decimals, table_row
from streamecg.utils.types import JsonObject

_MEASURES = ("qrs", "v", "s")
_FIELDS = ("se", "ppv")
_NAMES = [f"{measure.upper()} {field}" for measure in _MEASURES for field in ("Se", "P+")]


def _row(name: str, cells: Iterable[object], width: int = 14, cell_width: int = 8) -> str:
    return table_row(printable(name), cells, width, cell_width)


def _percentages(figures: Mapping[str, float | None], *names: str) -> list[str]:
    return [decimals(figures[name]) for name in names]


def _se_and_ppv(figures: JsonObject) -> list[str]:
    return [cell for measure in _MEASURES for cell in _percentages(figures[measure], *_FIELDS)]


def _figures(name: str, figures: JsonObject) -> str:
    beats = [figures[measure]["tp"] + figures[measure]["fn"] for measure in _MEASURES]
    return _row(name, [*_se_and_ppv(figures), *beats])


def _table(summary: JsonObject) -> Iterator[str]:
    yield _row(f"from {summary['from']:g} s", [*_NAMES, "beats", "V", "S"])
    for record in summary["records"]:
        yield _figures(record["record"], record)
    yield _figures("gross", summary["gross"])
    if len(summary["records"]) > 1:
        intervals = [summary["intervals"][m][field] for m in _MEASURES for field in _FIELDS]
        for end, name in enumerate(("  95% from", "  95% to")):
            yield _row(name, [f"{ends[end]:.2f}" if ends else "-" for ends in intervals])
    if "first_labels" in summary:
        yield _figures("first labels", summary["first_labels"])


def _classes(*totals: JsonObject) -> Iterator[str]:
    """The figures of each class, for one scored set of beats or for several side by side."""
    yield _row("Class", ["beats", *["Se", "P+", "Sp", "F1"] * len(totals)])
    for label, first in totals[0]["classes"].items():
        own = (_percentages(each["classes"][label], *_FIELDS, "sp", "f1") for each in totals)
        yield _row(label, [first["tp"] + first["fn"], *chain.from_iterable(own)])


def side_by_side(summaries: Mapping[str, JsonObject]) -> str:
    """Several annotators' scores of the same records."""

    def titles(indent: int, columns: int) -> str:
        return _row("", map(printable, summaries), indent, 8 * columns)

    def row(name: str, figures: Iterable[JsonObject]) -> str:
        return _row(name, [cell for own in figures for cell in _se_and_ppv(own)])

    each = list(summaries.values())
    totals = [summary["gross"] for summary in each]
    by_record = zip(*(summary["records"] for summary in each), strict=True)
    lines = [titles(14, len(_NAMES)), _row(f"from {each[0]['from']:g} s", _NAMES * len(each))]
    lines += [*(row(own[0]["record"], own) for own in by_record), row("gross", totals)]
    return "\n".join([*lines, "", titles(22, 4), *_classes(*totals)])


def _confusion(cells: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    yield "Rows are the reference and columns are the test. O means no beat."
    yield _row("", [label.lower() for label in cells])
    for label, row in cells.items():
        yield _row(label, row.values())


def _notes(summary: JsonObject) -> Iterator[str]:
    for label, calls in summary["false_calls_an_hour"].items():
        if calls["records"]:
            yield (
                f"False {label.upper()} per hour in the {calls['records']} records with almost "
                f"none: mean {calls['mean']}, median {calls['median']}"
            )
    if delay := summary.get("delay_ms"):
        form = "Delay after the R peak: p50 {p50} ms, p95 {p95} ms, worst {max} ms"
        yield form.format(**delay)
        yield ""
        yield _row("Calibration", ["beats", "stated", "right"])
        for band in summary["calibration"]:
            yield _row("", [band["beats"], f"{band['stated']:.3f}", f"{band['right']:.3f}"])


def rhythm_table(summary: JsonObject) -> Iterator[str]:
    if not (rhythms := summary.get("rhythm")):
        return
    yield f"{'':<16}{'by episode':>32}{'by duration':>32}"
    yield _row("Rhythm, alarm", ["true", "Se", "P+", "false/h", "true s", "Se", "P+", "Sp"], 16)
    for name, figures in rhythms.items():
        episodes, duration = figures["episodes"], figures["duration"]
        cells = [episodes["reference"], *_percentages(episodes, "se", "ppv", "false_an_hour")]
        cells.append(f"{duration['reference_seconds']:.0f}")
        cells += _percentages(duration, "se", "ppv", "sp")
        yield _row(name, cells, 16)
    if onset := rhythms.get("AF", {}).get("onset"):
        form = "AF reported after its onset: median {median_s} s, of {episodes} episodes"
        yield form.format(**onset)
    if errors := summary.get("hrv_median_error"):
        yield (
            "Median HRV error in {windows} windows: SDNN {nn[sdnn]}%, RMSSD {nn[rmssd]}%; with no "
            "beat removed, {all_beats[sdnn]}% and {all_beats[rmssd]}%".format(**errors)
        )
        yield (
            "RMSSD off by over 15% and 5 ms: too high in {rmssd_overstated} windows, too low in "
            "{rmssd_understated}".format(**errors)
        )


def lethal_table(summary: JsonObject) -> Iterator[str]:
    if not (lethal := summary.get("lethal")):
        return
    yield f"{'':<16}{'by duration':>27}{'episodes from 10 s':>27}"
    yield _row("From 0 s", ["true s", "alarmed", "unusable", "true", "alarmed", "delay s"], 16, 9)
    for name, figures in lethal["rhythms"].items():
        if figures["seconds"]:
            cells = [f"{figures['seconds']:.0f}", *_percentages(figures, "under_alarm", "unusable")]
            if name != "other":
                cells += [str(figures["episodes"])]
                cells += _percentages(figures, "episodes_alarmed", "median_delay_s")
            yield _row(name, cells, 16, 9)
    yield (
        "Alarms outside any VF or VT: {ventricular_fibrillation} for fibrillation, "
        "{ventricular_tachycardia} for tachycardia".format(**lethal["false_alarms"])
    )


def bedside_table(summary: JsonObject) -> Iterator[str]:
    if not (bedside := summary.get("bedside_alarms")):
        return
    yield _row("2015 challenge", ["TP", "FN", "FP", "TN", "score"], 26)
    for kind, figures in bedside.items():
        counts = [figures[name] for name in ("tp", "fn", "fp", "tn")]
        yield _row(kind.replace("_", " "), counts + _percentages(figures, "score"), 26)


def as_tables(summary: JsonObject) -> str:
    parts = [lethal_table(summary), bedside_table(summary)]
    if has_beats(summary):
        gross = summary["gross"]
        beats = (
            _table(summary),
            _classes(gross),
            _confusion(gross["confusion"]),
            rhythm_table(summary),
        )
        parts = [*beats, *parts, _notes(summary)]
    return "\n\n".join(filter(None, ("\n".join(part) for part in parts)))


def has_beats(summary: JsonObject) -> bool:
    return "gross" in summary and any(summary["gross"]["qrs"][n] for n in ("tp", "fn", "fp"))


def has_lethal_rhythms(summary: JsonObject) -> bool:
    rhythms = summary.get("lethal", {}).get("rhythms", {})
    return any(figures["seconds"] for name, figures in rhythms.items() if name != "other")
