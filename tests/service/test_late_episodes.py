"""A rhythm or alarm that lasts through a hole is one episode once the hole is filled."""

from functools import cache
from operator import itemgetter

import numpy as np
import pytest
from local_hub import local_hub
from rhythms import ecg, fibrillation, of_kind, pattern, sinus, ventricular_fibrillation
from support import events_of

from streamecg.analysis.timeline import Timeline
from streamecg.event_dicts import from_dict
from streamecg.service.hub import backfill

FS = 250
#: Each has its episode from about 50 s until after 250 s.
MIDDLES = {
    "AF": fibrillation(330),
    "bigeminy": pattern(2, 140),
    "trigeminy": pattern(3, 95),
    "slow": sinus(125, 1.8),
    "fast": sinus(640, 0.36),
    "long_qt": of_kind("L", sinus(400)),
}
NAMES = [*MIDDLES, "VF"]


@cache
def signal_with(name):
    if name == "VF":
        calm = ecg([sinus(60)], leads=1)[0]
        return np.vstack([calm, ventricular_fibrillation(220, leads=1), calm])
    return ecg([sinus(60), MIDDLES[name], sinus(150)], leads=1)[0]


def fill(hub, *parts):
    for start, stop in parts:
        hub.send(round(start * FS), None if stop is None else round(stop * FS))
        hub.wait()


def heard(hub):
    """The timeline of a subscriber that puts the changes in the order of their samples."""
    events = hub.store.page(0, None, 10**6, late=True)[0]
    changes = [event for event in events if event["type"] in ("rhythm", "alarm")]
    return Timeline.of(map(from_dict, sorted(changes, key=itemgetter("sample", "id"))), FS)


def seconds_of(timeline, name):
    """An event that repeats the present state changes nothing."""
    edges = timeline.spans(10**9, name).ravel().tolist()
    return [edge / FS for edge in edges if edges.count(edge) == 1]


def assert_as_if_unbroken(hub, name, tolerance=2):
    unbroken = seconds_of(Timeline.of(events_of(hub.signal, FS), FS), name)
    merged = hub.finish()
    assert unbroken
    assert (merged.spans(10**9, name).ravel() / FS).tolist() == pytest.approx(
        unbroken, abs=tolerance
    )
    assert seconds_of(heard(hub), name) == pytest.approx(unbroken, abs=tolerance)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "parts",
    [
        [(0, 200), (201, None), (200, 201)],
        [(0, 170), (220, 230), (170, 220), (230, None)],
        [(0, 170), (230, None), (210, 230), (170, 185), (190, 210), (185, 190)],
    ],
    ids=["one-packet", "still-lasting", "in-pieces"],
)
def test_an_episode_that_lasts_through_a_hole_is_not_broken(name, parts):
    with local_hub(signal_with(name), FS) as hub:
        fill(hub, *parts)
        assert_as_if_unbroken(hub, name)


def test_late_data_ends_no_af_that_is_still_live():
    with local_hub(signal_with("AF"), FS) as hub:
        fill(hub, (0, 120), (150, 200), (120, 150))
        events = hub.store.page(0, None, 10**6, late=True)[0]
        assert {event["rhythm"] for event in events if event["type"] == "rhythm"} == {"AF"}


@pytest.mark.parametrize("name", ["AF", "VF", "slow"])
def test_an_episode_that_begins_in_a_hole_of_several_stretches_is_one(name, monkeypatch):
    monkeypatch.setattr(backfill, "_MAX_STRETCH_SECONDS", 50)
    with local_hub(signal_with(name), FS) as hub:
        fill(hub, (0, 30), (200, None))
        for second in range(30, 200, 10):
            hub.send(second * FS, (second + 10) * FS)
        hub.wait()
        assert len(hub.store.late.stretches(hub.stream.row.id)) == 4
        assert_as_if_unbroken(hub, name)


def test_a_backlog_waits_for_the_live_stream_to_find_the_af_that_began_in_it():
    with local_hub(signal_with("AF"), FS) as hub:
        fill(hub, (0, 30), (120, 123))
        hub.send(30 * FS, 120 * FS)
        hub.wait(2)
        assert not hub.store.late.stretches(hub.stream.row.id)
        hub.send(123 * FS, 160 * FS)
        hub.wait(2)
        assert hub.store.late.stretches(hub.stream.row.id)
        fill(hub, (160, None))
        assert_as_if_unbroken(hub, "AF")


def test_late_samples_that_show_a_break_in_an_af_do_break_it():
    signal = ecg([fibrillation(150), sinus(150), fibrillation(200, seed=1)], leads=1)[0]
    with local_hub(signal, FS) as hub:
        fill(hub, (0, 90), (280, 340), (90, 280), (340, None))
        assert_as_if_unbroken(hub, "AF", tolerance=4)
        assert len(hub.finish().spans(10**9, "AF")) == 2
