"""The Python client of `streamecg serve`."""

import logging
import operator
import os
import time as clock
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from datetime import datetime
from functools import cache
from multiprocessing.util import Finalize
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from streamecg.alarm_limits import AlarmLimits, check_limits
from streamecg.errors import StreamEcgError
from streamecg.events import check_label
from streamecg.inputs import as_frames, check_stream, is_unix_time
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.device_counter import DeviceCounter, Packet
from streamecg.protocol.link import Link
from streamecg.protocol.messages import Label, Limits, Open, Read, encode, to_frames
from streamecg.protocol.parsing import decode_request
from streamecg.protocol.requests import Requester, Subscription, no_answer_message
from streamecg.protocol.sockets import FilePath, Security
from streamecg.variability.settings import live_window

CLOSING_POLL_SECONDS = 0.002
#: A program that ends with senders open waits this long for a silent server.
_EXIT_TIMEOUT_SECONDS = 20.0
_BLOCK_FIELDS = ("stream", "recording", "index", "fs", "unit", "lead_names", "start")
_log = logging.getLogger(__name__)


class BaseSender:
    """All that `Sender` and `AsyncSender` share. They differ only in how they wait."""

    def __init__(
        self,
        stream: str,
        fs: float,
        leads: int = 1,
        *,
        address: str = DEFAULT_ADDRESS,
        unit: str | None = None,
        lead_names: Sequence[str] | None = None,
        start: float | datetime | None = None,
        alarms: AlarmLimits | None = None,
        waves: bool = False,
        hrv: bool | float = False,
        stamps: bool = False,
        buffer_bytes: int = 64 * 2**20,
        key: FilePath | None = None,
        server_key: FilePath | None = None,
        insecure: bool = False,
    ) -> None:
        check_stream(fs, leads)
        check_limits(alarms)
        names = None if lead_names is None else list(lead_names)
        request = Open(stream, uuid.uuid4().hex, float(fs), int(leads), unit, names)
        request = request._replace(
            start=start.timestamp() if isinstance(start, datetime) else start,
            alarms=vars(alarms) if alarms else None,
            waves=bool(waves),
            hrv=live_window(hrv),
            stamps=bool(stamps),
        )
        decode_request(encode("open", **request._asdict()))
        self._address, self._buffer_bytes = address, buffer_bytes
        self._counter = DeviceCounter(request.fs)
        security = Security.for_client(key, server_key, insecure)
        self._link, self._outbox = Link.join(address, security, request)
        self._open = _open_senders(os.getpid())
        self._open.add(self)

    def _send(
        self, samples: ArrayLike, index: int | None, time: float | None, due: float | None
    ) -> None:
        request = self._outbox.request
        frames: Any = as_frames(samples, request.leads)
        if type(samples) is np.ndarray and samples.dtype in (np.int16, np.float32):
            frames = samples.reshape(frames.shape)
        if due is None and request.stamps:
            due = clock.time() - len(frames) / request.fs
        elif due is not None and not is_unix_time(due := float(due)):
            raise StreamEcgError(f"`due` must be a Unix time in seconds, not {due!r}")
        with self._link.lock:
            self._raise_if_refused()
            if self._outbox.closing or self._outbox.closed:
                raise StreamEcgError(f"stream {request.stream!r} is closed")
            if self._outbox.bytes + self._counter.held_bytes + frames.nbytes > self._buffer_bytes:
                raise StreamEcgError(
                    f"these samples were not taken: over {self._buffer_bytes} bytes would be "
                    f"waiting for {self._address} ({self._outbox.last_error or 'no answer'})"
                )
            stamp = None if time is None else float(time)
            counter = None if index is None else int(index)
            self._queue(self._counter.place(counter, frames, stamp, clock.monotonic(), due))
        self._link.wake()

    def _closing(self, timeout: float) -> Iterator[None]:
        """Close the stream, and yield for as long as that has to wait."""
        link, outbox = self._link, self._outbox
        with link.lock:
            self._queue(self._counter.flush())
            link.connection.finish(outbox)
        progress, deadline = None, 0.0
        while not (outbox.closed or outbox.error):
            if (latest := (outbox.acknowledged, outbox.bytes)) != progress:
                progress, deadline = latest, clock.monotonic() + timeout
            if clock.monotonic() > deadline:
                cause = outbox.last_error or no_answer_message(self._address, timeout)
                raise StreamEcgError(f"{outbox.bytes} bytes are not yet stored: {cause}")
            link.wake()
            yield
        with link.lock:
            if self not in self._open:
                return
            self._open.remove(self)
        link.leave()
        self._raise_if_refused()

    def _queue(self, packets: list[Packet]) -> None:
        for index, frames, time, _, due in packets:
            self._link.connection.send(self._outbox, index, frames, time, due)

    def _raise_if_refused(self) -> None:
        if error := self._outbox.error:
            raise StreamEcgError(f"{self._address} refused stream {error.stream!r}: {error}")


