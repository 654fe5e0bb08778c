"""A stream's present state, as its tile and the head of its page show it."""

import time
from collections import Counter, defaultdict
from typing import Literal, NotRequired, TypeAlias, TypedDict

from streamecg.alarm_limits import AlarmLimits
from streamecg.protocol.messages import LimitChanges
from streamecg.service.store.alarm_log import Entry
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import UNFINISHED, Lags, StreamRow, StreamState
from streamecg.service.web.limits import unusual
from streamecg.service.web.priorities import PRIORITY_OF, Priority, rank

State: TypeAlias = Literal["live", "stalled", "ended", "recording"]
_LATE_NOTICE_SECONDS = 3600


class AlarmState(TypedDict):
    """The active or latched alarms of one kind. `id`, `recording` and `sample` are the latest's."""

    name: str
    priority: Priority
    active: bool
    #: How many alarms of this kind wait for an acknowledgement.
    latched: int
    id: int
    recording: int
    sample: int
    endedAgo: int | None
    #: Whether the alarm was found in late data, and whether late data has filled its hole.
    late: bool
    filled: bool


class Status(TypedDict):
    id: int
    name: str
    state: State
    counts: dict[str, int]
    alarms: list[str]
    rate: int | None
    rhythm: str | None
    fault: str | None
    latency: float | None
    #: Seconds that the hub is behind with this stream.
    lag: NotRequired[int]
    relabelled: NotRequired[int]
    #: The sensitivity and positive predictivity so far, if the stream has `reference` events.
    score: NotRequired[str | None]
    #: The active or latched alarms of all recordings under the name, gravest first.
    shown: NotRequired[list[AlarmState]]
    #: The limits that are not the default, and the alarms that are off or as good as off.
    limits: NotRequired[LimitChanges]
    off: NotRequired[list[str]]
    #: The alarms that were recently found in late data. Only the lethal ones latch.
    late: NotRequired[list[str]]


def state_of(stored: str, is_stalled: bool) -> State:
    if stored == StreamState.CLOSED:
        return "ended"
    return "live" if stored in UNFINISHED and not is_stalled else "stalled"


def brief_status(row: StreamRow, lags: Lags, late_counts: dict[int, Counter[str]]) -> Status:
    summary = row.summary
    return {
        "id": row.id,
        "name": row.request.stream,
        "state": state_of(row.state, row.stalled),
        "rate": round(summary.rate) if summary.rate else None,
        "rhythm": summary.rhythm,
        "fault": summary.fault,
        "alarms": summary.alarms,
        "counts": row.counts_with(late_counts),
        "latency": row.latency,
        "lag": lags.of(row.id),
    }


def full_status(store: StoreReader, row: StreamRow, lags: Lags) -> Status:
    status = brief_status(row, lags, store.late.counts(row.id))
    status["shown"] = _alarm_states(store, row.request.stream)
    status["limits"], status["off"] = unusual(row.alarms or AlarmLimits())
    status["late"] = store.alarms.late_since(row.id, time.time() - _LATE_NOTICE_SECONDS)
    return status


def _alarm_states(store: StoreReader, stream: str) -> list[AlarmState]:
    kinds = defaultdict[tuple[str, bool], list[Entry]](list)
    for entry in store.alarms.shown_under(stream):
        kinds[entry.name, entry.is_late].append(entry)
    states = [_alarm_state(store, entries) for entries in kinds.values()]
    return sorted(states, key=lambda s: rank(s["name"], s["active"], bool(s["latched"])))


def _alarm_state(store: StoreReader, entries: list[Entry]) -> AlarmState:
    last = entries[-1]
    age = last.seconds_since_end(time.time())
    return AlarmState(
        name=last.name,
        priority=PRIORITY_OF[last.name],
        active=any(entry.stop is None for entry in entries),
        latched=sum(store.alarms.count_latched(e.recording, e.name, e.is_late) for e in entries),
        id=last.id,
        recording=last.recording,
        sample=last.start,
        endedAgo=None if age is None else round(age),
        late=bool(last.is_late),
        filled=bool(last.is_filled),
    )
