"""The hub's side of the protocol for consumers of samples, who pull them a page at a time."""

from typing import NamedTuple

from streamecg.protocol.messages import FETCH_SECONDS, FORMATS, Read, encode, no_such_stream
from streamecg.service.hub.port import Port
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamRow, StreamState

#: A reply has at most this many values, so that making it cannot delay the live streams.
_PAGE_VALUES = 2**14


class _Waiting(NamedTuple):
    request: Read
    deadline: float


class SampleReads:
    """Only a connection's latest `read` is kept, so a flood of reads costs one page a cycle."""

    def __init__(self, store: StoreReader, port: Port) -> None:
        self._store, self._port = store, port
        self._waiting: dict[bytes, _Waiting] = {}

    def handle(self, client: bytes, request: Read, now: float) -> None:
        deadline = now if request.sample is None else now + FETCH_SECONDS
        self._waiting[client] = _Waiting(request, deadline)

    def answer(self, now: float) -> None:
        for client, (request, deadline) in list(self._waiting.items()):
            if not (row := self._store.recording_of(request.stream, request.recording)):
                del self._waiting[client]
                self._port.refuse(client, request.stream, no_such_stream())
            elif self._port.unread.has_room(client) and (
                page := self._page(request, row, must_answer=now >= deadline)
            ):
                del self._waiting[client]
                self._port.reply(client, page)

    def _page(self, request: Read, row: StreamRow, must_answer: bool) -> bytes | None:
        first, end = self._store.span(row.id)
        start = end if request.sample is None else max(request.sample, first)
        stop = max(min(start + _PAGE_VALUES // row.request.leads, end), start)
        is_last = row.state == StreamState.CLOSED and stop >= end
        if not (stop > start or is_last or must_answer):
            return None
        data = self._store.frames(row, start, stop).astype(FORMATS["float64"]).tobytes()
        description = row.description() | {"stream": request.stream}
        place = {"asked": request.sample, "index": start, "next": stop, "more": not is_last}
        return encode("frames", **description, **place, format="float64", data=data)
