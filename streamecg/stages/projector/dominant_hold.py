"""Keeps the patient's normal beat as the dominant (reference) template in a ventricular rhythm.

By frequency alone, a few minutes of VT would become the new normal.
"""

import math

import numpy as np

from streamecg.numerics.jit import Struct, helper
from streamecg.stages.features import NOVEL
from streamecg.stages.projector.timing import RUN_STEP, SLOW
from streamecg.utils.types import Array

#: The dominant beat is worth keeping once it has been seen this often.
_ESTABLISHED = 6.0
#: The template is held once a run of other shapes counts this many. A normal beat takes a few off.
_MIN_RUN, _MAX_COUNTED, _COST_OF_A_NORMAL_BEAT = 4, 10, 3
#: A slow, wide rhythm that lasts for more beats than this is taken for pacing or a new block.
_MAX_SLOW_RUN = 600
_WIDER = 0.15
#: In a run of this many beats, an interval this much longer than the last one hides a missed beat.
_SUSTAINED, _DOUBLED = 30, math.log(1.7)
#: A wide shape that was the normal one for this many beats is the patient's own pacing or block.
_FAMILIAR = 12

HOLD = np.dtype(
    [
        ("run", "i4"),
        ("length", "i4"),  # of the run, with no limit
        ("was_sudden", "i4"),
        ("is_held", "i4"),
    ]
)


@helper
def track_novel_beats(
    hold: Struct, history: Struct, templates: Array, row: Struct, fibrillating: bool
) -> None:
    """Count a run of novel beats in one lead, and decide whether to hold the dominant template."""
    timing, morphology = row.timing, row.morphology
    if morphology.qrs_dissimilarity < NOVEL:
        hold.run = max(hold.run - _COST_OF_A_NORMAL_BEAT, 0)
    else:
        hold.run = min(hold.run + 1, _MAX_COUNTED)
    hold.length = hold.length + 1 if hold.run else 0
    if hold.length <= _MIN_RUN:
        early = timing.over_short_median < -RUN_STEP
        hold.was_sudden = early or (hold.was_sudden and hold.length > 1)
    has_lost_beat = hold.length > _SUSTAINED and timing.over_earlier[0] > _DOUBLED
    interval = timing.interval - (timing.over_earlier[0] if has_lost_beat else 0.0)
    is_fast = hold.was_sudden and interval < SLOW + RUN_STEP
    wide = morphology.relative_width > _WIDER and hold.length < _MAX_SLOW_RUN
    wide = wide and templates[history.last_template].slow_beats < _FAMILIAR
    hold.is_held = (
        hold.run >= _MIN_RUN
        and templates[history.dominant].count >= _ESTABLISHED
        and morphology.qrs_dissimilarity >= NOVEL
        and (is_fast or wide or fibrillating)
    )
    row.context.novel_run = math.log(1 + min(hold.length, 100))
    row.context.is_held, row.context.was_sudden = hold.is_held, hold.was_sudden
