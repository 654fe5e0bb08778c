"""Gathers the streams' turns into work for the stages, fairly, and hands back the results."""

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from streamecg.event_dicts import EventDict
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.stream import Stream
from streamecg.service.engine.work import Work

#: Sizes are in values, which are samples times leads. A stream with more than `LIVE_VALUES`
#: waiting is catching up. Such streams share a small part of each cycle, so the rest hardly wait.
LIVE_VALUES, _TURN_VALUES = 2**12, 2**15
_LIVE_BUDGET, _CATCH_UP_BUDGET = 2**19, 2**16
#: The catch-up budget grows by this much for each stream that is behind. Otherwise, with thousands
#: behind, the hub would spend its time storing packets that their senders could be joining.
_BUDGET_PER_STREAM = 128
#: Costs in values: a turn's overhead, and loading or saving a stream's state.
_TURN_COST, _STATE_COST = 64, 2**12
#: While the stages are busy, `add_chunks` has room for this many values.
_ADDED_BUDGET = 2**22
_log = logging.getLogger(__name__)


class _Turns:
    """A `Work`, and what the scheduler needs for each slot when the results come back."""

    def __init__(self, leads: int) -> None:
        self.work = Work(leads)
        #: When each stream's samples arrived.
        self.arrived: dict[int, float] = {}
        #: For each snapshot, the stream's position and the id of the last label that it includes.
        self.snapshots: dict[int, tuple[int, int]] = {}


class _Cycle(dict[int, _Turns]):
    """The turns of one cycle, by the number of leads."""

    def __init__(self) -> None:
        #: The (leads, slot) pairs that may be used again once this cycle's results are back.
        self.freed: list[tuple[int, int]] = []
        self.added_cost = 0

    def __missing__(self, leads: int) -> _Turns:
        return self.setdefault(leads, _Turns(leads))


class _Slots:
    """The streams in the stages that have one number of leads."""

    def __init__(self) -> None:
        self.streams: list[Stream | None] = []
        self.free: list[int] = []

    def assign(self, stream: Stream) -> int:
        if not self.free:
            self.free.append(len(self.streams))
            self.streams.append(None)
        self.streams[slot := self.free.pop()] = stream
        return slot


