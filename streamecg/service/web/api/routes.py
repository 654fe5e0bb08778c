"""Answers each route."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import msgspec
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Route, WebSocketRoute
from starlette.websockets import WebSocket

from streamecg.analysis.report import summary, summary_fields
from streamecg.analysis.report.findings import Findings
from streamecg.errors import StreamEcgError
from streamecg.io.writers import FHIR_SUFFIX, record_name
from streamecg.protocol import messages, parsing
from streamecg.protocol.messages import FETCH_SECONDS, Fetch, RequestError
from streamecg.service.store.analyzed import read_range
from streamecg.service.store.reader import open_for_reading
from streamecg.service.web.api import answers, queries
from streamecg.service.web.api.downloads import make_download
from streamecg.service.web.api.openapi import JSON, Operation, description
from streamecg.service.web.api.samples import SamplePage, sample_page
from streamecg.utils.types import JsonObject

_POLL_SECONDS = 0.05
_STATUSES = {"no_stream": 404, "no_samples": 404, "expired": 410, "store_failed": 503}
_HTML, _ZIP, _FHIR = "text/html", "application/zip", "application/fhir+json"
#: A report has inline styles, and no script.
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"
_OPERATIONS = (
    Operation(
        "streams", "The store's recordings.", queries.StreamsQuery, list[answers.StoredRecording]
    ),
    Operation("events", "A page of events.", queries.EventsQuery, answers.EventPage),
    Operation("summary", "A range of time, summed up.", queries.RangeQuery, summary_fields.Summary),
    Operation("episodes", "A range's episodes.", queries.RangeQuery, summary_fields.Episodes),
    Operation("samples", "A page of a range's samples.", queries.SamplesQuery, SamplePage),
    Operation("report", "A range's printable report.", queries.ReportQuery, (_HTML,)),
    Operation("export", "A range as files, or as FHIR.", queries.ExportQuery, (_ZIP, _FHIR)),
    Operation("openapi.json", "This description.", queries.NoQuery, JsonObject),
)


def _json(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type=JSON)


def _error(error: StreamEcgError) -> Response:
    refusal = error if isinstance(error, RequestError) else RequestError("store_failed", str(error))
    reply = messages.decode_reply(messages.encode_error(refusal))
    return _json(reply, _STATUSES.get(refusal.code, 400))


def _recordings(path: Path, name: str | None) -> list[JsonObject]:
    with open_for_reading(path) as store:
        name = name and store.known_name(name)
        rows, late = store.recordings(name) if name else store.streams(), store.late.counts()
        latched = defaultdict[int, dict[str, int]](dict)
        for alarm in sorted(store.alarms.shown()):
            if alarm.is_latched:
                latched[alarm.recording][alarm.name] = alarm.id
    return [
        row.description()
        | {
            "counts": row.counts_with(late),
            "rhythm": row.summary.rhythm,
            "alarms": row.summary.alarms,
            "unacknowledged": latched[row.id],
            "limits": row.limits and vars(row.limits.alarms),
        }
        for row in rows
    ]


def _event_page(path: Path, request: Fetch) -> JsonObject:
    with open_for_reading(path) as store:
        after = store.row_after(request.after)
        name = request.stream and store.known_name(request.stream)
        return store.page_for_subscriber(after, name, request.limit, request.late)


def _samples(path: Path, query: queries.SamplesQuery) -> SamplePage:
    with open_for_reading(path) as store:
        return sample_page(store, query)


@cache
def _description() -> JsonObject:
    return description(_OPERATIONS)


class _Answers:
    """Has a method for each operation.

    To spare the live streams, only one summary and one file are made at a time.
    """

    def __init__(self, store: Path) -> None:
        self._store, self._summing, self._writing = store, asyncio.Lock(), asyncio.Lock()

    async def streams(self, query: queries.StreamsQuery) -> Response:
        return _json(await run_in_threadpool(_recordings, self._store, query.stream))

    async def events(self, query: queries.EventsQuery) -> Response:
        message = {"v": messages.VERSION, "type": "fetch", **msgspec.structs.asdict(query)}
        request, deadline = cast(Fetch, parsing.parse_request(message)), _deadline()
        while True:
            page = await run_in_threadpool(_event_page, self._store, request)
            if page["events"] or query.after is None or time.monotonic() > deadline:
                return _json({"v": messages.VERSION, "type": "events", "after": query.after} | page)
            request = request._replace(after=page["last"])
            await asyncio.sleep(0 if page["more"] else _POLL_SECONDS)

    async def summary(self, query: queries.RangeQuery) -> Response:
        return await self._of_findings(summary.summary, query)

    async def episodes(self, query: queries.RangeQuery) -> Response:
        return await self._of_findings(summary.episodes, query)

    async def samples(self, query: queries.SamplesQuery) -> Response:
        deadline = _deadline()
        while True:
            page = await run_in_threadpool(_samples, self._store, query)
            if page["data"] or query.after is None or time.monotonic() > deadline:
                return _json(page)
            await asyncio.sleep(_POLL_SECONDS)

    async def report(self, query: queries.ReportQuery) -> Response:
        policy = {"Content-Security-Policy": _REPORT_POLICY}
        return await self._file(query, media_type=_HTML, headers=policy)

    async def export(self, query: queries.ExportQuery) -> Response:
        media, suffix = (_FHIR, FHIR_SUFFIX) if query.format == "fhir" else (_ZIP, ".zip")
        return await self._file(
            query, media_type=media, filename=record_name(query.stream) + suffix
        )

    async def openapi(self, _: queries.NoQuery) -> Response:
        return _json(_description())

    async def _of_findings(
        self, describe: Callable[[Findings], object], query: queries.RangeQuery
    ) -> Response:
        def answer() -> Response:
            asked = query.stream, query.recording, query.times()
            return _json(describe(Findings(read_range(self._store, *asked, embedding=False))))

        async with self._summing:
            return await run_in_threadpool(answer)

    async def _file(self, query: queries.ReportQuery | queries.ExportQuery, **how: Any) -> Response:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="streamecg-")))
            async with self._writing:
                path = await run_in_threadpool(make_download, self._store, query, folder)
            return FileResponse(path, background=BackgroundTask(stack.pop_all().close), **how)


def _deadline() -> float:
    return time.monotonic() + FETCH_SECONDS


def public_routes(
    store: Path, websocket: Callable[[WebSocket], Awaitable[None]]
) -> list[BaseRoute]:
    answering = _Answers(store)

    def route(operation: Operation) -> Route:
        answer: Callable[[Any], Awaitable[Response]] = getattr(answering, operation.identity)

        async def respond(request: Request) -> Response:
            try:
                return await answer(queries.parse_query(request.query_params, operation.query))
            except StreamEcgError as error:
                return _error(error)

        return Route(f"/v1/{operation.name}", respond)

    return [*map(route, _OPERATIONS), WebSocketRoute("/v1/ws", websocket)]
