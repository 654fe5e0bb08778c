"""When each alarm sounds."""

import math
from dataclasses import astuple, dataclass, fields
from numbers import Real

from streamecg.errors import StreamEcgError

#: The segmenter reports no shorter silence, so no shorter pause could be reported while it lasts.
SHORTEST_PAUSE = 1.5
_LOWEST = {"pause": SHORTEST_PAUSE, "slow": 0, "fast": 1, "ventricular_run": 2}


@dataclass(frozen=True, kw_only=True)
class AlarmLimits:
    """`pause` is in seconds, `slow` and `fast` in beats a minute, and `ventricular_run` in beats.

    None turns an alarm off.

    >>> AlarmLimits(pause=2, fast=None)
    AlarmLimits(pause=2, slow=40, fast=None, ventricular_run=3)
    """

    pause: float | None = 3
    slow: float | None = 40
    fast: float | None = 150
    ventricular_run: float | None = 3

    def __post_init__(self) -> None:
        for name, lowest in _LOWEST.items():
            limit = getattr(self, name)
            if limit is not None and not (
                isinstance(limit, Real) and lowest <= float(limit) < math.inf
            ):
                raise StreamEcgError(
                    f"the {name} alarm's limit must be a number from {lowest} up, not {limit!r:.40}"
                )
        if self.slow is not None and self.fast is not None and self.slow >= self.fast:
            raise StreamEcgError("the slow alarm's limit must be below the fast one's")


ALARMS = tuple(field.name for field in fields(AlarmLimits))


def as_numbers(limits: AlarmLimits) -> tuple[float, ...]:
    """In the order of `ALARMS`. An alarm that is off has NaN, which no comparison passes."""
    return tuple(math.nan if limit is None else float(limit) for limit in astuple(limits))
