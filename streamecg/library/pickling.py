"""An analysed recording as plain data, so that it can be pickled with its samples."""

import weakref
from dataclasses import replace
from functools import partial
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
import zstandard

from streamecg.analysis.analyze import as_spilled, read_spilled
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.io.writers import UtcClock
from streamecg.models import load_model
from streamecg.models.estimator import Estimator

#: A clock is tabulated this many seconds beyond each end, since a report's strip may reach there.
_CLOCK_MARGIN = 3600


class PackedRecording(NamedTuple):
    """A recording that needs no file or store. Its samples are in `blocks` until it is unpacked."""

    recording: AnalyzedRecording
    blocks: list[bytes]


def _tabulated(clock: UtcClock | None, recording: AnalyzedRecording) -> UtcClock | None:
    """Replace a clock, which cannot be pickled, by a table of its times at the beats."""
    if clock is None:
        return None
    margin, ends = round(_CLOCK_MARGIN * recording.fs), np.array([recording.first, recording.end])
    samples = np.unique(np.r_[recording.timeline.samples, ends, ends - margin, ends + margin])
    return partial(np.interp, xp=samples, fp=clock(samples))


def pack(recording: AnalyzedRecording) -> PackedRecording:
    model, first, end = recording.model, recording.first, recording.end
    # The model is still needed only to mark waves. None means the default model, which also marks
    # the waves for a user's classifier.
    if model and (isinstance(model.labeller, Estimator) or model is load_model("default")):
        model = None
    plain = replace(
        recording,
        read=partial(read_spilled, None, len(recording.lead_names), first, end),
        utc=_tabulated(recording.utc, recording),
        server_time=_tabulated(recording.server_time, recording),
        model=model,
    )
    blocks = [zstandard.compress(as_spilled(block), 1) for block in recording.blocks(first, end)]
    return PackedRecording(plain, blocks)


def unpack(packed: PackedRecording) -> AnalyzedRecording:
    own, spill = packed.recording, TemporaryFile()  # noqa: SIM115  (it lives as long as the result)
    read = partial(read_spilled, spill, len(own.lead_names), own.first, own.end)
    weakref.finalize(recording := replace(own, read=read), spill.close)
    spill.writelines(map(zstandard.decompress, packed.blocks))
    spill.flush()
    return recording
