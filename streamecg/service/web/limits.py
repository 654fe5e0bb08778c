"""The alarm limits that the page may set, and the unusual limits that it must point out."""

import math

from streamecg.alarm_limits import AlarmLimits
from streamecg.protocol.messages import LimitChanges, RequestError

#: Beyond these bounds an alarm is as good as off. Programs and stores may still have such limits.
_LOWEST = {"slow": 20}
_HIGHEST = {
    "ventricular_fibrillation": 30,
    "ventricular_tachycardia": 30,
    "pause": 10,
    "ventricular_run": 30,
    "fast": 300,
    "long_qt": 700,
    "av_block": 300,
}


def _is_within_bounds(name: str, limit: float) -> bool:
    return _LOWEST.get(name, -math.inf) <= limit <= _HIGHEST.get(name, math.inf)


def check_bounds(changes: LimitChanges) -> None:
    for name, limit in changes.items():
        if limit is not None and not _is_within_bounds(name, limit):
            bound = f"least {_LOWEST[name]}" if name in _LOWEST else f"most {_HIGHEST[name]}"
            words = f"the {name.replace('_', ' ')} alarm's limit must be at {bound}"
            raise RequestError("malformed", f"{words}, or else turn the alarm off")


def unusual(limits: AlarmLimits) -> tuple[LimitChanges, list[str]]:
    """The limits that are not the default, and the alarms that are off or as good as off."""
    usual = vars(AlarmLimits())
    changed = {name: limit for name, limit in vars(limits).items() if limit != usual[name]}
    return changed, [n for n, x in changed.items() if x is None or not _is_within_bounds(n, x)]
