"""The central station's routes, which only the page uses: tiles, alarms, history and limits."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta, Struct
from starlette.routing import BaseRoute, Route

from streamecg.alarm_limits import AlarmLimits
from streamecg.pages.endpoints import Endpoint, NoSuchStreamError, json_endpoint
from streamecg.protocol.messages import MAX_WHOLE, Acknowledge, LimitChanges, Limits
from streamecg.protocol.requests import Requester
from streamecg.protocol.sockets import Security
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import StreamRow
from streamecg.service.web.limits import check_bounds
from streamecg.service.web.priorities import KINDS, PRIORITY_OF, Priority
from streamecg.service.web.roster import Roster
from streamecg.service.web.sources import HUB_TIMEOUT_SECONDS
from streamecg.service.web.status import full_status, state_of
from streamecg.service.web.tile_traces import tile_traces
from streamecg.utils.types import JsonObject

TILES_PER_PAGE, _HISTORY_PER_PAGE = 48, 50
_MAX_BODY = 8192
_Whole: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_WHOLE)]


class TilesRequest(Struct):
    search: dict[str, list[str]] = {}
    page: _Whole = 0
    #: For each recording whose trace is wanted, the first sample that the browser lacks.
    traces: dict[_Whole, _Whole] = {}


class HistoryRequest(Struct):
    recording: _Whole | None = None
    priority: Priority | None = None
    before: _Whole = MAX_WHOLE


class AcknowledgeRequest(Struct):
    """Acknowledges the alarms of one recording's patient, or else everyone's technical alarms."""

    until: _Whole
    recording: _Whole | None = None


class PatientRequest(Struct):
    recording: _Whole
    alarms: LimitChanges = {}


def _row(store: StoreReader, recording: int) -> StreamRow:
    if not (row := store.stream(recording)):
        raise NoSuchStreamError
    return row


class Station:
    """Reads the store, and changes it only through the hub. Any thread may call the methods."""

    def __init__(self, path: Path, address: str, security: Security) -> None:
        self._path, self._address, self._security = path, address, security
        self._lock = threading.Lock()
        self._roster: Roster | None = None

    def alarms(self) -> JsonObject:
        return self._current_roster().summary

    def tiles(self, request: TilesRequest) -> JsonObject:
        roster = self._current_roster()
        found = roster.matching(request.search)
        page = min(request.page, max(len(found) - 1, 0) // TILES_PER_PAGE)
        ids = [stream.id for stream in found[page * TILES_PER_PAGE :][:TILES_PER_PAGE]]
        with open_for_reading(self._path) as store:
            rows, lags = list(filter(None, map(store.stream, ids))), store.lags()
            watched = [row for row in rows if row.id in request.traces]
            return {
                "total": len(roster.patients),
                "alarming": roster.alarming,
                "technical": {
                    "patients": roster.summary["latched"]["technical"],
                    "newest": roster.summary["newest"]["technical"],
                },
                "found": len(found),
                "page": page,
                "perPage": TILES_PER_PAGE,
                "tiles": [full_status(store, row, lags) for row in rows],
                "traces": tile_traces(store, watched, request.traces),
            }

    def history(self, request: HistoryRequest) -> JsonObject:
        kinds = KINDS[request.priority] if request.priority else PRIORITY_OF
        name = None if request.recording is None else self._name_of(request.recording)
        with open_for_reading(self._path) as store:
            found = store.alarms.history(name, kinds, request.before, _HISTORY_PER_PAGE + 1)
        entries = [entry._asdict() | {"priority": PRIORITY_OF[entry.name]} for entry in found]
        return {"alarms": entries[:_HISTORY_PER_PAGE], "more": len(entries) > _HISTORY_PER_PAGE}

    def recordings(self, request: PatientRequest) -> list[JsonObject]:
        with open_for_reading(self._path) as store:
            rows = store.recordings(_row(store, request.recording).request.stream)
        return [
            {"id": row.id, "state": state_of(row.state, row.stalled)}
            | {"began": row.began, "seconds": row.summary.seconds}
            | {"isLocal": row.request.start_is_local}
            for row in rows
        ]

    def acknowledge(self, request: AcknowledgeRequest) -> JsonObject:
        if request.recording is None:
            message = Acknowledge(None, request.until, list(KINDS["technical"]))
        else:
            message = Acknowledge(self._name_of(request.recording), request.until)
        with closing(Requester(self._address, self._security)) as hub:
            hub.acknowledge(message, HUB_TIMEOUT_SECONDS)
        with self._lock:
            if self._roster:
                self._roster.fresh_until = 0
        return {}

    def limits(self, request: PatientRequest) -> JsonObject:
        """Make any changes. Return the limits, and defaults to offer for alarms that are off."""
        check_bounds(request.alarms)
        message = Limits(self._name_of(request.recording), request.alarms)
        with closing(Requester(self._address, self._security)) as hub:
            limits = hub.limits(message, HUB_TIMEOUT_SECONDS)
        return {"limits": vars(limits), "defaults": vars(AlarmLimits())}

    def _name_of(self, recording: int) -> str:
        with open_for_reading(self._path) as store:
            return _row(store, recording).request.stream

    def _current_roster(self) -> Roster:
        with self._lock:
            if not self._roster or time.monotonic() >= self._roster.fresh_until:
                with open_for_reading(self._path) as store:
                    self._roster = Roster(store, self._roster.census if self._roster else None)
            return self._roster


def station_routes(station: Station) -> list[BaseRoute]:
    def endpoint(answer: Callable[[Any], object], kind: type) -> Endpoint:
        return json_endpoint(
            lambda given: answer(msgspec.convert(given, kind, strict=False, str_keys=True)),
            _MAX_BODY,
        )

    return [
        Route("/api/alarms", json_endpoint(lambda _: station.alarms())),
        Route("/api/history", endpoint(station.history, HistoryRequest)),
        Route("/api/recordings", endpoint(station.recordings, PatientRequest)),
        Route("/api/tiles", endpoint(station.tiles, TilesRequest), methods=["POST"]),
        Route("/api/limits", endpoint(station.limits, PatientRequest), methods=["POST"]),
        Route(
            "/api/acknowledge", endpoint(station.acknowledge, AcknowledgeRequest), methods=["POST"]
        ),
    ]
