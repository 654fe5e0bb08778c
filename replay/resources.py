"""Measures start-up times, memory, and how the cost grows with the number of streams.

python replay/resources.py [start] [memory] [growth]
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from streamecg import Monitor
from streamecg.bench import runner
from streamecg.bench.scenario import read_scenario
from streamecg.bench.usage import GENERATOR
from streamecg.datasets.synthetic import synthesize

COMMAND = [sys.executable, "-m", "streamecg"]
FS, HOUR = 360, 3600
MB = 1e6


def seconds_to_first_line(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | environment,
    ) as process:
        if not (process.stdout and process.stdout.readline()):
            raise RuntimeError(f"{arguments} printed nothing")
        process.terminate()
        return time.perf_counter() - began


def seconds_to_end(*arguments: str, **environment: str) -> float:
    began, env = time.perf_counter(), os.environ | environment
    subprocess.run([*COMMAND, *arguments], capture_output=True, env=env, check=True)
    return time.perf_counter() - began


def write_holter(folder: Path, days: int) -> str:
    hour = synthesize(HOUR, FS, leads=1)[0]
    (folder / "long.dat").write_bytes((200 * hour).astype("<i2").tobytes() * (24 * days))
    header = f"long 1 {FS} {24 * days * len(hour)}\nlong.dat 16 200/mV 16 0 0 0 0 II\n"
    (folder / "long.hea").write_text(header)
    return str(folder / "long")


def start(folder: Path) -> None:
    np.save(folder / "short.npy", synthesize(10, FS)[0])
    run = ("run", str(folder / "short.npy"), f"--fs={FS}", "--speed=max")
    cache = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    print(f"first `run`, compiling:      {seconds_to_first_line(*run, **cache):.1f} s")
    report = ("report", write_holter(folder, 1), f"--out={folder}/report.html")
    for name, timer, arguments in (
        ("`run` to its first beat:", seconds_to_first_line, run),
        ("`--help`:", seconds_to_end, ("--help",)),
        ("`run --help`:", seconds_to_end, ("run", "--help")),
        ("`report` of one day:", seconds_to_end, report),
    ):
        times = [timer(*arguments, **cache) for _ in range(5)]
        print(f"{name:<29}{np.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})")


def memory(folder: Path) -> None:
    hour = synthesize(HOUR, FS, leads=1)[0]
    monitor, sizes = Monitor(FS), []
    for _ in range(10):
        for minute in np.split(hour, 60) * 24:
            monitor.push(minute)
        sizes.append(psutil.Process().memory_info().rss / MB)
    print(f"`Monitor` after 1 and 10 days:  {sizes[0]:.1f} and {sizes[-1]:.1f} MB")

    for days in (1, 10):
        command = [*COMMAND, "classify", write_holter(folder, days), f"--out={folder}"]
        process, peak = psutil.Popen(command, stderr=subprocess.DEVNULL), 0
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        print(f"`classify`, {days:>2}-day file, peak:  {peak / MB:.1f} MB")


def growth(_folder: Path) -> None:
    fleet = read_scenario(Path(__file__).with_name("fleet.toml"))
    for streams in (500, 2000, 8000):
        scenario = replace(fleet, streams=streams, seconds=30)
        with runner.own_pipeline(scenario, "default", workers=1) as own:
            processes = runner.measure(scenario, "default", own).usage["processes"]
        del processes[GENERATOR]
        for measure in ("cpu_us_per_stream_second", "kb_per_stream"):
            parts = {name: used[measure] for name, used in processes.items()}
            print(f"{streams:>5} streams, {measure}: {sum(parts.values()):.0f} {parts}")


def main() -> None:
    parts = {"start": start, "memory": memory, "growth": growth}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
