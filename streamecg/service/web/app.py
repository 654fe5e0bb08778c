"""The web monitor's routes, which serve its own page."""

import asyncio
import json
import threading
from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.errors import StreamEcgError
from streamecg.events import LABELS
from streamecg.service.web import views
from streamecg.service.web.access import Access
from streamecg.service.web.guard import Guard
from streamecg.service.web.listener import Listener
from streamecg.service.web.sources import NoSuchStreamError, StreamSource
from streamecg.service.web.websocket import MAX_FRAME_BYTES

#: The query of a GET request, or the JSON body of a POST request.
_Arguments = Mapping[str, Any]
_MAX_BODY = 1024
_MAX_SKIPPED = 200


def _whole(text: object) -> int:
    try:
        if abs(value := int(str(text))) < 2**53:
            return value
    except ValueError:
        pass
    raise HTTPException(400, "A whole number is missing or wrong.")


def _index(recording: AnalyzedRecording, number: object) -> int:
    if (index := recording.timeline.index_of(_whole(number))) is None:
        raise HTTPException(404, "There is no such beat.")
    return index


def _trace(source: StreamSource, stream: int, given: _Arguments) -> object:
    stop = _whole(given["stop"]) if "stop" in given else None
    with source.open_stream(stream) as (status, recording):
        return views.trace(recording, stop, max(_whole(given.get("seconds")), 0)) | {
            "status": status
        }


def _surroundings(source: StreamSource, stream: int, given: _Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        return views.surroundings(recording, _whole(given.get("sample")))


def _beat(source: StreamSource, stream: int, given: _Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        return views.explanation(recording, _index(recording, given.get("number")))


def _find(source: StreamSource, stream: int, given: _Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        return views.find(
            recording, given.get("what", ""), _whole(given.get("sample")), "back" in given
        )


def _question(source: StreamSource, stream: int, given: _Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        timeline, numbers = recording.timeline, given.get("skipped", "").split()
        skipped = {_index(recording, number) for number in numbers[-_MAX_SKIPPED:]}
    index = source.most_informative(stream, skipped)
    beat = None if index is None else timeline.beat(index)
    return {
        "beat": beat and {"number": beat.number, "sample": beat.sample},
        "labelled": list(map(timeline.number, timeline.manual)),
    }


def _label(source: StreamSource, stream: int, given: _Arguments) -> object:
    if (label := given.get("label", "")) not in (*LABELS, None):
        raise HTTPException(400, f"A label is one of {', '.join(LABELS)}.")
    with source.open_stream(stream) as (_, recording):
        beat = recording.timeline.beat(_index(recording, given.get("number")))
    source.label(stream, beat, label)
    return {}


async def _arguments(request: Request) -> _Arguments:
    if request.method != "POST":
        return dict(request.query_params)
    if _whole(request.headers.get("content-length")) > _MAX_BODY:
        raise HTTPException(413, "That is too long for a label.")
    try:
        return dict(json.loads(await request.body()))
    except (ValueError, TypeError, RecursionError) as error:
        raise HTTPException(400, "That is not a JSON object.") from error


def make_routes(source: StreamSource) -> list[BaseRoute]:
    lock = threading.Lock()  # a source's timelines are for one thread at a time

    def endpoint(answer: Callable[..., object]) -> Callable[[Request], Awaitable[Response]]:
        def in_turn(stream: int, given: _Arguments) -> Response:
            with lock:
                return JSONResponse(answer(source, stream, given))

        async def respond(request: Request) -> Response:
            stream = _whole(request.path_params.get("stream", 0))
            try:
                return await run_in_threadpool(in_turn, stream, await _arguments(request))
            except NoSuchStreamError:
                return PlainTextResponse("There is no such stream.", 404)
            except (StreamEcgError, OSError) as error:
                return PlainTextResponse(str(error), 503)

        return respond

    readers = (_trace, _surroundings, _beat, _find, _question)
    return [
        Route("/api/streams", endpoint(lambda source, *_: source.overview())),
        *(
            Route(f"/api/streams/{{stream}}/{read.__name__[1:]}", endpoint(read))
            for read in readers
        ),
        Route("/api/streams/{stream}/label", endpoint(_label), methods=["POST"]),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]


def serve_routes(routes: Sequence[BaseRoute], listener: Listener, access: Access) -> None:
    """Serve until the process is ended."""
    guarded = Guard(Starlette(routes=routes), access)
    config = uvicorn.Config(
        CORSMiddleware(guarded, access.origins, allow_headers=["Authorization"]),
        log_level="error",
        lifespan="off",
        ws="websockets-sansio",
        ws_max_size=MAX_FRAME_BYTES,
        ws_per_message_deflate=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    # Windows' default loop cannot wait for ZeroMQ's sockets.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(uvicorn.Server(config).serve([listener.socket]))
