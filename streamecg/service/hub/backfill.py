"""Stores samples that come after their place has been passed, and decides when to label them."""

from typing import NamedTuple, Protocol

import numpy as np

from streamecg.protocol.messages import MAX_JUMP_SECONDS, RequestError
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.scheduler import Scheduler
from streamecg.service.hub.late_stream import LateStream
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import StoredStream
from streamecg.service.store.writer import Store
from streamecg.utils.spans import Span, without

#: A longer run of late samples (a stretch) is labelled better, so a stream's late packets are
#: gathered until they pause for `_PAUSE_SECONDS`, or for `_MAX_WAIT_SECONDS` in all.
_PAUSE_SECONDS, _MAX_WAIT_SECONDS = 1.0, 30.0
#: A stretch's events are stored in one cycle, and wait in memory until then.
_MAX_STRETCH_SECONDS, _STRETCHES_AT_ONCE = 900, 16
#: A labelled stretch may wait to see how its last episode goes on in the live stream. It is checked
#: this often, and waits this long at most.
_LOOK_SECONDS, _MAX_AWAITING_SECONDS = 0.5, 45.0


class LateLabeller(Protocol):
    def late_scheduler(self, name: str) -> Scheduler: ...


class _Waiting(NamedTuple):
    due: float
    deadline: float


class Backfill:
    """Knows streams by id, as a stream may leave memory before its late samples are labelled."""

    def __init__(self, store: Store, backend: LateLabeller, statistics: Statistics) -> None:
        self._store, self._backend, self._statistics = store, backend, statistics
        self._waiting = dict.fromkeys(store.late.unlabelled_streams(), _Waiting(0.0, 0.0))
        self._in_stages: dict[int, LateStream] = {}
        #: For each labelled stretch that awaits the live stream, the time of its next check.
        self._next_looks: dict[int, float] = {}

    def keep(self, stream: StoredStream, chunk: Chunk, now: float) -> bool:
        """Store those of the chunk's samples that fill a hole. Return whether there were any."""
        if chunk.start < -MAX_JUMP_SECONDS * stream.request.fs:
            raise RequestError("jump", "`index` is over 24 hours before the stream's start")
        identity, span = stream.row.id, (chunk.start, min(chunk.end, stream.received))
        missing = self._store.missing(identity, *span)
        for repeated in without(span, missing):
            self._check_repeat(stream, chunk, repeated)
        for start, stop in missing:
            self._store.late.add(identity, chunk.starting_at(start).split(stop - start)[0])
            self._statistics.late_samples += stop - start
        if missing:
            earlier = self._waiting.get(identity)
            deadline = earlier.deadline if earlier else now + _MAX_WAIT_SECONDS
            self._waiting[identity] = _Waiting(min(now + _PAUSE_SECONDS, deadline), deadline)
        return bool(missing)

    def hurry(self, stream: int) -> bool:
        """Label the stream's late samples without waiting for more. Return whether any are left."""
        if stream in self._waiting:
            self._waiting[stream] = _Waiting(0.0, 0.0)
        return stream in self._waiting

    def cancel(self, stream: int) -> bool:
        """Start no more of the stream's stretches. Return whether one is still in the stages."""
        self._waiting.pop(stream, None)
        return stream in self._in_stages

    def advance(self, now: float) -> None:
        """Store the stretches that are labelled, and start those that are due."""
        for identity, late in list(self._in_stages.items()):
            if now < self._next_looks.get(identity, now) or not self._is_ready(late):
                continue
            if now < late.began + _MAX_AWAITING_SECONDS and late.awaits_live_stream:
                self._next_looks[identity] = now + _LOOK_SECONDS
                continue
            self._next_looks.pop(identity, None)
            self._statistics.events += self._in_stages.pop(identity).store_events()
        for identity, waiting in list(self._waiting.items()):
            if len(self._in_stages) - len(self._next_looks) >= _STRETCHES_AT_ONCE:
                return
            if now >= waiting.due and identity not in self._in_stages:
                del self._waiting[identity]
                if self._start(identity, now):
                    self._waiting[identity] = waiting  # the stream's next stretch queues last

    def _is_ready(self, late: LateStream) -> bool:
        """Whether the stretch is labelled, and so are the live samples around its edges."""
        return late.is_closed and not any(
            stream.name == late.name and (stream.fed < late.end or arrived <= late.began)
            for stream, arrived in self._backend.late_scheduler(late.name).waiting()
        )

    def _start(self, identity: int, now: float) -> bool:
        if not (row := self._store.stream(identity)):
            return False
        most = round(_MAX_STRETCH_SECONDS * row.request.fs)
        if span := self._store.late.first_unlabelled(identity, most):
            scheduler = self._backend.late_scheduler(row.request.stream)
            late = LateStream(self._store, row, span, scheduler.config.fingerprint, now)
            self._in_stages[identity] = late
            scheduler.wake(late)
        return span is not None

    def _check_repeat(self, stream: StoredStream, chunk: Chunk, span: Span) -> None:
        """Refuse a repeated index with other samples, as when a device's counter has restarted."""
        old = self._store.frames(stream.row, *span)
        new = chunk.starting_at(span[0]).frames(stream.leads)[: len(old)]
        if not np.array_equal(old, new, equal_nan=True):
            raise RequestError(
                "conflict",
                f"other samples are stored at index {span[0]}; if the device's counter has "
                f"restarted, go on counting from {stream.received}",
            )
