"""The segmenter's state. Lengths and positions are in grid samples unless they say otherwise."""

import numpy as np

from streamecg.numerics.network import SCRATCH

#: A position is judged when this many later samples have arrived (344 ms).
LOOKAHEAD = 44
RING = 128
#: `position & WRAP` indexes a ring, for negative positions too.
WRAP = RING - 1
#: The envelope's last two seconds are summarised block by block.
BLOCK, BLOCKS = 8, 32
SECTIONS = 5
REMEMBERED_BEATS = 8
SHAPE = 32

LEAD = np.dtype(
    [
        # Filtering, at the source's rate.
        ("raw", "f8"),  # the last sample that was not missing
        ("offset", "f8"),
        ("missing_run", "i8"),
        ("memory", "f8", (SECTIONS, 2)),
        ("filtered", "f8", 4),  # newest last
        # Watching the raw signal.
        ("previous_raw", "f8"),
        ("low", "f8", 2),  # over this period and the one before
        ("high", "f8", 2),
        ("still_run", "i8"),
        ("rail_share", "f8"),
        ("adrift", "?"),  # since the last beat
        ("faults", "u1", RING),
        # On the grid.
        # These two rings are written twice over, so that any stretch of them is one slice.
        ("signal", "f4", 2 * RING),
        ("slope", "f4", 2 * RING),  # magnitude
        ("envelope", "f4", RING),
        ("block_energy", "f8", BLOCKS),
        ("block_mean", "f4", BLOCKS),
        ("block_peak", "f4", BLOCKS),
        ("energy_weight", "f8"),
        # The candidate being judged.
        ("centre", "f8"),
        ("height", "f8"),
        ("shape", "f4", SHAPE),
        ("likeness", "f8"),
        # The beats that this lead has seen.
        ("beats", "i8"),
        ("shapes", "f4", (REMEMBERED_BEATS, SHAPE)),
        ("heights", "f4", REMEMBERED_BEATS),
        ("ordered_heights", "f4", REMEMBERED_BEATS),
        ("baselines", "f8", REMEMBERED_BEATS),  # these four are of the raw signal
        ("ordered_baselines", "f8", REMEMBERED_BEATS),
        ("sizes", "f8", REMEMBERED_BEATS),
        ("ordered_sizes", "f8", REMEMBERED_BEATS),
        ("usual_shape", "f4", SHAPE),
        ("consistency", "f8"),
        ("polarity", "f8"),
    ],
    align=True,
)

STREAM = np.dtype(
    [
        ("fs", "f8"),
        ("sections", "f8", (SECTIONS, 6)),
        ("filter_delay", "f8"),  # source samples
        ("received", "i8"),  # source samples, padding included
        ("padding", "i8"),  # source samples that `flush` made up
        ("first_real", "i8"),  # the first and last source samples of this run between flushes
        ("last_real", "i8"),
        ("now", "i8"),  # the next grid position to fill
        ("salience", "f4", RING),
        ("beats", "i8"),
        ("last_beat", "f8"),
        ("last_sample", "i8"),
        ("last_certainty", "f8"),
        ("peak_lead", "i8"),
        ("interval_count", "i8"),
        ("intervals", "f4", REMEMBERED_BEATS),
        ("ordered_intervals", "f4", REMEMBERED_BEATS),
        ("unbroken", "?"),  # there has been a beat, and no gap since
        ("fault", "u1"),
        ("noisy", "?"),
        ("doubt", "f8"),
        ("trust", "f8"),
        ("quiet_since", "i8"),
        ("questions_pauses", "?"),
        ("signs_of_beats", "f8"),
        ("logit", "f4", (1,)),
        ("scratch", *SCRATCH),
    ],
    align=True,
)
