"""Plays recordings to a hub as devices would, paced against an absolute clock."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from streamecg.datasets.sources import SourceBatch
from streamecg.errors import StreamEcgError
from streamecg.protocol.connection import Connection
from streamecg.protocol.faults import TimedPacket
from streamecg.protocol.messages import MAX_SPEED, MIN_SPEED, WINDOW_BYTES, Open
from streamecg.protocol.outbox import Outbox
from streamecg.protocol.replay_plan import ReplayPlan
from streamecg.protocol.requests import no_answer_message
from streamecg.protocol.tracks import Track, excerpt, tracks_of
from streamecg.utils.names import is_name

PACKET_SECONDS = 0.04
#: At full speed, more records at once would only take more memory.
_AT_ONCE_UNPACED = 8
_LIVE_POLL_SECONDS = 0.002


class _PlayClock:
    """Monotonic time that stands still during a pause."""

    def __init__(self) -> None:
        self.now, self.is_paused = time.monotonic(), False
        self._stood_still, self._to_unix = 0.0, time.time() - self.now

    def tick(self, is_paused: bool) -> None:
        if self.is_paused:
            self._stood_still = time.monotonic() - self.now
        else:
            self.now = time.monotonic() - self._stood_still
        self.is_paused = is_paused

    def seconds_until(self, moment: float) -> float:
        return moment + self._stood_still - time.monotonic()

    def as_unix(self, moment: float) -> float:
        return moment + self._stood_still + self._to_unix


def _without_waiting(packets: Iterator[TimedPacket]) -> Iterator[TimedPacket | None]:
    """The packets of a live source, or None whenever nothing has come."""
    arrived: queue.Queue[TimedPacket | Exception] = queue.Queue(maxsize=16)

    def read() -> None:
        try:
            for packet in packets:
                arrived.put(packet)
            arrived.put(StopIteration())
        except Exception as error:
            arrived.put(error)

    threading.Thread(target=read, daemon=True).start()
    while not isinstance(item := arrived.get() if arrived.qsize() else None, StopIteration):
        if isinstance(item, Exception):
            raise item
        yield item


def _cut_into_packets(track: Track, position: int, length: int) -> Iterator[TimedPacket]:
    fs, times = track.recording.fs, track.recording.contents.times
    for block in excerpt(track.blocks, position):
        for start in range(0, len(block), length):
            frames = block[start : start + length]
            taken = times.time_of(track.first + position) if times else None
            yield TimedPacket((position + len(frames)) / fs, position, frames, taken)
            position += len(frames)


def _request_for(track: Track, session: str, speed: float, plan: ReplayPlan) -> Open:
    recording = track.recording
    names, unit = [lead.name for lead in recording.leads], recording.unit
    return Open(
        track.name,
        session,
        recording.fs,
        len(names),
        unit if is_name(unit) else None,
        names if all(map(is_name, names)) else None,
        start=track.start,
        start_is_local=recording.start_is_local,
        waves=plan.waves,
        hrv=plan.hrv,
        speed=1.0 if math.isinf(speed) else min(max(speed, MIN_SPEED), MAX_SPEED),
    )


class _Player:
    def __init__(
        self, track: Track, number: int, connection: Connection, session: str, plan: ReplayPlan
    ) -> None:
        self._track, self._connection, self._faults = track, connection, plan.faults
        self._rng = np.random.default_rng([plan.seed, number])
        # A live source keeps its own time.
        self._speed = math.inf if track.recording.contents.is_live else plan.speed
        self.outbox: Outbox = connection.open(_request_for(track, session, self._speed, plan))
        self._packets: Iterator[TimedPacket | None] | None = None
        self._next: TimedPacket | None = None
        self._next_reference = next(track.references, None)
        #: When sample 0 was due.
        self._started: float | None = None

    def play(self, clock: _PlayClock) -> float:
        """Send the packets that are due, and return the time at which the next packet is due."""
        outbox, fs = self.outbox, self.outbox.request.fs
        while (
            outbox.acknowledged is not None and not outbox.closing and outbox.bytes < WINDOW_BYTES
        ):
            if not (packet := self._next or self._read()):
                return clock.now + _LIVE_POLL_SECONDS
            if self._started is None:
                self._started = clock.now - outbox.acknowledged / fs / self._speed
            if (leaves := self._started + packet.leaves / self._speed) > clock.now:
                return leaves
            due = packet.taken
            if math.isfinite(self._speed):
                due = clock.as_unix(self._started + packet.start / fs / self._speed)
            self._connection.send(outbox, packet.start, packet.frames, packet.taken, due)
            self._annotate_until(packet.start + len(packet.frames))
            self._next = None
        return math.inf

    def _annotate_until(self, end: int) -> None:
        beats = []
        while self._next_reference and self._next_reference.sample < end:
            beats.append(self._next_reference)
            self._next_reference = next(self._track.references, None)
        if beats:
            self._connection.annotate(self.outbox, beats)

    def _read(self) -> TimedPacket | None:
        # A replayer that was restarted skips what the hub already has.
        self._packets = self._packets or self._packets_from(self.outbox.acknowledged or 0)
        try:
            self._next = next(self._packets)
        except StopIteration:
            self._connection.finish(self.outbox)
        except StreamEcgError:
            self._connection.finish(self.outbox)
            raise
        return self._next

    def _packets_from(self, position: int) -> Iterator[TimedPacket | None]:
        request, contents = self.outbox.request, self._track.recording.contents
        # Longer packets cost less, but faults must be the same at every speed.
        seconds = PACKET_SECONDS * (1 if self._faults else max(self._speed, 1))
        length = max(round(min(request.fs * seconds, WINDOW_BYTES / 8 / request.leads)), 1)
        packets = _cut_into_packets(self._track, position, length)
        packets = self._faults.apply(packets, self._rng) if self._faults else packets
        return _without_waiting(packets) if contents.is_live else packets


def _tracks(batch: SourceBatch, plan: ReplayPlan) -> Iterator[Track]:
    for recording in batch:
        with batch.reporting_errors():
            yield from tracks_of(recording, plan)


def replay(
    batch: SourceBatch,
    connection: Connection,
    session: str,
    plan: ReplayPlan,
    timeout: float,
    is_paused: Callable[[], bool] = lambda: False,
) -> None:
    """Send every recording, and return once the hub has closed all their streams."""
    tracks, numbers, clock = _tracks(batch, plan), count(), _PlayClock()
    at_once = _AT_ONCE_UNPACED if math.isinf(plan.speed) and not plan.loop else math.inf
    players: list[_Player] = []
    while True:
        while len(players) < at_once and (track := next(tracks, None)):
            players.append(_Player(track, next(numbers), connection, session, plan))
            connection.last_heard = time.monotonic()
        if not players:
            return
        clock.tick(is_paused())
        next_due = math.inf
        for player in players:
            with batch.reporting_errors():
                if refusal := player.outbox.error:
                    raise StreamEcgError(f"{refusal.stream}: refused: {refusal}")
                if not clock.is_paused:
                    next_due = min(next_due, player.play(clock))
        players = [
            player for player in players if not (player.outbox.closed or player.outbox.error)
        ]
        connection.pump(clock.seconds_until(next_due) if players else 0)
        if time.monotonic() - connection.last_heard > timeout:
            raise StreamEcgError(no_answer_message(connection.address, timeout))
