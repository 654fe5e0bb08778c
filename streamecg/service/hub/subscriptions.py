"""The hub's side of the protocol for subscribers.

Subscribers pull pages from the store. So a slow subscriber costs nothing, and misses nothing.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from streamecg.protocol.messages import FETCH_SECONDS, PAGE, Fetch, encode
from streamecg.service.hub.unread import UnreadReplies
from streamecg.service.store.reader import StoreReader


class _Waiting(NamedTuple):
    request: Fetch
    position: int
    deadline: float


class Subscriptions:
    def __init__(
        self, store: StoreReader, reply: Callable[[bytes, bytes], None], unread: UnreadReplies
    ) -> None:
        self._store, self._reply, self._unread = store, reply, unread
        self._waiting: dict[bytes, _Waiting] = {}
        #: The clients whose request came in this cycle.
        self._fresh: set[bytes] = set()
        #: How many events were stored since a subscriber to all streams last got a page.
        self._new_events = 0

    def handle(self, client: bytes, request: Fetch, now: float) -> None:
        position = self._store.row_after(request.after)
        request = request._replace(stream=request.stream and self._store.known_name(request.stream))
        # A new subscriber is told its place at once, so that it misses no event over a restart.
        deadline = now if request.after is None else now + FETCH_SECONDS
        self._waiting[client] = _Waiting(request, position, deadline)
        self._fresh.add(client)

    def answer(self, event_streams: Collection[str], now: float) -> None:
        """Answer the waiting subscribers. `event_streams` names the stream of each new event."""
        self._new_events += len(event_streams)
        # A page is large enough to keep up with the new events, but too small to delay the hub.
        most, active_streams = PAGE + self._new_events, set(event_streams)
        for client, (request, position, deadline) in list(self._waiting.items()):
            name = request.stream
            has_events = name in active_streams if name else bool(active_streams)
            is_due = has_events or client in self._fresh or now >= deadline
            if is_due and self._unread.has_room(client):
                name = name and self._store.known_name(name)  # the stream may have opened since
                limit = min(most, request.limit)
                page = self._store.page_for_subscriber(position, name, limit, request.late)
                if page["events"] or page["more"] or now >= deadline:
                    del self._waiting[client]
                    if not request.stream:
                        self._new_events = 0
                    self._reply(client, encode("events", after=request.after, **page))
        self._fresh.clear()
