"""Puts all of a store's patients in order, gravest first, from a few columns of each."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

from streamecg.service.store.alarm_log import STALLED, Shown
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import UNFINISHED, Condition, Lags, StreamState
from streamecg.service.web.priorities import KINDS, PRIORITY_OF, rank
from streamecg.service.web.status import state_of
from streamecg.utils.names import look_of
from streamecg.utils.types import JsonObject

#: For each search word, the kinds of alarm, rhythm and state whose titles have that word.
Search: TypeAlias = Mapping[str, Sequence[str]]
_BEHIND_SECONDS, _SILENT_HUB_SECONDS = 2, 5
#: A `Roster` or `Census` is reused for `FACTOR` times as long as it took to make, up to `SECONDS`.
_ROSTER_FACTOR, _ROSTER_SECONDS = 30, 1.0
_CENSUS_FACTOR, _CENSUS_SECONDS = 100, 5.0
#: The bar of alarms names this many patients.
_NAMED = 3
#: Sort keys for patients without alarms. Lower is graver, and alarms have 0 (lethal), 1 (warning)
#: and 2 (technical). So VF or VT whose alarm is off ranks as a warning.
_UNWATCHED, _PATTERN, _CALM, _ENDED = (3,), (5,), (6,), (7,)
_RHYTHM_RANKS = {"VF": (1,), "VT": (1,), "N": _CALM, "paced": _CALM}
_RHYTHM_RANKS |= dict.fromkeys(("SVT", "AF", "AFL", "AVB2", "AVB3", "IVR"), (4,))


def _shared_until(began: float, factor: float, longest: float) -> float:
    now = time.monotonic()
    return now + min(factor * (now - began), longest)


@lru_cache(2**17)
def _natural(name: str) -> str:
    """Sorts bed 9 before bed 10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold())


@lru_cache(2**17)
def _searched(name: str) -> str:
    return look_of(name).casefold()


def _rank_without_alarms(stream: Condition, lags: Lags) -> tuple[int, ...]:
    if stream.state == StreamState.CLOSED:
        return _ENDED
    own = _RHYTHM_RANKS.get(stream.rhythm, _PATTERN)
    is_unwatched = stream.stalled or stream.state == StreamState.IDLE
    if is_unwatched or lags.by_stream.get(stream.id, 0) >= _BEHIND_SECONDS:
        return min(own, _UNWATCHED)
    return own


def _rank_of(alarm: Shown) -> tuple[int, ...]:
    return rank(alarm.name, alarm.is_active, alarm.is_latched)


class Census:
    """The patients in order, ignoring alarms. A patient is a name and its latest recording."""

    def __init__(self, store: StoreReader) -> None:
        began, recordings, lags = time.monotonic(), store.conditions(), store.lags()
        self.name_of = {stream.id: stream.name for stream in recordings}
        self.latest = {stream.name: stream for stream in recordings}
        ranks = {name: _rank_without_alarms(stream, lags) for name, stream in self.latest.items()}
        names = sorted(sorted(ranks, key=_natural), key=ranks.__getitem__)
        self.patients = [self.latest[name] for name in names]
        self.lethal_rhythms = {name: own for name, own in ranks.items() if own < _UNWATCHED}
        self.fresh_until = _shared_until(began, _CENSUS_FACTOR, _CENSUS_SECONDS)

    def can_serve(self, alarms: list[Shown], now: float) -> bool:
        """Whether this census is recent, and knows the recording of each alarm."""
        return now < self.fresh_until and all(alarm.recording in self.name_of for alarm in alarms)


class Roster:
    """The patients in order, with their alarms. A census is slow, so an `earlier` one may serve."""

    def __init__(self, store: StoreReader, earlier: Census | None = None) -> None:
        began, shown = time.monotonic(), sorted(store.alarms.shown(), key=_rank_of)
        census = earlier if earlier and earlier.can_serve(shown, began) else Census(store)
        self.census, self._name_of = census, census.name_of
        ranks = dict(census.lethal_rhythms)
        self._alarms = defaultdict[str, list[Shown]](list)
        for alarm in shown:
            if (name := self._name_of[alarm.recording]) not in self._alarms:
                ranks[name] = min(ranks.get(name, _ENDED), _rank_of(alarm))
            self._alarms[name].append(alarm)
        urgent = sorted(sorted(ranks, key=_natural), key=ranks.__getitem__)
        self.patients = [census.latest[name] for name in urgent]
        self.patients += [stream for stream in census.patients if stream.name not in ranks]
        self.alarming = len(self._alarms)
        self.summary = self._summarise(shown) | self._hub_trouble(store)
        self.fresh_until = _shared_until(began, _ROSTER_FACTOR, _ROSTER_SECONDS)

    def matching(self, search: Search) -> list[Condition]:
        found = self.patients
        for word, kinds in search.items():
            part, wanted = _searched(word), set(kinds)
            found = [
                stream
                for stream in found
                if part in _searched(stream.name) or (wanted and wanted & self._kinds_of(stream))
            ]
        return found

    def _kinds_of(self, stream: Condition) -> set[str]:
        kinds = {alarm.name for alarm in self._alarms.get(stream.name, ())}
        kinds |= {PRIORITY_OF[name] for name in kinds}
        state = state_of(stream.state, stream.stalled)
        return kinds | {state} | ({stream.rhythm} if state in ("live", STALLED) else set())

    def _summarise(self, shown: list[Shown]) -> JsonObject:
        """The alarm bar's data. A patient counts once at each priority with a latched alarm."""
        latched = [alarm for alarm in shown if alarm.is_latched]
        gravest: dict[str, Shown] = {}
        for alarm in latched:
            if len(gravest) == _NAMED:
                break
            gravest.setdefault(self._name_of[alarm.recording], alarm)
        pairs = {(self._name_of[alarm.recording], PRIORITY_OF[alarm.name]) for alarm in latched}
        silenced = {self._name_of[alarm.recording] for alarm in shown if not alarm.is_latched}
        counts = Counter(priority for _, priority in pairs)
        newest = {
            priority: max((alarm.id for alarm in latched if alarm.name in names), default=0)
            for priority, names in KINDS.items()
        }
        return {
            "latched": {priority: counts[priority] for priority in KINDS},
            "newest": newest,
            "acknowledged": len(silenced),
            "gravest": [
                {"stream": stream, "recording": alarm.recording, "name": alarm.name}
                | {"priority": PRIORITY_OF[alarm.name], "late": alarm.is_late}
                for stream, alarm in gravest.items()
            ],
        }

    def _hub_trouble(self, store: StoreReader) -> JsonObject:
        """The hub's problem, and its silence. In a store, only the heartbeat shows a dead hub."""
        heartbeat, problem = store.hub_health()
        if not (heartbeat and any(stream.state in UNFINISHED for stream in self.patients)):
            return {"silence": None, "problem": problem}
        silence = round(time.time() - heartbeat)
        return {"silence": silence if silence > _SILENT_HUB_SECONDS else None, "problem": problem}
