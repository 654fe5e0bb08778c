"""A recording's summary as one row of a cohort's table."""

from collections.abc import Iterator

from streamecg.analysis.report.summary_fields import Summary
from streamecg.analysis.summary import doubt_of_signal
from streamecg.events import LABELS, NOT_SINUS
from streamecg.utils.types import JsonObject

#: Above these percentages a recording should be looked at. The label S is the least reliable.
_UNUSABLE, _UNCLASSIFIED, _BURDENS = 10, 5, {"V": 10, "S": 5}
_RHYTHMS = ("VF", "VT", "SVT", *NOT_SINUS)
_ALARMS = {"pause": "a long pause", "ventricular_run": "a ventricular run", "long_qt": "a long QT"}
_INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "st_mv")
_HRV = ("mean_nn", "sdnn", "rmssd", "pnn50")
FIGURES = (
    *("duration_s", "usable_s", "beats", *LABELS, "mean_bpm", "min_bpm", "max_bpm"),
    *(f"{label}_{name}" for label in _BURDENS for name in ("percent", "pairs", "runs")),
    *("pauses", "longest_pause_s", "AF_percent", *(f"{name}_s" for name in _RHYTHMS)),
    *(*_INTERVALS, *_HRV, "model", "version"),
)


def _reasons_to_check(found: Summary) -> Iterator[str]:
    counts = found["counts"] | {"Q": found["counts"]["Q"] - found["beats_in_vf"]}
    if doubt := doubt_of_signal(counts, found["rate"]["mean_bpm"]):
        yield doubt
    elif (unclassified := 100 * counts["Q"] / found["beats"]) > _UNCLASSIFIED:
        yield f"{unclassified:.0f}% of the beats are Q"
    seconds = found["duration_s"]  # this is rounded, so a few samples may last 0 s
    if seconds and (unusable := 100 * (1 - found["usable_s"] / seconds)) > _UNUSABLE:
        yield f"{unusable:.0f}% of the time is unusable"
    yield from (name for name in _RHYTHMS if found["rhythms"][name]["count"])
    yield from (words for name, words in _ALARMS.items() if found["alarms"][name]["count"])
    for label, limit in _BURDENS.items():
        if (burden := found["ectopy"][label]["burden_percent"] or 0) > limit:
            yield f"{burden:.0f}% of the beats are {label}"


def cohort_row(found: Summary) -> JsonObject:
    """Return the `FIGURES`, and under `check` why a person should look at the recording."""
    pauses, rhythms = found["pauses"], found["rhythms"]
    cells: JsonObject = {**found, **found["counts"], **found["rate"]}
    cells |= {**found["intervals"], **found["hrv"], "AF_percent": rhythms["AF"]["burden_percent"]}
    cells |= {"pauses": pauses["count"], "longest_pause_s": pauses["longest_s"]}
    cells |= {f"{name}_s": totals["total_s"] for name, totals in rhythms.items()}
    for label, own in found["ectopy"].items():
        cells[f"{label}_percent"] = own["burden_percent"]
        cells |= {f"{label}_pairs": own["pairs"], f"{label}_runs": own["runs"]}
    return {"check": ", ".join(_reasons_to_check(found))} | {name: cells[name] for name in FIGURES}
