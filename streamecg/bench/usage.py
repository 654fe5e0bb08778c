"""What a run costs: each process's CPU time and memory, and the time that the host took away."""

import time
from contextlib import suppress
from typing import NamedTuple

import psutil

from streamecg.service.engine.work import STAGES
from streamecg.utils.types import JsonObject

GENERATOR = "load generator"


class _Reading(NamedTuple):
    seconds: float
    stolen: float
    cpu: dict[str, float]
    memory: dict[str, int]


class UsageMeter:
    """Measures this process and, if its id is given, a server on this machine with its stages."""

    def __init__(self, server: int | None = None) -> None:
        self._server = server
        self._readings: list[_Reading] = []

    def read(self) -> None:
        """Call this before the streams open, and at both ends of their steady state."""
        cpu, memory = dict[str, float](), dict[str, int]()
        for name, process in self._processes():
            with suppress(psutil.Error):
                cpu[name] = cpu.get(name, 0) + sum(process.cpu_times()[:2])
                memory[name] = memory.get(name, 0) + process.memory_info().rss
        stolen = getattr(psutil.cpu_times(), "steal", 0.0) / (psutil.cpu_count() or 1)
        self._readings.append(_Reading(time.monotonic(), stolen, cpu, memory))

    def summary(self, streams: int) -> JsonObject:
        empty, first, last = self._readings
        seconds = last.seconds - first.seconds
        processes = {}
        for name in [name for name in last.cpu if name in first.cpu and name in empty.cpu]:
            cores = (last.cpu[name] - first.cpu[name]) / seconds
            processes[name] = {
                "cores": round(cores, 3),
                "cpu_us_per_stream_second": round(1e6 * cores / streams, 1),
                "kb_per_stream": round((last.memory[name] - empty.memory[name]) / 1e3 / streams, 1),
            }
        stolen = 100 * (last.stolen - first.stolen) / seconds
        return {"stolen_percent": round(stolen, 1), "processes": processes}

    def _processes(self) -> list[tuple[str, psutil.Process]]:
        found = []
        if self._server is not None:
            with suppress(psutil.Error):
                found.append(("hub", hub := psutil.Process(self._server)))
                found += [(s, c) for s in STAGES for c in hub.children() if s in c.cmdline()]
        return [*found, (GENERATOR, psutil.Process())]
