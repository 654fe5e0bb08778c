"""Simulated devices that publish to a cluster, and a subscriber that checks their events."""

import asyncio
import time
import uuid
from collections import Counter, defaultdict
from contextlib import aclosing
from functools import partial

import msgpack
import numpy as np

from streamecg.datasets.synthetic import synthesize
from streamecg.events import EventDict, to_dict
from streamecg.models import load_model
from streamecg.protocol.messages import encode
from streamecg.service.cluster import log, subjects
from streamecg.service.cluster.connection import with_retries
from streamecg.service.cluster.resources import Cluster
from streamecg.stages.chain import label_whole

FS, LEADS, PACKET = 360, 2, 90
_SIGNAL_SECONDS, _MAX_SIGNALS = 120, 12
_WIRE_FIELDS = ("id", "session", "traits")


class Simulation:
    def __init__(self, cluster: Cluster, streams: int, speed: float) -> None:
        self._cluster, self._speed, self._session = cluster, speed, uuid.uuid4().hex
        signals = [
            np.round(1000 * synthesize(_SIGNAL_SECONDS, FS, LEADS, 60 + 3 * k, k)[0]).astype("<i2")
            for k in range(min(streams, _MAX_SIGNALS))
        ]
        self._signals = {f"bed {k}": signals[k % len(signals)] for k in range(streams)}
        self._sent, self._stopping = Counter[str](), False
        #: Each stream's latest packet: when its sending began, and its sequence in the log.
        self._latest: dict[str, tuple[float, int]] = {}
        self._received: dict[str, list[EventDict]] = defaultdict(list)
        self._tasks = [asyncio.create_task(self._play(name)) for name in self._signals]
        self._listening = asyncio.create_task(self._listen())

    async def until_all_answer(self) -> float:
        """Wait until every stream has an event from a packet sent after now. Return the seconds."""
        began, firsts = time.monotonic(), dict[str, int]()
        while True:
            await asyncio.sleep(0.02)
            for task in (*self._tasks, self._listening):
                if task.done():
                    task.result()
            firsts = {
                name: at for name, (sent, at) in self._latest.items() if sent >= began
            } | firsts
            answers = (
                self._received[name][-1]["id"][0] >= at
                for name, at in firsts.items()
                if self._received[name]
            )
            if sum(answers) == len(self._signals):
                return time.monotonic() - began

    async def finish(self) -> None:
        """Close the streams, and wait for their last events."""
        self._stopping = True
        await asyncio.gather(*self._tasks)
        while not all(
            self._received[name] and self._received[name][-1]["type"] == "closed"
            for name in self._signals
        ):
            await asyncio.sleep(0.05)

    def stop(self) -> None:
        for task in (*self._tasks, self._listening):
            task.cancel()

    def compare(self) -> dict[str, int]:
        """Count the differences between the events received and those of `Monitor`."""
        totals = Counter(
            dict.fromkeys(("beats", "events", "lost", "duplicated", "out_of_order"), 0)
        )
        for name, signal in self._signals.items():
            sent = signal.take(range(self._sent[name]), axis=0, mode="wrap")
            events = label_whole(load_model("default"), sent, FS)
            expected = [tuple(to_dict(event, name, FS).items()) for event in events]
            received = [
                tuple(item for item in event.items() if item[0] not in _WIRE_FIELDS)
                for event in self._received[name]
                if event["type"] != "closed"
            ]
            lost = Counter(expected) - Counter(received)
            extra = Counter(received) - Counter(expected)
            totals.update(
                beats=sum(event.type == "beat" for event in events),
                events=len(events),
                lost=lost.total(),
                duplicated=extra.total(),
                out_of_order=not (lost or extra) and received != expected,
            )
        return dict(totals)

    async def _publish(self, name: str, kind: str, **fields: object) -> None:
        began, packet = time.monotonic(), encode(kind, stream=name, session=self._session, **fields)
        subject = f"{subjects.INBOUND}.{subjects.token_of(name)}"
        stored = await with_retries(partial(self._cluster.jetstream.publish, subject, packet))
        self._latest[name] = began, stored.seq

    async def _play(self, name: str) -> None:
        signal, period = self._signals[name], PACKET / FS / self._speed
        await asyncio.sleep(period * list(self._signals).index(name) / len(self._signals))
        await self._publish(name, "open", fs=FS, leads=LEADS)
        due = time.monotonic()
        while not self._stopping:
            due += period
            await asyncio.sleep(due - time.monotonic())
            start = self._sent[name]
            data = signal[start % len(signal) :][:PACKET].tobytes()
            await self._publish(name, "samples", index=start, format="int16", data=data)
            self._sent[name] += PACKET
        await self._publish(name, "close")

    async def _listen(self) -> None:
        async with aclosing(log.read(self._cluster, [f"{subjects.EVENTS}.*"], 0)) as batches:
            async for entries in batches:
                for event in (msgpack.unpackb(entry.data) for entry in entries):
                    self._received[event["stream"]].append(event)
