"""The hub's public socket. Replies wait here until the cycle has been committed."""

import logging
from collections.abc import Iterable, Iterator
from itertools import islice, repeat

import zmq

from streamecg.protocol import messages, parsing
from streamecg.protocol.messages import Packets, Request, RequestError, encode_error
from streamecg.protocol.rights import names_in, refusals
from streamecg.protocol.sockets import SEND_MORE, Security, Sockets, send, waiting_messages
from streamecg.service.hub.reading import QUEUE_LENGTH, ReadProgress
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.unread import UnreadReplies

#: A cycle takes what has arrived, up to this much, and never waits for more.
_CYCLE_MESSAGES, _CYCLE_BYTES = 2000, 2**20
_log = logging.getLogger(__name__)


class Port:
    def __init__(
        self, sockets: Sockets, address: str, security: Security, statistics: Statistics, now: float
    ) -> None:
        # ZeroMQ takes from each connection in turn, so a flooding sender fills only its own queue.
        self.socket = sockets.bind(
            zmq.ROUTER,
            address,
            security,
            maxmsgsize=messages.MAX_FRAME_BYTES,
            rcvhwm=QUEUE_LENGTH,
            sndhwm=4096,
        )
        self._statistics, self.reading = statistics, ReadProgress(now)
        self._security, self.unread = security, UnreadReplies()
        self._requests: list[tuple[bytes, Request | Packets]] = []
        self._replies: list[tuple[bytes, bytes]] = []
        #: Whether the last `read` may have left messages waiting.
        self.has_more = False

    def read(self, now: float) -> Iterator[tuple[bytes, Request | Packets | RequestError]]:
        """Yield one cycle's messages, each with its connection."""
        clients, size, right_for = [], 0, self._security.right_for
        for client, frame in islice(waiting_messages(self.socket), _CYCLE_MESSAGES):
            clients.append(client)
            content = frame.bytes
            try:
                if frame.more:
                    raise RequestError("malformed", "a message is one frame, from a DEALER socket")
                self._requests.append((client, request := parsing.decode_request(content)))
            except RequestError as refusal:
                yield client, refusal
            else:
                if self._security.own and (refused := refusals(request, right_for(frame))):
                    yield from zip(repeat(client), refused)
                else:
                    yield client, request
            if (size := size + len(content)) > _CYCLE_BYTES:
                break
        is_empty = len(clients) < _CYCLE_MESSAGES and size <= _CYCLE_BYTES
        self.reading.note_cycle(clients, is_empty, now)
        self.has_more = not is_empty or len(clients) >= QUEUE_LENGTH

    def reply(self, client: bytes, message: bytes) -> None:
        self._replies.append((client, message))

    def refuse(self, client: bytes, name: str | None, refusal: RequestError) -> None:
        code, message = refusal.code, str(refusal)
        count = self._statistics.refusals[code] = self._statistics.refusals[code] + 1
        if count.bit_count() == 1 and code != "not_open":  # a flood is logged ever more rarely
            _log.warning("refused (%s): %s", code, message, extra={"stream": name, "count": count})
        self.reply(client, encode_error(RequestError(code, message, name)))

    def refuse_all(self, code: str, message: str, waiting: Iterable[tuple[bytes, str]]) -> None:
        """Replace the cycle's replies with errors, also for each (client, name) in `waiting`."""
        self._replies.clear()
        named = {(c, name) for c, asked in self._requests for name in names_in(asked)}
        for client, name in named.union(waiting):
            self.refuse(client, name, RequestError(code, message))

    def send_replies(self) -> None:
        for client, message in self._replies:
            send(self.socket, client, SEND_MORE)
            send(self.socket, self.unread.frame(client, message))
        self.unread.forget_sent()
        self._replies.clear()
        self._requests.clear()
