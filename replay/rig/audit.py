"""Counts the damage: compares a store and a subscriber with what the devices made."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rig.devices import FS, LEADS, Device
from streamecg import Monitor
from streamecg.events import to_dict
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import StreamRow

EventsByStream = dict[str, list[dict[str, Any]]]


def damage(expected: EventsByStream, found: EventsByStream) -> dict[str, int]:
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


def _sample_damage(store: StoreReader, row: StreamRow, device: Device) -> Counter[str]:
    frames = store.frames(row, *store.span(row.id))
    kept, made = frames[~np.isnan(frames[:, 0])], device.samples(0, device.made)
    holes = sum(not chunk.data for chunk in store.chunks(row.id))
    return Counter(
        lost=len(made) - len(kept),
        differing_streams=not np.array_equal(kept, made),
        holes_that_no_device_caused=max(holes - device.outages, 0),
    )


def _undisturbed_events(store: StoreReader, row: StreamRow) -> list[dict[str, Any]]:
    """What a `Monitor` gives for the live samples, which have holes where a device was away."""
    monitor, events = Monitor(FS, LEADS), []
    for chunk in store.chunks(row.id):
        events += monitor.push(chunk.frames(LEADS))
    return [to_dict(event, row.request.stream, FS) for event in events + monitor.flush()]


def audit(path: Path, devices: list[Device]) -> tuple[EventsByStream, dict[str, Any]]:
    """Return the events that there should be, and what the store has."""
    expected, stored, samples = {}, {}, Counter[str]()
    with open_for_reading(path) as store:
        for device in devices:
            (row,) = store.recordings(device.name)
            samples.update(_sample_damage(store, row, device))
            expected[device.name] = _undisturbed_events(store, row)
            stored[device.name] = list(store.events_of(row.id))
        samples["streams_with_unlabelled_late_data"] = len(store.late.unlabelled_streams())
        late_beats = sum(counts.total() for counts in store.late.counts().values())
    return expected, {
        "events": sum(map(len, expected.values())),
        "late_beats": late_beats,
        "samples": {name: int(count) for name, count in samples.items()},
        "store": damage(expected, stored),
    }
