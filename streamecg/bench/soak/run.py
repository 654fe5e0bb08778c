"""Causes faults at random under live streams, and then reports the damage."""

import random
import statistics
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamecg.bench.audit import EventsByStream, damage, undisturbed_events
from streamecg.bench.device import FS, LEADS, Device
from streamecg.bench.soak.servers import Cluster, Server
from streamecg.bench.soak.ward import Ward
from streamecg.monitor import Monitor
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import StreamRow
from streamecg.utils.types import JsonObject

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


def _sample_damage(store: StoreReader, row: StreamRow, device: Device) -> dict[str, int]:
    frames = store.frames(row, *store.span(row.id))
    kept, made = frames[~np.isnan(frames[:, 0])], device.samples(0, device.made)
    holes = sum(not chunk.data for chunk in store.chunks(row.id))
    return {
        "lost": len(made) - len(kept),
        "differing_streams": int(not np.array_equal(kept, made)),
        "holes_that_no_device_caused": max(holes - device.outages, 0),
    }


def _event_damage(expected: EventsByStream, found: EventsByStream) -> dict[str, int]:
    return {name: n for name, n in damage(expected, found).items() if name != "out_of_order"}


def _audit(path: Path, ward: Ward) -> JsonObject:
    """Expect `Monitor`'s events for the live samples, with holes where a device was away."""
    expected, stored, samples = {}, {}, Counter[str]()
    with open_for_reading(path) as store:
        for device in ward.devices:
            (row,) = store.recordings(device.name)
            samples.update(_sample_damage(store, row, device))
            live = (chunk.frames(LEADS) for chunk in store.chunks(row.id))
            expected[device.name] = undisturbed_events(device.name, live)
            stored[device.name] = list(store.events_of(row.id))
        samples["streams_with_unlabelled_late_data"] = len(store.late.unlabelled_streams())
        late_beats = sum(counts.total() for counts in store.late.counts().values())
    ward.wait_for_events(events := sum(map(len, expected.values())))
    return {
        "events": events,
        "late_beats": late_beats,
        "samples": dict(samples),
        "store": _event_damage(expected, stored),
        "subscriber": _event_damage(expected, ward.heard),
    }


def run(faults: int, streams: int, seed: int, cluster: bool) -> JsonObject:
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
        found = _audit(server.store, ward)
    parts = np.array_split(np.array(used), min(PARTS, faults))
    peaks = {name: [round(max(x[name] for x in part)) for part in parts] for name in used[0]}
    return {
        "faults": faults,
        "streams": streams,
        **found,
        "peaks": peaks,
        "growing": growing(peaks) if faults >= MIN_FAULTS_FOR_GROWTH else None,
        "seconds_to_recover": {
            fault: {"median": round(statistics.median(times), 2), "worst": round(max(times), 2)}
            for fault, times in sorted(recoveries.items())
        },
    }
