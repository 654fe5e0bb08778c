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

from streamecg.bench.script import Script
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
_MAX_NAP_SECONDS, _WINDOW_SECONDS = 0.004, 0.05
#: The generator waits while a stream has this many bytes unacknowledged, so that its memory is
#: bounded. The wait counts as transport time.
_MAX_BACKLOG_BYTES = 2**15
_NO_STAMPS = [math.nan] * len(STAMPS)


class Received(NamedTuple):
    """The beats that arrived. Times are seconds from the start of each beat's stream."""

    streams: Array
    samples: Array
    #: The pipeline's `STAMPS`, and then the arrival at the subscriber.
    times: Array


def _subscribe_from_now(address: str, security: Security) -> Subscription:
    subscription = Subscription(address, security, stream=None, after=None)
    try:
        subscription.repeat(subscription.fetch, _TIMEOUT_SECONDS)
    except StreamEcgError:
        subscription.close()
        raise
    return subscription


class _Listener(threading.Thread):
    def __init__(self, address: str, security: Security, streams: dict[str, int]) -> None:
        super().__init__(daemon=True)
        self._subscription, self._streams = _subscribe_from_now(address, security), streams
        self.values = array("d")
        #: The id of the event at which the listener stops.
        self.last_id = math.inf

    def run(self) -> None:
        with closing(self._subscription):
            while self._subscription.position < self.last_id:
                events = self._subscription.fetch()
                now, streams = time.time(), self._streams
                for event in events or ():
                    stream = streams.get(event["stream"])
                    if stream is not None and event["type"] == "beat":
                        stamps = event.get("stamps", _NO_STAMPS)
                        self.values.fromlist([stream, event["sample"], *stamps, now])


def _schedule(scripts: Sequence[Script], starts: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the due times, streams and packet numbers of each short window, in order of time."""
    sharing: dict[int, list[int]] = defaultdict(list)
    for stream, script in enumerate(scripts):
        sharing[id(script)].append(stream)
    # Each distinct device's due times are laid end to end, so that one search serves all streams.
    longest = max(np.nanmax(scripts[members[0]].due) for members in sharing.values())
    gap = longest + np.ptp(starts) + 1
    offsets, dues, orders = np.zeros(len(scripts)), [], []
    for at, members in enumerate(sharing.values()):
        own = scripts[members[0]].due
        orders.append(np.argsort(own)[: np.isfinite(own).sum()])
        dues.append(own[orders[-1]] + 2 * gap * at)
        offsets[members] = 2 * gap * at
    due, order, zero = np.concatenate(dues), np.concatenate(orders), starts - starts.min() - offsets
    by_zero = np.argsort(-zero)  # searching is far quicker for sorted values
    zero, sent = zero[by_zero], np.searchsorted(due, offsets[by_zero])
    for end in np.arange(0, gap, _WINDOW_SECONDS):
        firsts, sent = sent, np.searchsorted(due, end - zero)
        counts = sent - firsts
        places = np.repeat(sent - np.cumsum(counts), counts) + np.arange(counts.sum())
        times = starts.min() + np.repeat(zero, counts) + due[places]
        by_time = np.argsort(times, kind="stable")
        yield times[by_time], np.repeat(by_zero, counts)[by_time], order[places[by_time]]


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
    scripts: Sequence[Script],
    starts: Array,
    meter: UsageMeter,
) -> None:
    # Waking for each of a fleet's packets would cost the generator a core. Packets then leave a
    # little late, which counts against the pipeline.
    shortest_sleep = min(len(scripts) * 1e-6, _MAX_NAP_SECONDS)
    # The steady state lasts from when every stream is under way until the first one ends.
    steady_until = starts.min() + np.nanmax(scripts[0].due)
    readings = [steady_until, min(starts.max() + 1, steady_until - 0.5)]
    names = [outbox.request.stream for outbox in outboxes]

    def packet_of(stream: int, number: int) -> tuple[Outbox, Samples, int]:
        script = scripts[stream]
        first, data = number * script.device.packet, script.packets[number]
        packet = Samples(names[stream], first, script.format, data)
        return outboxes[stream], packet, first + script.device.packet

    for dues, streams, numbers in _schedule(scripts, starts):
        packets, sent = list(map(packet_of, streams.tolist(), numbers.tolist())), 0
        while sent < len(packets):
            if (early := dues[sent] - time.time()) > 0:
                time.sleep(max(early, shortest_sleep))
            first, sent = sent, int(np.searchsorted(dues, time.time(), "right"))
            connection.send_packets(packets[first:sent])
            connection.pump()
        if packets:
            _await(connection, [packets[0][0]], lambda outbox: outbox.bytes <= _MAX_BACKLOG_BYTES)
        if readings and time.time() > readings[-1]:
            readings.pop()
            meter.read()
    for _ in readings:
        meter.read()


def play(
    scripts: Sequence[Script], address: str, security: Security, per_message: int, meter: UsageMeter
) -> Received:
    session = uuid.uuid4().hex
    names = {f"bench-{session[:6]}-{stream}": stream for stream in range(len(scripts))}
    listener = _Listener(address, security, names)
    listener.start()
    try:
        with closing(Connection(address, security, per_message)) as connection:
            meter.read()
            devices = [script.device for script in scripts]
            outboxes = [
                connection.open(Open(name, session, device.fs, device.signal.shape[1], stamps=True))
                for name, device in zip(names, devices, strict=True)
            ]
            _await(connection, outboxes, lambda outbox: outbox.acknowledged is not None)
            tune_garbage_collector()  # its pauses here would count as transport time
            # Real devices do not all start, send or beat at one instant.
            spread = 2.0 if len(scripts) > 1 else 0.0
            starts = time.time() + 0.1 + np.random.default_rng(0).uniform(0, spread, len(scripts))
            _send_all(connection, outboxes, scripts, starts, meter)
            # The last beats get time to arrive, as closing every stream at once would delay them.
            _await(connection, outboxes, lambda outbox: not outbox.bytes)
            time.sleep(0.2)
            for outbox in outboxes:
                connection.finish(outbox)
            _await(connection, outboxes, lambda outbox: outbox.closed)
        with closing(_subscribe_from_now(address, security)) as newest:
            listener.last_id = newest.position
    except BaseException:
        listener.last_id = 0
        raise
    listener.join()
    table = np.frombuffer(listener.values).reshape(-1, len(STAMPS) + 3)
    streams = table[:, 0].astype(int)
    return Received(streams, table[:, 1].astype(np.int64), table[:, 2:] - starts[streams, None])