class Scheduler:
    """Call `finish` for each `next_work`, in the same order.

    Each stream gets a snapshot after `snapshot_seconds` of signal, and when it is flushed.
    """

    def __init__(self, config: PipelineConfig, snapshot_seconds: float = math.inf) -> None:
        self.config, self._snapshot_seconds = config, snapshot_seconds
        self._slots: dict[int, _Slots] = defaultdict(_Slots)
        # These dicts serve as ordered sets.
        self._in_stages: dict[Stream, None] = {}
        self._live: dict[Stream, None] = {}
        self._catching_up: dict[Stream, None] = {}
        self._next, self._in_flight = _Cycle(), deque[_Cycle]()

    def __len__(self) -> int:
        return len(self._in_stages)

    @property
    def has_work(self) -> bool:
        return bool(self._live or self._catching_up or self._next)

    @property
    def has_room(self) -> bool:
        return self._next.added_cost < _ADDED_BUDGET

    def add_chunks(self, leads: int, slots: list[int], chunks: list[Chunk], now: float) -> None:
        """Put chunks straight into the next cycle. The caller must advance each stream's `fed`."""
        turns = self._next[leads]
        turns.work.slots += slots
        turns.work.chunks += chunks
        turns.arrived = dict.fromkeys(slots, now) | turns.arrived
        samples = sum(map(attrgetter("length"), chunks))
        self._next.added_cost += samples * leads + _TURN_COST * len(chunks)

    def wake(self, stream: Stream) -> None:
        """Note that the stream has new samples or a label, or is idle or closing."""
        if not stream.is_closed:
            self._live[stream] = None

    def request_snapshot(self, stream: Stream) -> None:
        if stream.slot is not None:
            stream.next_snapshot = 0
            self.wake(stream)

    def drop(self, stream: Stream) -> None:
        """Let go of a stream without flushing it. Its results still under way will be ignored."""
        if stream.slot is not None:
            self._slots[stream.leads].streams[stream.slot] = None
            self._next.freed.append((stream.leads, stream.slot))
        stream.leave_stages()
        for streams in (self._in_stages, self._live, self._catching_up):
            streams.pop(stream, None)

    def restart(self) -> None:
        """Have every stream resume from its snapshot, in stages that have lost their state."""
        for stream in self._in_stages:
            stream.leave_stages()
            self.wake(stream)
        self._in_stages.clear()
        self._slots.clear()
        self._next, self._in_flight = _Cycle(), deque()

    def waiting(self) -> Iterator[tuple[Stream, float]]:
        """Yield each stream with unlabelled samples, and when they came. A stream may repeat."""
        for queued in (*self._live, *self._catching_up):
            if queued.has_backlog:
                yield queued, queued.waiting_since
        for cycle in (*self._in_flight, self._next):
            for leads, turns in cycle.items():
                streams = self._slots[leads].streams
                yield from ((s, at) for slot, at in turns.arrived.items() if (s := streams[slot]))

    def next_work(self, now: float) -> list[Work]:
        cycle, self._next = self._next, _Cycle()
        unfinished = [*self._serve_live(cycle, now), *self._serve_catching_up(cycle, now)]
        self._catching_up.update(dict.fromkeys(unfinished))
        self._in_flight.append(cycle)
        return [turns.work for turns in cycle.values()]

    def finish(self, results: list[Work], now: float, stamps: Sequence[float] = ()) -> None:
        """Take back the oldest cycle. `stamps` has the Unix times at which it passed the stages."""
        cycle = self._in_flight.popleft()
        for work in results:
            turns, streams = cycle[work.leads], self._slots[work.leads].streams
            for slot, error in work.errors.items():
                if stream := streams[slot]:
                    self._fail(stream, error)
            self._publish(work, turns, now, stamps)
            for slot, states in work.snapshots.items():
                if stream := streams[slot]:
                    stream.take_snapshot(states, *turns.snapshots[slot], self.config.fingerprint)
            for slot in work.flushes:
                if stream := streams[slot]:
                    self._end_flush(stream)
        for leads, slot in cycle.freed:
            self._slots[leads].free.append(slot)

    def _publish(self, work: Work, turns: _Turns, now: float, stamps: Sequence[float]) -> None:
        streams, to_unix = self._slots[work.leads].streams, time.time() - now

        def emit(stream: Stream, slot: int, events: Iterable[EventDict]) -> None:
            for event in events:
                stream.progress.latency = now - turns.arrived[slot]
                if stream.wants_stamps:
                    event["stamps"] = [turns.arrived[slot] + to_unix, *stamps]
                stream.emit(event)

        for slot, known_at, output in work.events:
            if stream := streams[slot]:
                emit(stream, slot, stream.take_events(output, known_at))
        for slot in work.flushes:
            if stream := streams[slot]:
                emit(stream, slot, stream.take_last_windows(turns.snapshots[slot][0]))

    def _serve_live(self, cycle: _Cycle, now: float) -> Iterator[Stream]:
        """Give turns to the streams that are up to date, and yield those that need another."""
        waiting, budget = iter(self._live), _LIVE_BUDGET
        for stream in waiting:
            behind = (stream.received - stream.fed) * stream.leads
            if behind > LIVE_VALUES or stream in self._catching_up:
                self._catching_up[stream] = None
            elif not stream.is_flushing:
                cost, needs_another = self._take_turn(stream, cycle, LIVE_VALUES, now)
                if needs_another:
                    yield stream
                if (budget := budget - cost) < 0:
                    break
        self._live = dict.fromkeys(waiting)

    def _serve_catching_up(self, cycle: _Cycle, now: float) -> Iterator[Stream]:
        budget = min(_CATCH_UP_BUDGET + _BUDGET_PER_STREAM * len(self._catching_up), _LIVE_BUDGET)
        while self._catching_up and budget > 0:
            del self._catching_up[stream := next(iter(self._catching_up))]
            if not stream.is_flushing:
                cost, needs_another = self._take_turn(stream, cycle, _TURN_VALUES, now)
                budget -= cost
                if needs_another:
                    yield stream

    def _take_turn(
        self, stream: Stream, cycle: _Cycle, values: int, now: float
    ) -> tuple[int, bool]:
        """Add a turn of up to `values` to the cycle. Return its cost, and whether more is due."""
        turns = cycle[stream.leads]
        work, slot, cost = turns.work, stream.slot, _TURN_COST
        if slot is None:
            slot, cost = self._set_up(stream, work), cost + _STATE_COST
        turns.arrived.setdefault(slot, stream.waiting_since)
        if stream.has_new_limits and (limits := stream.take_limits()):
            work.limits[slot], stream.next_snapshot = limits, 0
        for chunk in stream.take_samples(values // stream.leads, now):
            work.slots.append(slot)
            work.chunks.append(stream.note_time(chunk))
            cost += chunk.length * stream.leads
        if stream.labels and (label := stream.take_label()):
            # A label never shares a turn with a flush, or a replay could reorder their events.
            work.labels[slot] = stream.for_stages(label)
        elif stream.is_idle and stream.fed == stream.received:
            stream.is_flushing = True
            work.flushes.append(slot)
        if stream.is_flushing or stream.fed >= stream.next_snapshot:
            work.snapshots[slot], turns.snapshots[slot] = {}, (stream.fed, stream.fed_label)
            stream.next_snapshot = stream.fed + self._snapshot_seconds * stream.request.fs
            cost += _STATE_COST
        return cost, stream.fed < stream.received or slot in work.labels

    def _set_up(self, stream: Stream, work: Work) -> int:
        setup, slot = stream.resume(self.config), self._slots[stream.leads].assign(stream)
        stream.slot, work.setups[slot], self._in_stages[stream] = slot, setup, None
        # Streams that start together should not all take their snapshots together.
        stagger = 1 - slot % 1000 / 1000
        stream.next_snapshot = stream.fed + stagger * self._snapshot_seconds * stream.request.fs
        return slot

    def _end_flush(self, stream: Stream) -> None:
        self.drop(stream)
        if stream.has_backlog:
            self.wake(stream)
        else:
            stream.release()

    def _fail(self, stream: Stream, error: str) -> None:
        _log.error("%s: closed, because of an error in the %s", stream.name, error)
        self.drop(stream)
        stream.release(has_ended=True)
