"""One stream's packets at the sender, from being queued until the hub acknowledges them.

An acknowledgement's `next` covers holes too, so it says nothing of a packet that was sent out of
order. Such a packet stays in flight until an acknowledgement lists it in `kept`.
"""

import logging
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from operator import attrgetter

from msgspec.structs import replace

from streamecg.events import Reference
from streamecg.protocol.messages import (
    MAX_ITEMS,
    MAX_MESSAGE_BYTES,
    SAMPLE_BYTES,
    WINDOW_BYTES,
    Annotate,
    Open,
    RequestError,
    Samples,
)
from streamecg.utils.schedule import SAME_SECONDS

#: Each packet carries at most this much, so that several are on their way at once.
PACKET_BYTES = MAX_MESSAGE_BYTES // 2
#: Beside its samples, a packet counts for this many bytes of the window.
OVERHEAD_BYTES = 100
#: While a packet has been unanswered for this long, later ones wait and are joined up. A hub that
#: is behind then gets fewer and longer packets, which cost it less.
_HOLD_BACK_SECONDS = 1.0
_JOINED_BYTES = 2**14
_log = logging.getLogger(__name__)


class Outbox:
    __slots__ = (
        "_has_warned", "_hub_keeps_late", "_references_sent", "_sent_until", "_unsent_bytes",
        "acknowledged", "attempts", "bytes", "close_sent", "closed", "closing", "error",
        "in_flight", "is_open", "last_error", "name_wait", "next_open", "references", "request",
        "unsent",
    )  # fmt: skip

    def __init__(self, request: Open) -> None:
        self.request = request
        #: For how many more seconds `open` is retried while the hub answers `in_use`.
        self.name_wait = 0.0
        #: `unsent` has (end, packet), where `end` is the index after the packet's last sample.
        #: `in_flight` has (end, packet, time sent). There `end` is infinity for a packet that is
        #: out of order, so that no acknowledgement's `next` confirms it.
        self.unsent: deque[tuple[int, Samples]] = deque()
        self.in_flight: list[tuple[float, Samples, float]] = []
        self.bytes = self._unsent_bytes = self._sent_until = 0
        self._hub_keeps_late = self._has_warned = False
        #: The hub has every sample before this index. The value is None until the hub answers.
        self.acknowledged: int | None = None
        self.is_open = self.closing = self.close_sent = self.closed = False
        self.error: RequestError | None = None
        self.last_error: str | None = None
        #: When to send `open` again, and how many times it has been sent with no progress.
        self.next_open, self.attempts = 0.0, 0
        #: The annotations that the hub has yet to confirm, and how many of them are on their way.
        self.references: list[Reference] = []
        self._references_sent = 0

    def add(self, packet: Samples, end: int) -> None:
        size = len(packet.data)
        if self.unsent and self._continues_last(packet):
            last = self.unsent.pop()[1]
            packet = replace(last, data=last.data + packet.data)
        else:
            size += OVERHEAD_BYTES
        self.bytes += size
        self._unsent_bytes += size
        self.unsent.append((end, packet))

    def send_at_once(self, packet: Samples, end: int, now: float) -> bool:
        """Put a packet straight in flight if nothing else is waiting, as is usual."""
        if self.bytes or not self.is_open or packet.index < self._sent_until:
            return False
        self.in_flight.append((end, packet, now))
        self.bytes, self._sent_until = len(packet.data) + OVERHEAD_BYTES, end
        return True

    def next_packet(self, now: float) -> Samples | None:
        """Return the next packet that may be sent, which is in flight from now on."""
        while self.unsent and not self._must_wait(now):
            end, packet = self.unsent.popleft()
            self._unsent_bytes -= len(packet.data) + OVERHEAD_BYTES
            is_late = self._hub_keeps_late and packet.index < self._sent_until
            self._sent_until = max(self._sent_until, end)
            if is_late or (end > (self.acknowledged or 0) and packet.index >= 0):
                self.in_flight.append((math.inf if is_late else end, packet, now))
                return packet
            self._drop(packet)
        return None

    def next_annotations(self) -> Annotate | None:
        """Return annotations to send. Each waits for its samples, which say when it is due."""
        unsent = self.references[self._references_sent :][:MAX_ITEMS]
        if not (beats := [beat for beat in unsent if beat.sample < self._sent_until]):
            return None
        self._references_sent += len(beats)
        labels, symbols = [beat.label for beat in beats], [beat.symbol for beat in beats]
        return Annotate(self.request.stream, [beat.sample for beat in beats], labels, symbols)

    def confirm_annotations(self, position: int) -> None:
        count = bisect_left(self.references, position, key=attrgetter("sample"))
        del self.references[:count]
        self._references_sent = max(self._references_sent - count, 0)

    def acknowledge(self, position: int, kept: Iterable[list[int]] = ()) -> float | None:
        """Forget the packets that are confirmed. Return when the last of them was sent."""
        self.acknowledged, sent, waiting = position, None, []
        spans = {(start, end) for start, end in kept} if kept else ()
        for flying in self.in_flight:
            end, packet, _ = flying
            if end <= position or (spans and (packet.index, self._end_of(packet)) in spans):
                self.bytes, sent = self.bytes - len(packet.data) - OVERHEAD_BYTES, flying[2]
            else:
                waiting.append(flying)
        self.in_flight = waiting
        return sent

    def rewind(self, received: int, hub_keeps_late: bool) -> None:
        """Queue again the packets in flight that the hub, which has `received` samples, lacks."""
        lacking = [(self._end_of(p), p) for end, p, _ in self.in_flight if end > received]
        self.in_flight = [sent for sent in self.in_flight if sent[0] <= received]
        self._unsent_bytes += sum(len(packet.data) + OVERHEAD_BYTES for _, packet in lacking)
        self.unsent.extendleft(reversed(lacking))
        self._sent_until, self._hub_keeps_late = received, hub_keeps_late
        self._references_sent = 0

    def _drop(self, packet: Samples) -> None:
        self.bytes -= len(packet.data) + OVERHEAD_BYTES
        if not self._has_warned:
            _log.warning("%s: late samples are lost; upgrade the server", self.request.stream)
        self._has_warned = True

    def _end_of(self, packet: Samples) -> int:
        return packet.index + len(packet.data) // (SAMPLE_BYTES[packet.format] * self.request.leads)

    def _must_wait(self, now: float) -> bool:
        return bool(self.in_flight) and (
            now - self.in_flight[0][2] > _HOLD_BACK_SECONDS
            or self.bytes - self._unsent_bytes + PACKET_BYTES >= WINDOW_BYTES
        )

    def _continues_last(self, packet: Samples) -> bool:
        end, last = self.unsent[-1]
        return (
            (packet.index, packet.format, packet.time) == (end, last.format, None)
            and len(last.data) + len(packet.data) <= _JOINED_BYTES
            and self._keeps_schedule(last, packet)
        )

    def _keeps_schedule(self, earlier: Samples, later: Samples) -> bool:
        if earlier.due is None or later.due is None:
            return later.due is None
        seconds = (later.index - earlier.index) / (self.request.fs * self.request.speed)
        return abs(later.due - earlier.due - seconds) <= SAME_SECONDS
