"""The table by the hour."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamecg.analysis.report.clock import HOUR, Clock
from streamecg.analysis.report.findings import Findings

#: A recording of up to an hour is divided more finely.
_SHORT_PERIOD = 300
#: A last period shorter than this goes with the one before.
_MIN_SECONDS = 10


class Period(NamedTuple):
    """`ectopy` has the beats, pairs and runs of each label. `af` is a share of the usable time."""

    start: int
    usable_seconds: float
    beats: int
    rates: tuple[float | None, float | None, float | None]
    ectopy: dict[str, tuple[int, int, int]]
    pauses: int
    af: float | None


def period(findings: Findings, start: int, end: int) -> Period:
    """Sum up a period. A pair, a run or a pause counts where it begins."""
    beats, usable = findings.between(start, end), findings.usable_seconds(start, end)
    rates = findings.rates[beats]
    rates = rates[~np.isnan(rates)].tolist()
    return Period(
        start,
        usable,
        beats.stop - beats.start,
        (min(rates, default=None), findings.mean_rate(start, end), max(rates, default=None)),
        {
            label: (
                findings.count(label, start, end),
                sum(start <= pair.start < end for pair in own.pairs),
                sum(start <= run.start < end for run in own.runs),
            )
            for label, own in findings.ectopy.items()
        },
        sum(start <= pause.start < end for pause in findings.pauses),
        findings.seconds_in("AF", start, end) / usable if usable else None,
    )


def period_seconds(findings: Findings) -> int:
    return HOUR if findings.seconds > HOUR else _SHORT_PERIOD


def periods(findings: Findings, clock: Clock) -> list[Period]:
    latest = findings.end - _MIN_SECONDS * findings.fs
    inner = [mark for mark in clock.marks(period_seconds(findings)) if mark < latest]
    return [period(findings, *edges) for edges in pairwise([findings.first, *inner, findings.end])]
