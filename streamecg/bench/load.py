"""Sends the devices' packets to a server, and notes when each beat reaches a subscriber."""

import math
import threading
import time
import uuid
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamecg.bench.devices import Device
from streamecg.bench.usage import UsageMeter
from streamecg.errors import StreamEcgError
from streamecg.protocol.connection import Connection
from streamecg.protocol.messages import STAMPS, Open, Samples
from streamecg.protocol.outbox import Outbox
from streamecg.protocol.requests import Subscription, no_answer_message
from streamecg.protocol.sockets import Security
from streamecg.service.processes import tune_garbage_collector
from streamecg.utils.types import Array

_TIMEOUT_SECONDS = 60.0
_MAX_NAP_SECONDS, _PUMP_SECONDS, _WINDOW_SECONDS = 0.002, 0.01, 0.1
#: The generator waits while a stream has this much unacknowledged, so its memory is bounded. The
#: wait counts as transport time.
_MAX_BACKLOG_BYTES = 2**15


class Received(NamedTuple):
    """The beats that arrived. Times are seconds from the start of each one's stream."""

    streams: Array
    samples: Array
    #: The pipeline's `STAMPS`, and then the arrival at the subscriber.
    times: Array


class _Listener(threading.Thread):
    def __init__(self, address: str, security: Security, streams: dict[str, int]) -> None:
        super().__init__(daemon=True)
        self._subscription = Subscription(address, security, stream=None, after=None)
        self._streams = streams
        self.values = array("d")
        self.stopping = False
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while self._subscription.fetch() is None:
            if time.monotonic() > deadline:
                self._subscription.close()
                raise StreamEcgError(no_answer_message(address, _TIMEOUT_SECONDS))

    def run(self) -> None:
        with closing(self._subscription):
            # Only a fetch that began after the last stream closed shows that nothing is left.
            while True:
                is_last, events = self.stopping, self._subscription.fetch()
                if is_last and not events:
                    return
                now = time.time()
                for event in events or ():
                    if event["type"] == "beat" and event["stream"] in self._streams:
                        stamps = event.get("stamps", [math.nan] * len(STAMPS))
                        self.values.extend(
                            (self._streams[event["stream"]], event["sample"], *stamps, now)
                        )


def _schedule(devices: Sequence[Device], starts: Array) -> Iterator[tuple[float, int, int]]:
    """Yield (due time, stream, packet) in order of time, sorting a short window at a time."""
    sharing: dict[int, list[int]] = defaultdict(list)
    for stream, device in enumerate(devices):
        sharing[id(device)].append(stream)
    groups = []
    for members in sharing.values():
        due = devices[members[0]].due
        order = np.argsort(due)[: np.isfinite(due).sum()]
        groups.append((np.array(members), starts[members], due[order], order))
    sent = [np.zeros(len(streams), int) for streams, *_ in groups]
    last = max(float(own_starts.max() + due[-1]) for _, own_starts, due, _ in groups)
    for end in np.arange(starts.min(), last + 2 * _WINDOW_SECONDS, _WINDOW_SECONDS):
        parts = []
        for at, (streams, own_starts, due, order) in enumerate(groups):
            firsts, sent[at] = sent[at], np.searchsorted(due, end - own_starts)
            counts = sent[at] - firsts
            places = np.repeat(sent[at] - np.cumsum(counts), counts) + np.arange(counts.sum())
            times = np.repeat(own_starts, counts) + due[places]
            parts.append((times, np.repeat(streams, counts), order[places]))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        by_time = np.argsort(columns[0], kind="stable")
        yield from zip(*(column[by_time].tolist() for column in columns), strict=True)


def _await(connection: Connection, outboxes: list[Outbox], done: Callable[[Outbox], bool]) -> None:
    for outbox in outboxes:
        while not done(outbox):
            if outbox.error:
                raise StreamEcgError(f"{connection.address} refused a stream: {outbox.error}")
            if time.monotonic() - connection.last_heard > _TIMEOUT_SECONDS:
                raise StreamEcgError(no_answer_message(connection.address, _TIMEOUT_SECONDS))
            connection.pump(0.01)


def _send_all(
    connection: Connection,
    outboxes: list[Outbox],
    devices: Sequence[Device],
    starts: Array,
    meter: UsageMeter,
) -> None:
    # Waking for each of a fleet's packets would cost the generator a core. Packets then leave a
    # little late, which counts against the pipeline.
    shortest_sleep = min(len(devices) * 1e-6, _MAX_NAP_SECONDS)
    # The steady state lasts from when every stream is under way until the first one ends.
    steady_until = min(start + np.nanmax(d.due) for start, d in zip(starts, devices, strict=True))
    readings = [steady_until, min(starts.max() + 1, steady_until - 0.5)]
    now = next_pump = 0.0
    for due, stream, packet in _schedule(devices, starts):
        if due > now or not stream % 256:
            if due > (now := time.time()) or now > next_pump:
                connection.pump()
                if (early := due - time.time()) > 0:
                    time.sleep(max(early, shortest_sleep))
                now = time.time()
                next_pump = now + _PUMP_SECONDS
            if readings and now > readings[-1]:
                readings.pop()
                meter.read()
        device, outbox = devices[stream], outboxes[stream]
        if outbox.bytes > _MAX_BACKLOG_BYTES:
            _await(connection, [outbox], lambda outbox: outbox.bytes <= _MAX_BACKLOG_BYTES)
        first, data = packet * device.packet, device.packets[packet]
        connection.send_packet(
            outbox,
            Samples(outbox.request.stream, first, device.format, data),
            first + device.packet,
        )
    for _ in readings:
        meter.read()


def play(
    devices: Sequence[Device], address: str, security: Security, per_message: int, meter: UsageMeter
) -> Received:
    session = uuid.uuid4().hex
    names = {f"bench-{session[:6]}-{stream}": stream for stream in range(len(devices))}
    listener = _Listener(address, security, names)
    listener.start()
    try:
        with closing(Connection(address, security, per_message)) as connection:
            meter.read()
            outboxes = [
                connection.open(Open(name, session, device.fs, device.signal.shape[1], stamps=True))
                for name, device in zip(names, devices, strict=True)
            ]
            _await(connection, outboxes, lambda outbox: outbox.acknowledged is not None)
            tune_garbage_collector()  # or its stalls here would be blamed on the pipeline
            # Real devices do not all start, send or beat at one instant.
            spread = 2.0 if len(devices) > 1 else 0.0
            starts = time.time() + 0.1 + np.random.default_rng(0).uniform(0, spread, len(devices))
            _send_all(connection, outboxes, devices, starts, meter)
            # Closing every stream at once is a burst that the last beats should not be timed in.
            _await(connection, outboxes, lambda outbox: not outbox.bytes)
            time.sleep(0.2)
            for outbox in outboxes:
                connection.finish(outbox)
            _await(connection, outboxes, lambda outbox: outbox.closed)
    finally:
        listener.stopping = True
    listener.join()
    table = np.frombuffer(listener.values).reshape(-1, len(STAMPS) + 3)
    streams = table[:, 0].astype(int)
    return Received(streams, table[:, 1].astype(np.int64), table[:, 2:] - starts[streams, None])
