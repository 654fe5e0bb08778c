"""A stream whose log is the store, and what the hub knows of its sender."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamecg.alarm_limits import AlarmLimits
from streamecg.event_dicts import EventDict, to_dict
from streamecg.events import Reference
from streamecg.protocol.messages import MAX_JUMP_SECONDS, Annotate, RequestError
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.clock import MEMORY_SECONDS
from streamecg.service.engine.state import StreamSnapshot, UserLabel
from streamecg.service.engine.stream import Stream
from streamecg.service.hub.statistics import Statistics
from streamecg.service.store.late import FIRST_LATE_NUMBER
from streamecg.service.store.rows import StreamRow, StreamState
from streamecg.service.store.writer import Store
from streamecg.utils.schedule import Schedule
from streamecg.utils.spans import Span

#: A backlog of more values or chunks than this stays in the store alone, so memory is bounded.
_BACKLOG_VALUES, _BACKLOG_CHUNKS = 2**13, 64


class PendingEvents(NamedTuple):
    """The events and closed streams of this cycle, which the hub has yet to announce."""

    events: list[tuple["StoredStream", EventDict]]
    closed: list["StoredStream"]


class StoredStream(Stream):
    """Times are on the hub's monotonic clock."""

    __slots__ = (
        "_pending", "_schedule", "_statistics", "_store", "acknowledged", "acks_in_bulk", "client",
        "last_heard", "last_samples", "on_leaving_lane", "receipts", "row", "speed", "spelling",
        "unacknowledged_bytes",
    )  # fmt: skip
    REREAD_SECONDS = 2.0

    def __init__(
        self,
        row: StreamRow,
        store: Store,
        pending: PendingEvents,
        statistics: Statistics,
        now: float,
    ) -> None:
        super().__init__(row.request, row, store.span(row.id)[1], now)
        self.row, self._store, self._pending, self._statistics = row, store, pending, statistics
        self.is_idle = row.state != StreamState.OPEN
        self.is_closed = row.state == StreamState.CLOSED
        self.is_closing = self.is_closed or row.state == StreamState.CLOSING
        self.own_limits = row.limits
        #: The connection that opened the stream.
        self.client: bytes | None = None
        #: The stream's name as that connection spells it in packets, and expects it in replies.
        self.spelling = self.name
        self.last_heard = self.last_samples = now
        self.acknowledged, self.unacknowledged_bytes, self.acks_in_bulk = self.received, 0, False
        #: Out-of-order packets that are yet to be confirmed, or None if no receipts are wanted.
        self.receipts: list[Span] | None = None
        self.on_leaving_lane: Callable[[StoredStream], None] | None = None
        #: When a replay's samples were due. The store need not keep this, as each packet says it.
        self._schedule: Schedule | None = None
        self.speed = 1.0

    @property
    def is_steady(self) -> bool:
        """Whether all samples have gone to the stages and are acknowledged, and nothing waits."""
        is_unusual = self.early or self.labels or self.is_idle or self.is_flushing
        is_unusual = is_unusual or self.has_new_limits or self.is_in_gap(self.fed)
        return (
            self.fed == self.received == self.acknowledged and bool(self.client) and not is_unusual
        )

    def expect_samples(self) -> None:
        self.is_idle = False
        self._set_state(StreamState.OPEN)

    def note_due(self, sample: int, due: float) -> None:
        self._schedule = self._schedule or Schedule(self.request.fs * self.speed)
        self._schedule.note(sample, due)
        self._schedule.forget_before(self.fed - round(MEMORY_SECONDS * self.request.fs))

    def annotate(self, request: Annotate) -> int:
        """Publish the new annotations. Return the sample after the stream's last annotation."""
        fs, summary = self.request.fs, self.row.summary
        if max(request.samples, default=0) - self.received > MAX_JUMP_SECONDS * fs:
            raise RequestError("jump", "an annotation is over 24 hours ahead of the samples")
        for beat in map(Reference, request.samples, request.labels, request.symbols):
            if beat.sample < summary.annotated:
                continue
            if self.is_closing:
                raise RequestError("closed", "the stream is closed")
            self._clock.date(event := to_dict(beat, self.name, fs), beat.sample)
            self.emit(event)
        return summary.annotated

    def leave_lane(self) -> None:
        """Take back the positions and times that the fast lane keeps, if the stream is in it."""
        if release := self.on_leaving_lane:
            self.on_leaving_lane = None
            release(self)

    def leave_stages(self) -> None:
        self.leave_lane()
        super().leave_stages()

    def add_label(self, label: UserLabel, now: float) -> None:
        if self.row.state == StreamState.IDLE:
            self._set_state(StreamState.OPEN)
        super().add_label(label, now)

    def set_limits(self, alarms: AlarmLimits) -> None:
        super().set_limits(alarms)
        self.row.limits = self.own_limits
        self._store.save_limits(self.row)

    def close(self, now: float) -> None:
        super().close(now)
        self._set_state(StreamState.CLOSING)

    def keep(self, chunk: Chunk) -> None:
        if self.row.state is StreamState.IDLE:
            self._set_state(StreamState.OPEN)
        self._store.add_chunk(self.row.id, chunk)
        self._statistics.samples += chunk.length
        if chunk.data is None:
            self._statistics.holes += 1
        if self.fed == chunk.start or self._has_room_after(chunk.start):
            self.backlog.append(chunk)

    def reread(self) -> list[Chunk]:
        chunks = []
        for chunk in self._store.chunks(self.row.id, self.fed):
            chunks.append(chunk)
            if (chunk.end - self.fed) * self.leads >= _BACKLOG_VALUES:
                break
        return chunks

    def lost_seconds(self) -> float:
        return self._store.lost_seconds()

    def all_labels(self) -> Sequence[UserLabel]:
        labels = self._store.labels(self.row.id)
        return [label for label in labels if label.beat["number"] < FIRST_LATE_NUMBER]

    def last_snapshot(self) -> StreamSnapshot:
        return self._store.snapshot(self.row.id)

    def save_snapshot(self, snapshot: StreamSnapshot) -> None:
        self._store.save_snapshot(self.row.id, snapshot)

    def publish(self, event: EventDict) -> None:
        if self._schedule:
            event["due"] = round(self._schedule.time_of(event["sample"]), 6)
        self._store.add_event(self.row, event)
        self._pending.events.append((self, event))

    def note_release(self) -> None:
        self._set_state(StreamState.CLOSED if self.is_closed else StreamState.IDLE)
        if self.is_closed:
            self._store.end_stream(self.row)
            self._pending.closed.append(self)

    def _has_room_after(self, position: int) -> bool:
        return (
            0 < len(self.backlog) < _BACKLOG_CHUNKS
            and self.backlog[-1].end == position
            and (position - self.fed) * self.leads < _BACKLOG_VALUES
        )

    def _set_state(self, state: StreamState) -> None:
        self.row.state = state
        self._store.update(self.row)