class Sender(BaseSender):
    """Sends one device's samples to `streamecg serve`, and resends until they are stored.

    `start` is when the first sample that you send was taken, as Unix seconds or a `datetime`, and
    gives events their `utc`. `alarms` replaces the limits that the stream's name had. With
    `waves`, each beat gets an event with its marks. With `stamps`, each event gets `due` and
    `stamps`, for measuring latency. While the server is away, up to `buffer_bytes` of samples
    wait in memory. `hrv` is as for `Monitor`.

    `key` is this client's secret key file and `server_key` the server's public one; an address
    other than loopback needs both, or `insecure=True`. The senders of one process share a
    connection to a server, and their packets travel together.
    """

    def send(
        self,
        samples: ArrayLike,
        index: int | None = None,
        time: float | None = None,
        *,
        due: float | None = None,
    ) -> None:
        """Queue (n, leads) or (n,) samples, and return at once.

        `index` is the device's own count of the first sample, if it has one: packets may then
        be repeated, reordered, lost or hours late, and the count may restart. `time` is that
        sample's time in seconds on a steady clock. `time` keeps the events' times right when the
        rate is off, and where it jumps ahead, the stream has a gap.

        `due` is the Unix time at which the first sample was taken or played, and gives events
        their `due`. With `stamps`, the default for `due` assumes that the samples ended just now.
        """
        self._send(samples, index, time, due)

    def close(self, timeout: float = 30.0) -> None:
        """End the stream, and wait until all its samples and events are stored.

        If the server is silent for `timeout` seconds this raises. The samples are then still
        held, and `close` may be called again.
        """
        for _ in self._closing(timeout):
            clock.sleep(CLOSING_POLL_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@cache
def _open_senders(process: int) -> set[BaseSender]:
    """A process's senders that are yet to be closed. They are closed when the process ends."""
    senders: set[BaseSender] = set()
    # Unlike `atexit`, this also runs in the children of `multiprocessing`.
    Finalize(None, _close_together, (senders,), exitpriority=0)
    return senders


def _close_together(senders: set[BaseSender]) -> None:
    waiting = {sender: sender._closing(_EXIT_TIMEOUT_SECONDS) for sender in senders.copy()}
    while waiting:
        for sender, steps in list(waiting.items()):
            try:
                next(steps)
            except (StopIteration, StreamEcgError) as end:
                del waiting[sender]
                if isinstance(end, StreamEcgError):
                    name = sender._outbox.request.stream
                    _log.error("streamecg: the program ends with stream %r unsent: %s", name, end)
        clock.sleep(CLOSING_POLL_SECONDS)


def subscribe(
    stream: str | None = None,
    *,
    after: int | None = None,
    late: bool = False,
    address: str = DEFAULT_ADDRESS,
    timeout: float | None = None,
    key: FilePath | None = None,
    server_key: FilePath | None = None,
    insecure: bool = False,
) -> Generator[dict[str, Any], None, None]:
    """Yield the events of one stream, or of all, as dicts, in order and without a hole.

    The events start after the one whose `id` is `after`. 0 starts at the oldest stored event, and
    None at the next new one. With `late`, the events of samples that came late are included. A
    server that is away is waited for without end, or for `timeout` seconds if that is given.
    """
    security = Security.for_client(key, server_key, insecure)
    with closing(Subscription(address, security, stream, after, late)) as subscription:
        while True:
            yield from cast(list[dict[str, Any]], subscription.repeat(subscription.fetch, timeout))


def subscribe_samples(
    stream: str,
    *,
    start: int | None = None,
    recording: int | None = None,
    address: str = DEFAULT_ADDRESS,
    timeout: float | None = None,
    key: FilePath | None = None,
    server_key: FilePath | None = None,
    insecure: bool = False,
) -> Generator[dict[str, Any], None, None]:
    """Yield a recording's samples in blocks, from the sample `start` on, until it is closed.

    With no `start`, only new samples come. With no `recording`, the latest is read. A block is a
    dict with the `index` of its first sample, `samples` of (n, leads) with NaN for a missing
    sample, and the recording's `fs`, `unit`, `lead_names` and `start`.
    """
    numbers = (None if x is None else operator.index(x) for x in (start, recording))
    request, security = Read(stream, *numbers), Security.for_client(key, server_key, insecure)
    with closing(Requester(address, security)) as requester:
        has_more = True
        while has_more:
            page = requester.read(request, timeout)
            request, has_more = Read(stream, page["next"], page["recording"]), page["more"]
            if len(frames := to_frames(page["data"], page["format"], page["leads"])):
                yield {name: page.get(name) for name in _BLOCK_FIELDS} | {"samples": frames}


def send_label(
    stream: str,
    number: int,
    label: str | None,
    *,
    recording: int | None = None,
    address: str = DEFAULT_ADDRESS,
    timeout: float = 30.0,
    key: FilePath | None = None,
    server_key: FilePath | None = None,
    insecure: bool = False,
) -> None:
    """Label a beat on a server, as `Monitor.label` does, and return once the label is stored.

    `number` and `recording` are the fields of the beat's event. Without `recording`, the stream's
    latest recording is meant.
    """
    check_label(label)
    security = Security.for_client(key, server_key, insecure)
    with closing(Requester(address, security)) as requester:
        requester.label(Label(stream, operator.index(number), label, recording), timeout)


def send_limits(
    stream: str,
    alarms: AlarmLimits,
    *,
    address: str = DEFAULT_ADDRESS,
    timeout: float = 30.0,
    key: FilePath | None = None,
    server_key: FilePath | None = None,
    insecure: bool = False,
) -> None:
    """Give a stream on a server its own alarm limits, and return once they are stored.

    The limits apply from the stream's next samples on, and to later recordings under its name.
    """
    check_limits(alarms)
    security = Security.for_client(key, server_key, insecure)
    with closing(Requester(address, security)) as requester:
        requester.limits(Limits(stream, vars(alarms or AlarmLimits())), timeout)
