"""Turns arrival times into latencies, split into signal time and transport time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streamecg.bench.load import Received
from streamecg.bench.script import Script
from streamecg.utils.types import Array, JsonObject

PERCENTILES = {"p50": 50, "p95": 95, "p99": 99, "worst": 100}
#: The steps from a packet being due, through the pipeline's stamps, to the subscriber.
PARTS = ("to the hub", "in the hub", "segmenter", "projector", "classifier", "to the subscriber")


def percentiles_ms(seconds: Array) -> dict[str, float | None]:
    seconds = seconds[np.isfinite(seconds)]
    return {
        name: round(1000 * float(np.percentile(seconds, share)), 3) if len(seconds) else None
        for name, share in PERCENTILES.items()
    }


@dataclass(frozen=True)
class Result:
    streams: int
    beats: int
    lost: int
    unexpected: int
    delays: Array
    #: For each timed beat: when its deciding packet was due, and then the end of each of `PARTS`.
    times: Array
    #: See `UsageMeter.summary`.
    usage: JsonObject = field(default_factory=dict)

    @property
    def transport(self) -> Array:
        return np.asarray(self.times[:, -1] - self.times[:, 0])

    def summary(self) -> JsonObject:
        parts = np.diff(self.times, axis=1).T
        return {
            "streams": self.streams,
            "beats": self.beats,
            "lost": self.lost,
            "unexpected": self.unexpected,
            "signal_ms": percentiles_ms(self.delays),
            "transport_ms": percentiles_ms(self.transport),
            "stages_ms": dict(zip(PARTS, map(percentiles_ms, parts), strict=True)),
            **self.usage,
        }

    def holds(self, budget: dict[str, float]) -> bool:
        reached = percentiles_ms(self.transport)
        within = all((reached[name] or np.inf) <= limit for name, limit in budget.items())
        return within and not self.lost and not self.unexpected


def match_beats(scripts: Sequence[Script], received: Received) -> Result:
    order = np.argsort(received.streams, kind="stable")
    own_rows = np.split(order, np.searchsorted(received.streams[order], range(1, len(scripts))))
    found, delays, times = 0, [], []
    for script, rows in zip(scripts, own_rows, strict=True):
        _, wanted, got = np.intersect1d(script.beats, received.samples[rows], return_indices=True)
        found += len(wanted)
        timed = np.isfinite(script.decided[wanted])
        delays.append(script.delays[wanted[timed]])
        times.append(np.column_stack([script.decided[wanted], received.times[rows[got]]])[timed])
    beats = sum(len(script.beats) for script in scripts)
    extra = len(received.samples) - found
    return Result(
        len(scripts), beats, beats - found, extra, np.concatenate(delays), np.concatenate(times)
    )
