"""Times `Monitor`'s whole chain against other tools' detection alone, on one core.

    python replay/throughput.py        # needs the extra `peers`, and mitdb

Each tool gets the first lead of all 48 records, already in memory. The best of three passes
counts, and the tools take turns so that they meet the same machine.
"""

import time
from collections.abc import Callable

import neurokit2
import numpy as np
import sleepecg
from threadpoolctl import threadpool_limits

from streamecg import Monitor
from streamecg.datasets.record_lists import SETS
from streamecg.datasets.sources import open_recording
from streamecg.utils.types import Array

FS, PACKET = 360, 90
PASSES = 3


def label(signal: Array) -> object:
    monitor = Monitor(FS)
    return monitor.push(signal) + monitor.flush()


def label_in_packets(signal: Array) -> object:
    monitor = Monitor(FS)
    events = []
    for packet in signal[: len(signal) // PACKET * PACKET].reshape(-1, PACKET):
        events += monitor.push(packet)
    return events + monitor.flush()


TOOLS: dict[str, Callable[[Array], object]] = {
    "streamecg, detection and labels": label,
    "streamecg, in 250 ms packets": label_in_packets,
    "NeuroKit2, detection": lambda x: neurokit2.ecg_findpeaks(neurokit2.ecg_clean(x, FS), FS),
    "sleepecg, detection": lambda x: sleepecg.detect_heartbeats(x, FS),
}


def main() -> None:
    signals = [np.ravel(open_recording(record, "0").read()) for record in SETS["mitdb"]]
    seconds = sum(map(len, signals)) / FS
    speeds = dict.fromkeys(TOOLS, 0.0)
    with threadpool_limits(1):
        for _ in range(PASSES):
            for name, tool in TOOLS.items():
                began = time.perf_counter()
                for signal in signals:
                    tool(signal)
                speeds[name] = max(speeds[name], seconds / (time.perf_counter() - began))
    ours = next(iter(speeds.values()))
    for name, speed in speeds.items():
        print(f"{name:<34}{speed:>9,.0f}x real time   streamecg is {ours / speed:.2f}x this")


if __name__ == "__main__":
    main()
