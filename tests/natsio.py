"""Talking to a NATS server from a test that is not itself asynchronous."""

import asyncio

import msgpack
from nats.js.errors import NotFoundError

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
