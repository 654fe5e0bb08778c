"""The web monitor's routes, which serve its own page."""

import asyncio
import threading
from collections.abc import Callable, Sequence

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute, Route

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.events import LABELS
from streamecg.pages import views
from streamecg.pages.endpoints import Arguments, Endpoint, check_recording, json_endpoint, whole
from streamecg.pages.files import page_files
from streamecg.protocol.messages import MAX_FRAME_BYTES
from streamecg.service.web.access import Access
from streamecg.service.web.guard import Guard
from streamecg.service.web.listener import Listener
from streamecg.service.web.sources import StreamSource

_MAX_SKIPPED = 200


def _index(recording: AnalyzedRecording, number: object) -> int:
    if (index := recording.timeline.index_of(whole(number))) is None:
        raise HTTPException(404, "There is no such beat.")
    return index


def _trace(source: StreamSource, stream: int, given: Arguments) -> object:
    stop = whole(given["stop"]) if "stop" in given else None
    with source.open_stream(stream) as (status, recording):
        seconds = max(whole(given.get("seconds")), 0)
        trace = views.trace(recording, stop, seconds, "waves" in given)
        return trace | {"status": status, "recording": source.fingerprint(recording)}


def _surroundings(source: StreamSource, stream: int, given: Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        return views.surroundings(recording, whole(given.get("sample")))


def _beat(source: StreamSource, stream: int, given: Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        return views.explanation(recording, _index(recording, given.get("number")))


def _find(source: StreamSource, stream: int, given: Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        return views.find(
            recording, given.get("what", ""), whole(given.get("sample")), "back" in given
        )


def _question(source: StreamSource, stream: int, given: Arguments) -> object:
    with source.open_stream(stream) as (_, recording):
        timeline, numbers = recording.timeline, given.get("skipped", "").split()
        skipped = {_index(recording, number) for number in numbers[-_MAX_SKIPPED:]}
    index = source.most_informative(timeline, skipped)
    beat = None if index is None else timeline.beat(index)
    return {
        "beat": beat and {"number": beat.number, "sample": beat.sample},
        "labelled": list(map(timeline.number, timeline.manual)),
    }


def _label(source: StreamSource, stream: int, given: Arguments) -> object:
    if (label := given.get("label", "")) not in (*LABELS, None):
        raise HTTPException(400, f"A label is one of {', '.join(LABELS)}.")
    with source.open_stream(stream) as (_, recording):
        check_recording(source.fingerprint(recording), given)
        beat = recording.timeline.beat(_index(recording, given.get("number")))
    source.label(recording, beat, label)
    return {}


def make_routes(source: StreamSource) -> list[BaseRoute]:
    lock = threading.Lock()  # a source's timelines are for one thread at a time

    def endpoint(answer: Callable[..., object]) -> Endpoint:
        def in_turn(given: Arguments) -> object:
            with lock:
                return answer(source, whole(given.get("stream", 0)), given)

        return json_endpoint(in_turn)

    return [
        Route("/api/streams", endpoint(lambda source, *_: source.overview())),
        Route("/api/streams/{stream}/trace", endpoint(_trace)),
        Route("/api/streams/{stream}/surroundings", endpoint(_surroundings)),
        Route("/api/streams/{stream}/beat", endpoint(_beat)),
        Route("/api/streams/{stream}/find", endpoint(_find)),
        Route("/api/streams/{stream}/question", endpoint(_question)),
        Route("/api/streams/{stream}/label", endpoint(_label), methods=["POST"]),
        page_files("streamecg.service.web"),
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
