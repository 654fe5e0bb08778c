"""Kills stages and drops connections at random under live streams, then counts the damage.

    python replay/faults.py [--faults 200] [--streams 50] [--seed 0]

Everything runs on loopback and stops by itself. The exit code is 1 if any event was lost,
duplicated or changed, against `Monitor` on the same samples.
"""

import argparse
import json
import random
import selectors
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from streamecg import Monitor, subscribe
from streamecg.datasets.synthetic import synthesize
from streamecg.events import to_dict
from streamecg.protocol.connection import Connection
from streamecg.protocol.messages import Open
from streamecg.protocol.sockets import Security
from streamecg.service.engine.work import STAGES
from streamecg.service.processes import free_port
from streamecg.service.store.reader import open_for_reading

FS, PACKET, LEADS = 360, 90, 2
LOOP_SECONDS = 100
FAULTS = (*STAGES, "all stages", "everything", "connections")
TIMEOUT_SECONDS = 90

EventRecord = dict[str, Any]


class Proxy:
    """Stands between the clients and the hub, so that their connections can be cut."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self.cut = threading.Event()
        threading.Thread(target=self._forward, daemon=True).start()

    def _forward(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.data is None:
                    self._join(self._listener.accept()[0])
                elif not self._pass_on(key.fileobj, key.data):
                    self._drop_all()
                    break

    def _join(self, near: socket.socket) -> None:
        try:
            far = socket.create_connection(("127.0.0.1", self._port))
        except OSError:
            near.close()
            return
        for end, other in ((near, far), (far, near)):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(end, selectors.EVENT_READ, other)

    def _pass_on(self, source: Any, target: socket.socket) -> bool:
        """A cut swallows what was just read, as a real one would."""
        with suppress(OSError):
            if (data := source.recv(2**16)) and not self.cut.is_set():
                target.sendall(data)
                return True
        return False

    def _drop_all(self) -> None:
        for key in list(self._selector.get_map().values()):
            if key.data:
                self._selector.unregister(key.fileobj)
                key.data.close()
        self.cut.clear()


class Server:
    """`streamecg serve`, started again at once when it is killed, as systemd would."""

    def __init__(self, folder: Path) -> None:
        self.port = free_port()
        self.store, self._folder = folder / "store.db", folder
        self._start()

    def _start(self) -> None:
        flags = ["--listen", f"tcp://127.0.0.1:{self.port}", "--store", str(self.store)]
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "streamecg", "serve", *flags],
                stderr=log,
                env=psutil.Process().environ() | {"TMPDIR": str(self._folder)},
            )

    def kill(self, fault: str) -> None:
        children = psutil.Process(self._process.pid).children()
        if fault == "everything":
            self._process.kill()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                if fault not in STAGES or fault in child.cmdline():
                    child.kill()
        if fault == "everything":
            self._process.wait()
            self._start()

    def close(self) -> None:
        self._process.terminate()
        self._process.wait()


class Ward:
    """Live streams and one subscriber, all through the proxy."""

    def __init__(self, address: str, count: int) -> None:
        self._connection = Connection(address, Security())
        self.signals = {
            f"bed-{bed}": synthesize(LOOP_SECONDS, FS, LEADS, rate=55 + bed % 50, seed=bed)[0]
            for bed in range(count)
        }
        self._outboxes = [self._connection.open(Open(n, "ward", FS, LEADS)) for n in self.signals]
        self.sent, self._started = 0, time.monotonic()
        self.heard: dict[str, list[EventRecord]] = defaultdict(list)
        self._newest_sample = -1
        threading.Thread(target=self._listen, args=(address,), daemon=True).start()

    def _listen(self, address: str) -> None:
        for event in subscribe(after=0, address=address):
            self._newest_sample = max(self._newest_sample, event["sample"])
            del event["id"], event["recording"]
            self.heard[event["stream"]].append(event)

    def samples(self, name: str, start: int, stop: int) -> Any:
        return self.signals[name].take(range(start, stop), axis=0, mode="wrap").astype(np.float32)

    def play(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            while self.sent + PACKET <= (time.monotonic() - self._started) * FS:
                for outbox in self._outboxes:
                    packet = self.samples(outbox.request.stream, self.sent, self.sent + PACKET)
                    self._connection.send(outbox, self.sent, packet)
                self.sent += PACKET
            self._connection.pump(0.005)

    def time_to_recover(self) -> float:
        """Until the subscriber has an event that only a packet not yet sent can decide."""
        began, undecided = time.monotonic(), self.sent - round(0.3 * FS)
        while self._newest_sample <= undecided:
            if time.monotonic() - began > TIMEOUT_SECONDS:
                raise TimeoutError("the pipeline did not recover")
            self.play(0.005)
        return time.monotonic() - began

    def finish(self, expected_events: int) -> None:
        for outbox in self._outboxes:
            self._connection.finish(outbox)
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while time.monotonic() < deadline and (
            not all(outbox.closed for outbox in self._outboxes)
            or sum(map(len, list(self.heard.values()))) < expected_events
        ):
            self._connection.pump(0.05)
        self._connection.close()

    def expected(self, name: str) -> list[EventRecord]:
        monitor = Monitor(FS, LEADS)
        events = monitor.push(self.samples(name, 0, self.sent)) + monitor.flush()
        return [to_dict(event, name, FS) for event in events]


def damage(
    expected: dict[str, list[EventRecord]], found: dict[str, list[EventRecord]]
) -> dict[str, int]:
    """An event that changed counts as one lost and one duplicated."""
    wanted, got = (
        Counter(json.dumps(event) for events in streams.values() for event in events)
        for streams in (expected, found)
    )
    differing = sum(expected[name] != found.get(name) for name in expected)
    return {
        "lost": (wanted - got).total(),
        "duplicated": (got - wanted).total(),
        "differing_streams": differing,
    }


def run(faults: int, streams: int, seed: int) -> dict[str, Any]:
    rng = random.Random(seed)
    plan = [FAULTS[index % len(FAULTS)] for index in range(faults)]
    rng.shuffle(plan)
    recoveries = defaultdict(list)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(closing(Server(folder)))
        proxy = Proxy(server.port)
        ward = Ward(proxy.address, streams)
        ward.time_to_recover()
        for number, fault in enumerate(plan, 1):
            ward.play(rng.uniform(0.05, 0.5))
            if fault == "connections":
                proxy.cut.set()
            else:
                server.kill(fault)
            recoveries[fault].append(ward.time_to_recover())
            print(f"{number}/{faults} {fault}: {recoveries[fault][-1]:.2f} s", file=sys.stderr)
        expected = {name: ward.expected(name) for name in ward.signals}
        ward.finish(sum(map(len, expected.values())))
        with open_for_reading(server.store) as store:
            stored = {row.request.stream: list(store.events_of(row.id)) for row in store.streams()}
    return {
        "faults": faults,
        "streams": streams,
        "events": sum(map(len, expected.values())),
        "store": damage(expected, stored),
        "subscriber": damage(expected, ward.heard),
        "seconds_to_recover": {
            fault: {"median": round(float(np.median(times)), 2), "worst": round(max(times), 2)}
            for fault, times in sorted(recoveries.items())
        },
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name, default in (("faults", 200), ("streams", 50), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    report = run(**vars(parser.parse_args()))
    print(json.dumps(report, indent=2))
    return int(any(report["store"].values()) or any(report["subscriber"].values()))


if __name__ == "__main__":
    sys.exit(main())
