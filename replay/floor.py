"""Compares the pipeline's transport time with that of a relay that does no work at all.

    python replay/floor.py [--seconds 120]

The relay has the pipeline's processes and sockets: a hub between loopback TCP and a ring of
three stages on Unix sockets. It carries the same packets on the same clock, and is timed the same
way: from when a packet was due until a subscriber has the answer.
"""

import argparse
import multiprocessing
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from streamecg.bench import runner
from streamecg.bench.results import percentiles_ms
from streamecg.bench.scenario import Scenario, read_scenario
from streamecg.service.engine.work import STAGES
from streamecg.service.processes import private_addresses

WARM_UP_PACKETS = 25


def stage(listen: str, onward: str) -> None:
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inlet.bind(listen)
    outlet.connect(onward)
    while True:
        outlet.send(inlet.recv())


def hub(onward: str, back: str, ports: Any) -> None:
    context = zmq.Context()
    public, outlet, results = (context.socket(kind) for kind in (zmq.ROUTER, zmq.PUSH, zmq.PULL))
    outlet.connect(onward)
    results.bind(back)
    ports.put(public.bind_to_random_port("tcp://127.0.0.1"))
    subscriber, _ = public.recv_multipart()
    public.send_multipart([subscriber, b""])
    poller = zmq.Poller()
    for socket in (public, results):
        poller.register(socket, zmq.POLLIN)
    while True:
        for socket, _ in poller.poll():
            if socket is public:
                outlet.send(public.recv_multipart()[1])
            else:
                public.send_multipart([subscriber, results.recv()])


def time_relay(scenario: Scenario) -> dict[str, float | None]:
    period = scenario.packet_ms / 1000
    count = WARM_UP_PACKETS + round(scenario.seconds / period)
    packet = bytes(4 * scenario.leads * round(scenario.fs * period))
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        links = stack.enter_context(private_addresses(len(STAGES) + 1))
        ports = spawn.Queue()
        processes = [spawn.Process(target=stage, args=pair) for pair in pairwise(links)]
        for process in (*processes, spawn.Process(target=hub, args=(links[0], links[-1], ports))):
            process.start()
            stack.callback(process.kill)
        address = f"tcp://127.0.0.1:{ports.get(timeout=60)}"
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        sender, subscriber = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
        subscriber.rcvtimeo = 60_000
        subscriber.connect(address)
        subscriber.send(b"")
        subscriber.recv()
        sender.connect(address)
        arrivals: list[float] = []

        def listen() -> None:
            for _ in range(count):
                subscriber.recv()
                arrivals.append(time.time())

        listener = threading.Thread(target=listen)
        listener.start()
        due = time.time() + period * np.arange(1, count + 1)
        for moment in due.tolist():
            time.sleep(max(moment - time.time(), 0))
            sender.send(packet)
        listener.join()
    return percentiles_ms((arrivals - due)[WARM_UP_PACKETS:])


def time_pipeline(scenario: Scenario) -> dict[str, float | None]:
    with runner.own_pipeline(scenario, "default", workers=1) as own:
        return percentiles_ms(runner.measure(scenario, "default", own).transport)


def main() -> None:
    scenario = read_scenario(Path(__file__).with_name("bedside.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=scenario.seconds)
    scenario = replace(scenario, seconds=parser.parse_args().seconds)
    floor = time_relay(scenario)
    print(f"{'bare relay':<22}{floor}")
    for name, store in (("pipeline, no store", False), ("pipeline, store", True)):
        found = time_pipeline(replace(scenario, store=store))
        ratio = (found["p50"] or 0) / (floor["p50"] or 1)
        print(f"{name:<22}{found}   p50 is {ratio:.1f}x the relay's")


if __name__ == "__main__":
    main()
