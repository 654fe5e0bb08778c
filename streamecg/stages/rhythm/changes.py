"""Changes of rhythm and alarms, as the kernel hands them out."""

import numpy as np

from streamecg.alarm_limits import ALARMS
from streamecg.numerics.jit import Record, helper
from streamecg.utils.arrays import Array

#: A notice is about one of the alarms or about the rhythm.
PAUSE, SLOW, FAST, VENTRICULAR_RUN, TACHYCARDIA, FIBRILLATION, RHYTHM = range(len(ALARMS) + 1)
#: A pattern's number is its period.
RHYTHMS = ("N", "AF", "bigeminy", "trigeminy", "SVT", "VT", "VF")
#: With one mark an alarm can change at most three times, and the rhythm seven.
MOST_A_MARK = 3 * len(ALARMS) + 7

NOTICE = np.dtype([("mark", "i8"), ("subject", "i8"), ("value", "i8"), ("sample", "i8")])
BOARD = np.dtype(
    [
        ("values", "i8", RHYTHM + 1),
        ("samples", "i8", RHYTHM + 1),
        ("mark", "i8"),  # the one being handled
        ("used", "i8"),  # notices written in this call
    ]
)


@helper
def post(board: Record, notices: Array, subject: int, value: int, sample: int) -> None:
    """Write a notice if this is a change. It is never dated before the subject's last."""
    if value != board.values[subject]:
        board.values[subject], board.samples[subject] = value, max(sample, board.samples[subject])
        notice = notices[board.used]
        notice.mark, notice.subject = board.mark, subject
        notice.value, notice.sample = value, board.samples[subject]
        board.used += 1
