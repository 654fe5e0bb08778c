"""`streamecg serve`, or a cluster behind a bridge, and what can be done to them."""

import os
import random
import struct
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from streamecg.bench.cluster.sandbox import sandbox
from streamecg.service.engine.work import STAGES
from streamecg.service.processes import free_ports

#: A function that starts a fault, and returns the seconds that the fault should last, if any.
#: Closing the `ExitStack` ends the fault.
Fault = Callable[[ExitStack], float | None]


class Command:
    """A streamecg process that is started again at once when it is killed, as systemd would."""

    def __init__(self, stack: ExitStack, folder: Path, *arguments: str) -> None:
        self._folder, self._arguments = folder, arguments
        self._start()
        stack.callback(self._stop)

    def _start(self) -> None:
        hooks = [str(Path(__file__).with_name("hooks")), *filter(None, [os.getenv("PYTHONPATH")])]
        own = {"TMPDIR": str(self._folder), "FAULT_DIALS": str(self._folder / "dials")}
        with (self._folder / "log").open("a") as log:
            self.process = psutil.Popen(
                [sys.executable, "-m", "streamecg", *self._arguments],
                stderr=log,
                stdin=subprocess.DEVNULL,
                env=os.environ | own | {"PYTHONPATH": os.pathsep.join(hooks)},
            )

    def _stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def children(self, *names: str) -> list[psutil.Process]:
        found = []
        for child in self.process.children():
            with suppress(psutil.NoSuchProcess):
                found += [child] * any(name in child.cmdline() for name in names)
        return found

    def kill_and_restart(self, _: ExitStack) -> None:
        kill([self.process, *self.process.children()])
        self.process.wait()
        self._start()


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@contextmanager
def frozen(processes: list[psutil.Process]) -> Iterator[None]:
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            process.resume()


class Server:
    """`faults` has all that can be done to the server, by name."""

    RESTART = "hub and stages killed"

    def __init__(self, stack: ExitStack, folder: Path, rng: random.Random, *command: str) -> None:
        (self.port, self.web_port), self.store = free_ports(2), folder / "store.db"
        self._rng, self._dials, self._clock_step = rng, folder / "dials", 0.0
        self._dials.write_bytes(bytes(16))
        flags = f"--listen=tcp://127.0.0.1:{self.port}", f"--web={self.web_port}"
        self.hub = Command(stack, folder, *command or ["serve"], *flags, f"--store={self.store}")
        self.faults: dict[str, Fault] = {
            self.RESTART: self.hub.kill_and_restart,
            "hub frozen": lambda until: self._freeze(until, [self.hub.process], 2),
            "monitor killed": self._killing("monitor"),
            "disk full": self._fill_disk,
            "disk slow": self._slow_disk,
            "clock stepped": self._step_clock,
        } | self._own_faults()

    def _own_faults(self) -> dict[str, Fault]:
        stages, rng = self.hub.children, self._rng
        return {
            **{f"{name} killed": self._killing(name) for name in STAGES},
            "all stages killed": self._killing(*STAGES),
            "stage frozen": lambda until: self._freeze(until, stages(rng.choice(STAGES)), 2),
        }

    def _killing(self, *children: str) -> Fault:
        return lambda _: kill(self.hub.children(*children))

    def _freeze(self, until: ExitStack, processes: list[psutil.Process], longest: float) -> float:
        until.enter_context(frozen(processes))
        return self._rng.uniform(0.2, longest)

    def _fill_disk(self, until: ExitStack) -> float:
        """A limit on the size of the hub's files stands in for the disk."""
        limit, unlimited = self.hub.process.rlimit, psutil.RLIM_INFINITY
        limit(psutil.RLIMIT_FSIZE, (4096, unlimited))
        until.callback(limit, psutil.RLIMIT_FSIZE, (unlimited, unlimited))
        return self._rng.uniform(0.3, 1.5)

    def _slow_disk(self, until: ExitStack) -> float:
        self._set_dials(commit_seconds=self._rng.uniform(0.05, 0.5))
        until.callback(self._set_dials)
        return self._rng.uniform(0.3, 1.5)

    def _step_clock(self, _: ExitStack) -> None:
        self._clock_step = self._rng.uniform(-86_400, 86_400)
        self._set_dials()

    def _set_dials(self, commit_seconds: float = 0.0) -> None:
        with self._dials.open("r+b") as file:
            file.write(struct.pack("dd", self._clock_step, commit_seconds))


class Cluster(Server):
    """Three NATS servers, two workers and a bridge."""

    RESTART = "bridge killed"

    def __init__(self, stack: ExitStack, folder: Path, rng: random.Random) -> None:
        self._box = stack.enter_context(sandbox(servers=3))
        nats = f"--nats={self._box.urls}"
        super().__init__(stack, folder, rng, "cluster", "bridge", nats)
        self._workers = [Command(stack, folder, "cluster", "worker", nats) for _ in range(2)]

    def _own_faults(self) -> dict[str, Fault]:
        choose = self._rng.choice
        return {
            "worker killed": lambda until: choose(self._workers).kill_and_restart(until),
            "worker frozen": lambda until: self._freeze(until, [choose(self._workers).process], 7),
            "NATS restarted": lambda _: self._box.run_server(choose(list(self._box.servers))),
        }
