"""Measures what a stream costs a cluster: a worker's time and memory, and bytes in the log.

    python replay/cluster.py [STREAMS]      # needs the extra `selftest`

Three servers, one worker and the devices share this machine. Each stream has 2 leads at 360 Hz,
in packets of 250 ms.
"""

import asyncio
import sys
import time

import psutil

from streamecg.bench.cluster.sandbox import Sandbox, sandbox
from streamecg.bench.cluster.selftest import until_reported
from streamecg.bench.cluster.simulation import Simulation
from streamecg.service.cluster import subjects
from streamecg.service.cluster.connection import NatsConfig, connect
from streamecg.service.cluster.partition import CHECKPOINT_SECONDS
from streamecg.service.cluster.resources import LogConfig, join

SECONDS = 3 * CHECKPOINT_SECONDS


def busy(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


async def measure(box: Sandbox, streams: int) -> None:
    box.start_worker()
    servers = [psutil.Process(server.pid) for server in box.servers.values()]
    (worker,) = set(psutil.Process().children()) - set(servers)
    async with connect(NatsConfig(box.urls)) as client:
        cluster = await join(client, LogConfig())
        await until_reported(cluster, 1)
        empty, simulation = worker.memory_info().rss, Simulation(cluster, streams, speed=1)
        await simulation.until_all_answer()

        async def sample() -> list[float]:
            log = (await cluster.jetstream.stream_info(subjects.LOG)).state
            return [time.monotonic(), busy([worker]), busy(servers), log.bytes, log.messages]

        before = await sample()
        await asyncio.sleep(SECONDS)
        seconds, *used = (b - a for a, b in zip(before, await sample(), strict=True))
        behind, memory = await simulation.until_all_answer(), worker.memory_info().rss - empty
        saved = (await cluster.jetstream.stream_info(f"KV_{subjects.SNAPSHOTS}")).state.bytes
        await simulation.finish()
        simulation.stop()
    working, serving, size, messages = (amount / seconds for amount in used)
    counts = simulation.compare()
    print(f"{streams} streams: {counts['beats']} beats, {counts['lost']} lost")
    print(f"every stream had a fresh event within {behind:.1f} s at the end")
    print(f"worker: {working:.2f} cores, so {streams / working:.0f} streams a full core")
    print(f"servers: {serving / 3:.2f} cores each")
    print(f"a stream: {size / streams:.0f} bytes and {messages / streams:.1f} messages a second")
    print(
        f"  {saved / streams / 1e3:.0f} kB of snapshot, {memory / streams / 1e3:.0f} kB of memory"
    )


if __name__ == "__main__":
    with sandbox(servers=3) as running:
        asyncio.run(measure(running, int(sys.argv[1]) if sys.argv[1:] else 400))
