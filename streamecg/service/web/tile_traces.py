"""The newest samples of the tiles that a browser has on its screen."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from streamecg.analysis.drawing.thinning import thinned
from streamecg.inputs import MAX_SAMPLE, millivolts_in
from streamecg.pages.views import rounded_leads
from streamecg.service.engine.chunks import frames_of
from streamecg.service.store.journal import Tail
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamRow
from streamecg.utils.types import JsonObject

_SECONDS, _FASTEST_HZ = 8, 260


def tile_traces(
    store: StoreReader, rows: Sequence[StreamRow], wanted: Mapping[int, int]
) -> dict[int, JsonObject]:
    """Each stream's first lead, unfiltered, from the sample in `wanted` or for the last seconds."""
    tails = store.tails({r.id: Tail(wanted[r.id], round(_SECONDS * r.request.fs)) for r in rows})
    traces = {}
    for row in rows:
        if not (chunks := tails[row.id]):
            continue
        step, scale = math.ceil(row.request.fs / _FASTEST_HZ), millivolts_in(row.request.unit)
        lead = frames_of(chunks, row.request.leads)[:, :1]
        # Thinning takes groups of `2 * step` samples. An unfinished group goes in the next answer.
        lead = lead[: len(lead) - len(lead) % (2 * step)]
        known = np.where(abs(lead) < MAX_SAMPLE, lead, np.nan)
        (values,) = rounded_leads(thinned(known, step) * (scale or 1))
        traces[row.id] = {
            "fs": row.request.fs,
            "start": chunks[0].start,
            "step": step,
            "calibrated": scale is not None,
            "values": values,
        }
    return traces
