"""Measures a recording's length and gaps, in one pass."""

from typing import NamedTuple

import numpy as np

from streamecg.io.recording import Recording

_GAPS_LISTED = 10


class Gaps(NamedTuple):
    samples: int
    #: Samples at which every lead is missing, and the stretches that they form.
    missing: int
    gaps: int
    #: The first few gaps, as their first sample and the first one after.
    first_gaps: list[tuple[int, int]]


def find_gaps(recording: Recording) -> Gaps:
    samples = missing = edge_count = 0
    edges: list[int] = []
    for block in recording.blocks():
        absent = ~np.isfinite(block).any(axis=1)
        changes = samples + np.flatnonzero(np.diff(absent, prepend=bool(edge_count % 2)))
        edges += changes[: 2 * _GAPS_LISTED - len(edges)].tolist()
        edge_count += len(changes)
        missing += int(absent.sum())
        samples += len(block)
    first_gaps = list(zip(edges[::2], [*edges[1::2], samples], strict=False))
    return Gaps(samples, missing, (edge_count + 1) // 2, first_gaps)
