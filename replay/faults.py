"""Causes faults at random under live streams, and then counts the damage.

    python replay/faults.py [--faults 1000] [--streams 50] [--seed 0] [--cluster]

Everything runs on loopback and stops by itself. The exit code is 1 if a sample was lost, if an
event differs from `Monitor`'s on the same samples, or if the hub's use of resources grows.
"""

import argparse
import json
import random
import statistics
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from rig.audit import audit, damage
from rig.devices import FS
from rig.servers import Cluster, Server
from rig.ward import Ward

from streamecg import Monitor

#: Resources are reported for each of this many parts of the run.
PARTS = 10
#: In a shorter run, caches are still filling.
MIN_FAULTS_FOR_GROWTH = 200
MAX_GROWTH = 1.1


def plan(names: list[str], restart: str, count: int, rng: random.Random) -> list[str]:
    """The hub is killed only in the first half, so that a leak in it has time to show."""
    faults = [names[index % len(names)] for index in range(count)]
    rng.shuffle(others := [fault for fault in faults if fault != restart])
    for _ in range(faults.count(restart)):
        others.insert(rng.randrange(len(others) // 2 + 1), restart)
    return others


def resources(server: Server) -> dict[str, float]:
    hub = server.hub.process
    return {
        "hub_mb": hub.memory_info().rss / 1e6,
        "children_mb": sum(child.memory_info().rss for child in hub.children()) / 1e6,
        "open_files": sum(process.num_fds() for process in (hub, *hub.children())),
        "write_ahead_log_mb": Path(f"{server.store}-wal").stat().st_size / 1e6,
    }


def growing(peaks: dict[str, list[int]]) -> list[str]:
    """The resources that end well above their peak in the first seven tenths of the run."""
    return [name for name, parts in peaks.items() if parts[-1] > MAX_GROWTH * max(parts[:-3])]


def run(faults: int, streams: int, seed: int, cluster: bool) -> dict[str, Any]:
    rng, recoveries, used = random.Random(seed), defaultdict(list), []
    Monitor(FS).push(np.zeros(FS))  # compiles the kernels once, for all the processes
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = (Cluster if cluster else Server)(stack, folder, rng)
        ward = Ward(server, streams, rng)
        ward.time_to_recover(in_every_stream=True)
        causes = server.faults | ward.faults
        for number, fault in enumerate(plan(list(causes), server.RESTART, faults, rng), 1):
            ward.play(rng.uniform(0.05, 0.3))
            with ExitStack() as until_it_ends:
                ward.play(causes[fault](until_it_ends) or 0)
            recoveries[fault].append(ward.time_to_recover(in_every_stream=cluster))
            used.append(resources(server))
            print(f"{number}/{faults} {fault}: {recoveries[fault][-1]:.2f} s", file=sys.stderr)
        for device in ward.devices:
            device.close()
        expected, found = audit(server.store, ward.devices)
        ward.wait_for_events(found["events"])
    parts = np.array_split(used, min(PARTS, faults))
    peaks = {name: [round(max(x[name] for x in part)) for part in parts] for name in used[0]}
    return {
        "faults": faults,
        "streams": streams,
        **found,
        "subscriber": damage(expected, ward.heard),
        "peaks": peaks,
        "growing": growing(peaks) if faults >= MIN_FAULTS_FOR_GROWTH else None,
        "seconds_to_recover": {
            fault: {"median": round(statistics.median(times), 2), "worst": round(max(times), 2)}
            for fault, times in sorted(recoveries.items())
        },
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name, default in (("faults", 1000), ("streams", 50), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--cluster", action="store_true", help="test a cluster, and not `serve`")
    arguments = parser.parse_args()
    if arguments.faults < 1 or arguments.streams < 5:
        parser.error("it needs at least 1 fault and 5 streams")
    report = run(**vars(arguments))
    print(json.dumps(report, indent=2))
    counts = (n for part in ("samples", "store", "subscriber") for n in report[part].values())
    return int(any(counts) or bool(report["growing"]))


if __name__ == "__main__":
    sys.exit(main())
