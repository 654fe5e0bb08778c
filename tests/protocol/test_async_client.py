"""`AsyncSender` and `async_subscribe`."""

import asyncio
import inspect
from contextlib import aclosing

import numpy as np
import pytest
from gateway import FS, SIGNAL
from support import event_dicts_of

from streamecg import AsyncSender, Sender, StreamEcgError, async_subscribe, subscribe
from streamecg.service.processes import free_port


def test_they_take_the_same_arguments_as_their_blocking_twins():
    pairs = [(AsyncSender, Sender), (async_subscribe, subscribe), (AsyncSender.send, Sender.send)]
    for ours, twin in pairs:
        assert inspect.signature(ours).parameters == inspect.signature(twin).parameters


def test_one_loop_sends_and_subscribes(server):
    expected = event_dicts_of(SIGNAL, FS, "async")

    async def send():
        async with AsyncSender("async", FS, address=server.address) as sender:
            for part in np.array_split(SIGNAL, 100):
                await sender.send(part)

    async def listen():
        async with aclosing(async_subscribe("async", after=0, address=server.address)) as events:
            return [await anext(events) for _ in expected]

    async def both():
        return await asyncio.gather(listen(), send())

    heard, _ = asyncio.run(both())
    assert [
        {key: event[key] for key in x} for event, x in zip(heard, expected, strict=True)
    ] == expected


def test_waiting_for_a_server_that_is_away_can_be_cancelled_and_can_time_out():
    address = f"tcp://127.0.0.1:{free_port()}"

    async def wait():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(async_subscribe(address=address)), 0.1)
        with pytest.raises(StreamEcgError, match="no answer"):
            await anext(async_subscribe(address=address, timeout=0.1))

    asyncio.run(wait())
