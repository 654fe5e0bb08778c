"""NATS servers and workers, for tests that are not themselves asynchronous."""

import asyncio
import json
import subprocess
from contextlib import contextmanager
from itertools import pairwise

import msgpack
from gateway import FS, SIGNAL
from nats.js.errors import NotFoundError
from support import COMMAND, fetch, wait_for

from streamecg.bench.cluster.sandbox import sandbox
from streamecg.protocol.messages import encode
from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import NatsConfig, connect, with_retries
from streamecg.service.cluster.resources import LogConfig, join

SHAPE = LogConfig(partitions=8)


def in_cluster(access, work):
    async def run():
        async with connect(NatsConfig(access) if isinstance(access, str) else access) as client:
            return await work(await join(client, SHAPE))

    return asyncio.run(run())


def publish(access, name, *packets):
    """Each packet is (type, fields), or bytes."""

    async def work(cluster):
        subject = f"{subjects.INBOUND}.{subjects.token_of(name)}"
        for packet in packets:
            data = (
                packet if isinstance(packet, bytes) else encode(packet[0], stream=name, **packet[1])
            )
            await with_retries(lambda data=data: cluster.jetstream.publish(subject, data))

    in_cluster(access, work)


def published(access, name):
    async def work(cluster):
        events, sequence, subject = [], 0, f"{subjects.EVENTS}.{subjects.token_of(name)}"
        try:
            while True:
                found = await cluster.jetstream.get_msg(
                    subjects.LOG, sequence + 1, subject, next=True
                )
                events.append(msgpack.unpackb(found.data))
                sequence = found.seq
        except NotFoundError:
            return events

    return in_cluster(access, work)


def plain(events):
    """As `Monitor` would give them."""
    extra = ("id", "session", "traits", "previous", "recording")
    return [{k: v for k, v in e.items() if k not in extra} for e in events if e["type"] != "closed"]


OPEN, CLOSE = ("open", {"session": "one", "fs": FS, "leads": 1}), ("close", {})


def samples(start=0, stop=None, step=1000):
    edges = [*range(start, stop or len(SIGNAL), step), stop or len(SIGNAL)]
    return [
        ("samples", {"index": a, "format": "int16", "data": SIGNAL[a:b].tobytes()})
        for a, b in pairwise(edges)
    ]


def finished(urls, name):
    def closed():
        events = published(urls, name)
        return events and events[-1]["type"] == "closed" and events

    return plain(wait_for(closed))


class Worker:
    def __init__(self, box, *flags):
        self._log = box.folder / f"worker-{id(self)}.log"
        command = [*COMMAND, "cluster", "worker", "--nats", box.urls, "--log-json", *flags]
        with self._log.open("w") as log:
            self.process = box.stack.enter_context(subprocess.Popen(command, stderr=log))
        box.stack.callback(self.process.kill)

    def logged(self, text):
        entries = map(json.loads, self._log.read_text().split("\n")[:-1])
        return [entry for entry in entries if text in entry["message"]]

    def holds(self):
        assert self.process.poll() is None, self._log.read_text()
        return [None, *(entry["count"] for entry in self.logged("holding"))][-1]

    def health(self):
        (entry,) = wait_for(lambda: self.logged("metrics on"))
        return fetch(f"http://127.0.0.1:{entry['port']}/health")


@contextmanager
def lone_server():
    with sandbox(servers=1) as box:
        in_cluster(box.urls, lambda cluster: asyncio.sleep(0))
        yield box
