"""The limits at which each alarm sounds."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from streamecg.errors import StreamEcgError

#: The segmenter reports no shorter silence, so no shorter pause could be reported while it lasts.
MIN_PAUSE_SECONDS = 1.5
_MINIMUMS = {
    "pause": MIN_PAUSE_SECONDS,
    "slow": 0,
    "fast": 1,
    "ventricular_run": 2,
    "ventricular_tachycardia": 0,
    "ventricular_fibrillation": 0,
    "long_qt": 200,
    "av_block": 0,
}


@dataclass(frozen=True, kw_only=True)
class AlarmLimits:
    """`pause` is in seconds, `slow` and `fast` in bpm, and `ventricular_run` in beats.

    `ventricular_tachycardia` and `ventricular_fibrillation` are the seconds that the rhythm must
    have lasted. At 0 the alarm sounds as soon as the rhythm is known. `long_qt` is a QTc in ms.
    `av_block` is the seconds that second- or third-degree block must have lasted; it is
    experimental, and so off by default. None turns an alarm off.

    >>> limits = AlarmLimits(pause=2, fast=None)
    >>> limits.pause, limits.slow, limits.fast
    (2, 40, None)
    """

    pause: float | None = 3
    slow: float | None = 40
    fast: float | None = 150
    ventricular_run: float | None = 3
    ventricular_tachycardia: float | None = 0
    ventricular_fibrillation: float | None = 0
    long_qt: float | None = 500
    av_block: float | None = None

    def __post_init__(self) -> None:
        # Stored limits may lack an alarm, which msgspec then leaves out of `vars(self)`.
        vars(self).update({name: getattr(self, name) for name in _MINIMUMS})
        for name, lowest in _MINIMUMS.items():
            limit = getattr(self, name)
            if limit is not None and not (
                isinstance(limit, Real) and lowest <= float(limit) < math.inf
            ):
                raise StreamEcgError(
                    f"the {name} alarm's limit must be at least {lowest}, not {limit!r:.40}"
                )
        if self.slow is not None and self.fast is not None and self.slow >= self.fast:
            raise StreamEcgError("the slow alarm's limit must be below the fast one's")


ALARMS = tuple(field.name for field in fields(AlarmLimits))
LETHAL = ("ventricular_fibrillation", "ventricular_tachycardia", "pause")
BY_PRIORITY = (*LETHAL, "av_block", "ventricular_run", "fast", "slow", "long_qt")


def check_limits(alarms: object) -> None:
    if not isinstance(alarms, AlarmLimits | None):
        raise StreamEcgError(f"alarms must be an AlarmLimits, not {alarms!r:.40}")


def as_numbers(limits: AlarmLimits) -> tuple[float, ...]:
    """Return the limits in the order of `ALARMS`, with NaN for an alarm that is off."""
    return tuple(math.nan if limit is None else float(limit) for limit in vars(limits).values())
