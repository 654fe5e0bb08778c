"""A result as a picture: how the transport time is spread, and how it went over the run."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from streamecg.bench.results import PARTS, Result

_TIME_BINS = 60
_SHARES = {0.0: "0", 0.5: "p50", 0.9: "p90", 0.99: "p99", 0.999: "p99.9", 0.9999: "p99.99"}


def draw(result: Result, title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    figure.suptitle(f"{title}: {result.beats} beats, {result.lost} lost", parse_math=False)
    spread, course = figure.subplots(1, 2, sharey=True)
    transport = 1000 * result.transport

    # Each step to the right is ten times rarer, which gives the tail the room that it deserves.
    rarity = np.geomspace(1, max(len(transport), 2), 200)
    spread.plot(rarity, np.quantile(transport, 1 - 1 / rarity), "k", lw=2.5, label="overall")
    for name, part in zip(PARTS, 1000 * np.diff(result.times, axis=1).T, strict=True):
        spread.plot(rarity, np.nanquantile(part, 1 - 1 / rarity), lw=1.2, label=name)
    spread.set(xscale="log", yscale="log", xlabel="percentile", ylabel="transport time (ms)")
    shown = [share for share in _SHARES if 1 / (1 - share) <= rarity[-1]]
    spread.set_xticks([1 / (1 - share) for share in shown], [_SHARES[share] for share in shown])
    spread.set_xticks([], minor=True)
    spread.set_ylim(bottom=0.05)
    spread.yaxis.set_major_formatter(FormatStrFormatter("%g"))

    order = np.argsort(result.times[:, 0])
    bins = np.array_split(order, min(_TIME_BINS, max(len(order) // 5, 1)))
    moments = [result.times[rows, 0].mean() for rows in bins]
    for name, reduce, style in (("worst", np.max, "k:"), ("median", np.median, "k-")):
        course.plot(moments, [reduce(transport[rows]) for rows in bins], style, label=name)
    course.set(xlabel="seconds into the run")
    course.legend(frameon=False)
    figure.legend(
        *spread.get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
    )
    for axes in (spread, course):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
