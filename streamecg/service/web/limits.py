"""The alarm limits that the page may set, and the unusual limits that it must point out."""

import math
import threading
import time
from contextlib import closing, suppress

from streamecg.alarm_limits import AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import LimitChanges, Limits, RequestError
from streamecg.protocol.requests import Requester
from streamecg.protocol.sockets import Security
from streamecg.service.store.rows import StreamRow, StreamState

HUB_TIMEOUT_SECONDS = 3.0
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
_FRESH_SECONDS = 10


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


class HubLimits:
    """Asks the hub for the server's limits, which a restart may have changed from those stored."""

    def __init__(self, address: str, security: Security) -> None:
        self._address, self._security = address, security
        self._limits, self._asked = AlarmLimits(), -math.inf

    def of(self, row: StreamRow) -> AlarmLimits:
        """Return the stream's limits, or else the hub's last answer. Never wait for the hub."""
        if row.limits:
            return row.limits.alarms
        if time.monotonic() - self._asked > _FRESH_SECONDS and row.state != StreamState.CLOSED:
            self._asked = time.monotonic()
            threading.Thread(target=self._refresh, args=(row.request.stream,), daemon=True).start()
        return self._limits

    def ask(self, request: Limits) -> AlarmLimits:
        with closing(Requester(self._address, self._security)) as hub:
            return hub.limits(request, HUB_TIMEOUT_SECONDS)

    def _refresh(self, stream: str) -> None:
        with suppress(StreamEcgError):
            self._limits = self.ask(Limits(stream, {}))
