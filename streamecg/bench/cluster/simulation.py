"""Live devices that publish to a cluster, and a subscriber that checks their events."""

import asyncio
import time
import uuid
from collections import defaultdict
from contextlib import aclosing

import msgpack

from streamecg.bench.audit import damage, undisturbed_events
from streamecg.bench.device import FS, LEADS, Device
from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import encode
from streamecg.service.cluster import log, subjects
from streamecg.service.cluster.resources import Cluster


class Simulation:
    def __init__(self, cluster: Cluster, streams: int, speed: float) -> None:
        self._cluster, self._speed, self._session = cluster, speed, uuid.uuid4().hex
        self._devices, self._stopping = list(map(Device, range(streams))), False
        #: Each stream's latest packet: when its sending began, and its sequence in the log.
        self._latest: dict[str, tuple[float, int]] = {}
        self._received: dict[str, list[EventDict]] = defaultdict(list)
        self._tasks = [asyncio.create_task(self._play(device)) for device in self._devices]
        self._listening = asyncio.create_task(self._listen())

    async def until_all_answer(self) -> float:
        """Wait until every stream has an event from a packet sent after now. Return the seconds."""
        began, firsts = time.monotonic(), dict[str, int]()
        while True:
            await asyncio.sleep(0.02)
            for task in (*self._tasks, self._listening):
                if task.done():
                    task.result()
            for name, (sent, at) in self._latest.items():
                if sent >= began:
                    firsts.setdefault(name, at)
            answers = (
                self._received[name][-1]["id"][0] >= at
                for name, at in firsts.items()
                if self._received[name]
            )
            if sum(answers) == len(self._devices):
                return time.monotonic() - began

    async def finish(self) -> None:
        """Close the streams, and wait for their last events."""
        self._stopping = True
        await asyncio.gather(*self._tasks)
        while not all(
            (events := self._received[device.name]) and events[-1]["type"] == "closed"
            for device in self._devices
        ):
            await asyncio.sleep(0.05)

    def stop(self) -> None:
        for task in (*self._tasks, self._listening):
            task.cancel()

    def compare(self) -> dict[str, int]:
        """Count the differences between the events received and those of `Monitor`."""
        expected = {
            device.name: undisturbed_events(device.name, [device.samples(0, device.made)])
            for device in self._devices
        }
        received = {
            name: [event for event in events if event["type"] != "closed"]
            for name, events in self._received.items()
        }
        types = [event["type"] for events in expected.values() for event in events]
        counts = damage(expected, received)
        del counts["differing_streams"]
        return {"beats": types.count("beat"), "events": len(types), **counts}

    async def _publish(self, name: str, kind: str, **fields: object) -> None:
        began, packet = time.monotonic(), encode(kind, stream=name, session=self._session, **fields)
        self._latest[name] = began, await self._cluster.publish(subjects.token_of(name), packet)

    async def _play(self, device: Device) -> None:
        name, share = device.name, self._devices.index(device) / len(self._devices)
        await asyncio.sleep(share * device.due / self._speed)
        await self._publish(name, "open", fs=FS, leads=LEADS)
        began = time.monotonic()
        while not self._stopping:
            await asyncio.sleep(began + device.due / self._speed - time.monotonic())
            for index, samples in device.make_packet():
                data = samples.astype("<i2").tobytes()
                await self._publish(name, "samples", index=index, format="int16", data=data)
        await self._publish(name, "close")

    async def _listen(self) -> None:
        async with aclosing(log.read(self._cluster, [f"{subjects.EVENTS}.*"], 0)) as batches:
            async for entries in batches:
                for event in (msgpack.unpackb(entry.data) for entry in entries):
                    self._received[event["stream"]].append(event)
