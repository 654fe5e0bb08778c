"""A stream's life and the scheduler, with lists for a log."""

import numpy as np
import pytest
from gateway import FS, SIGNAL
from hypothesis import given, settings
from hypothesis import strategies as st
from rhythms import ecg, fibrillation, sinus
from support import event_dicts_of

from streamecg import AlarmLimits
from streamecg.analysis.timeline import Timeline
from streamecg.datasets.synthetic import synthesize
from streamecg.event_dicts import from_dict
from streamecg.models import load_model
from streamecg.protocol.messages import Open
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.chunks import Chunk, cut
from streamecg.service.engine.clock import SenderClock
from streamecg.service.engine.in_process import Engine
from streamecg.service.engine.scheduler import Scheduler
from streamecg.service.engine.state import Progress, StreamSnapshot
from streamecg.service.engine.stream import Stream

CONFIG = PipelineConfig(load_model("default"), AlarmLimits())


class ListStream(Stream):
    def __init__(self, engine, name, signal=SIGNAL, fs=FS):
        self.signal, self.engine = signal.reshape(len(signal), -1), engine
        super().__init__(Open(name, "s", fs, self.signal.shape[1]), Progress(), 0, now=0)
        self.chunks, self.events, self.snapshot = [], [], StreamSnapshot(CONFIG.fingerprint)

    def send(self, start, length, now=0, time=None):
        part = self.signal[start : start + length]
        self.accept(Chunk(start, len(part), part.dtype.name, part.tobytes(), time), now)
        self.engine.wake(self)

    def finish(self):
        self.close(0)
        self.engine.wake(self)
        self.engine.run(0)
        assert self.is_closed
        return self.events

    def keep(self, chunk):
        self.chunks.append(chunk)

    def reread(self):
        return cut(self.chunks, self.fed)[1]

    def all_labels(self):
        return []

    def last_snapshot(self):
        return self.snapshot

    def save_snapshot(self, snapshot):
        self.snapshot = snapshot

    def publish(self, event):
        event.pop("traits", None)
        self.events.append(event)

    def note_release(self):
        pass


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 3000), st.sampled_from("--cccr"))))
def test_streams_of_any_shape_get_the_monitors_events_through_any_restarts(steps):
    engine = Engine(CONFIG, snapshot_seconds=5)
    streams = [
        ListStream(engine, "one"),
        ListStream(engine, "two", synthesize(40, 250, 2)[0], 250),
        ListStream(engine, "three", synthesize(40, 360, 2, 80)[0].astype("f4"), 360),
    ]
    for which, length, then in steps:
        streams[which].send(streams[which].received, length)
        if then == "c":
            engine.run_cycle(0)
        elif then == "r":
            engine.next_work(0)  # which is lost
            engine.restart()
    for stream in streams:
        stream.send(stream.received, len(stream.signal))
        assert stream.finish() == event_dicts_of(stream.signal, stream.request.fs, stream.name)
    assert not engine.has_work
    assert not len(engine)


def test_a_live_stream_has_its_turn_in_the_next_cycle_however_many_are_catching_up():
    engine = Engine(CONFIG)
    for number in range(200):
        ListStream(engine, f"greedy {number}", np.tile(SIGNAL, 10)).send(0, 10**6)
    live = ListStream(engine, "live")
    for start in range(0, 730, 73):
        live.send(start, 73, now=start)
        (work,) = engine.next_work(start)
        assert live.fed == live.received
        assert sum(chunk.length for chunk in work.chunks) < 130_000
    assert min(since for _, since in engine.waiting()) == 0


def test_chunks_that_are_added_while_the_stages_are_busy_have_a_bound():
    scheduler, added = Scheduler(CONFIG), 0
    while scheduler.has_room:
        scheduler.add_chunks(2, [0] * 100, [Chunk(0, 2000)] * 100, now=0)
        added += 100 * 2000 * 2
    assert added < 5e6
    scheduler.next_work(0)
    assert scheduler.has_room


def test_a_whole_fleet_that_is_behind_gets_full_cycles():
    engine = Scheduler(CONFIG)
    for number in range(4000):
        ListStream(engine, f"bed {number}").send(0, 10**6)
    (work,) = engine.next_work(0)
    assert sum(chunk.length for chunk in work.chunks) > 300_000


def test_a_damaged_snapshot_closes_its_own_stream_and_its_slot_is_used_again():
    engine = Engine(CONFIG)
    bad, good = ListStream(engine, "bad"), ListStream(engine, "good")
    bad.snapshot = bad.snapshot._replace(state=b"\x81\xa9projector\xc4\x01\x80")
    for stream in (bad, good):
        stream.send(0, 3000)
    engine.run(0)
    assert (bad.is_closed, bad.events) == (True, [])
    engine.run_cycle(0)
    later = ListStream(engine, "later")
    later.send(0, 3000)
    engine.run(0)
    assert (later.slot, good.slot) == (0, 1)
    for stream in (good, later):
        assert stream.finish() == event_dicts_of(SIGNAL[:3000], FS, stream.name)


def test_a_restart_changes_no_time_that_follows_the_senders_clock():
    def run(restarts):
        engine = Engine(CONFIG, snapshot_seconds=7)
        stream = ListStream(engine, "timed", np.tile(SIGNAL, 2))
        for number, start in enumerate(range(0, len(stream.signal), 73)):
            stream.send(start, 73, time=50 + start / 128 + 0.003 * (number % 3))
            if number in restarts:
                engine.restart()
            engine.run(0)
        assert len(stream.snapshot.clock) < 120
        return stream.finish()

    events = run(restarts=())
    assert run(restarts=range(0, 400, 9)) == events
    assert events[-1]["time"] == pytest.approx(events[-1]["sample"] / 128, abs=0.02)


@pytest.mark.parametrize(("jump", "shift"), [(100, 100), (-500, 0)], ids=["ahead", "back"])
def test_a_jump_of_the_senders_clock_is_a_gap_and_time_never_goes_back(jump, shift):
    def run(restarts):
        engine = Engine(CONFIG, snapshot_seconds=1)
        stream = ListStream(engine, "jumps")
        for start in range(0, len(SIGNAL), 5):
            stream.send(start, 5, time=400 + start / FS + jump * (start >= 4000))
            engine.run(0)
            if start in restarts:
                engine.request_snapshot(stream)
                engine.run(0)
                engine.restart()
        return stream.finish()

    events, holed = run(restarts=()), SIGNAL.astype(float)
    assert run(restarts=(3995, 4000, 4005, 11_000)) == events
    holed[4000:4008] = np.nan
    for event, expected in zip(events, event_dicts_of(holed, FS, "jumps"), strict=True):
        if event["type"] == "beat":
            expected["time"] += shift * (event["sample"] >= 4000)
            assert event == pytest.approx(expected)
    assert [e["reason"] for e in events if e["type"] == "quality"] == ["missing", None]


@settings(max_examples=15)
@given(st.lists(st.sampled_from("-ccr"), min_size=30, max_size=30))
def test_new_limits_apply_with_no_relearning_through_any_restarts(steps):
    engine = Engine(CONFIG, snapshot_seconds=20)
    stream = ListStream(engine, "limits")
    for number, then in enumerate(steps):
        if number in (10, 20):
            engine.run(0)
            stream.set_limits(AlarmLimits(fast=50 if number == 10 else 120))
        stream.send(390 * number, 390)
        if then == "c":
            engine.run_cycle(0)
        elif then == "r":
            engine.next_work(0)  # which is lost
            engine.restart()
    events = stream.finish()
    assert [e["active"] for e in events if e["type"] == "alarm"] == [True, False]
    assert [e for e in events if e["type"] != "alarm"] == event_dicts_of(SIGNAL, FS, "limits")


def test_a_clock_with_rare_stamps_keeps_the_one_that_still_counts():
    clock = SenderClock(100, [(0, 10.0), (100, 12.0), (200, 14.0), (90_000, 0.0)])
    assert clock.checkpoint(50_000) == ([(0, 10.0), (200, 14.0)], [])
    clock.date(event := {"sample": 50_000}, known_at=50_040)
    assert event["time"] == 502


def test_early_packets_wait_for_a_late_one_but_not_in_unbounded_memory():
    stream = ListStream(Engine(CONFIG), "early", np.zeros(200_000))
    stream.send(100, 100)
    stream.send(0, 50, now=0.4)
    stream.release_early(now=5, read_until=0.8)
    assert stream.received == 50
    for start in (1000, 31_000, 61_000):
        stream.send(start, 30_000, now=0.8)
    assert [(c.start, c.length) for c in stream.chunks if not c.data] == [(50, 50), (200, 800)]
    assert not stream.early


@settings(max_examples=12)
@given(st.lists(st.integers(31 * FS, 300 * FS), min_size=2, max_size=2), st.integers(2, 9))
def test_long_holes_give_the_monitors_events_through_any_restarts(lengths, restarting):
    """The AF begins before the first hole, and is found after it."""
    passages = ecg([sinus(40), fibrillation(70), sinus(60)], FS, 12)[0]
    first, second, third = np.split(passages, [42 * FS, 100 * FS])
    holes = [np.full((length, 12), np.nan) for length in lengths]
    engine = Engine(CONFIG, snapshot_seconds=5)
    stream = ListStream(engine, "holed", np.vstack([first, holes[0], second, holes[1], third]))
    for start, length in zip([0, *lengths], map(len, (first, second, third)), strict=True):
        stream.send(stream.received + start, length)
        stream.release_early(0, read_until=1)
    for cycle in range(60):
        engine.run_cycle(0)
        if cycle % restarting == 0:
            engine.next_work(0)  # which is lost
            engine.restart()
    events = stream.finish()
    assert events == event_dicts_of(stream.signal, FS, "holed")
    assert next(e["sample"] for e in events if e.get("rhythm") == "AF") < len(first)


def test_a_snapshot_outlasts_a_change_to_the_source_text(monkeypatch):
    monkeypatch.setattr("streamecg.service.config.source_digest", lambda: "edited")
    edited = PipelineConfig(CONFIG.model, CONFIG.alarms)
    assert (edited.fingerprint, edited.build.endswith("edited")) == (CONFIG.fingerprint, True)


@pytest.mark.parametrize("goes_on", [True, False])
@pytest.mark.parametrize(("name", "passage"), [("AF", fibrillation(90)), ("slow", sinus(70, 1.7))])
def test_what_is_still_true_outlasts_a_snapshot_that_cannot_be_used(name, passage, goes_on):
    signal, truth = ecg([sinus(30), passage, passage if goes_on else [], sinus(80)], FS)
    upgrade = truth.samples[30 + len(passage)]
    stream = ListStream(engine := Engine(CONFIG, snapshot_seconds=5), "one", signal)
    stream.send(0, upgrade)
    engine.run(0)
    stream.snapshot = stream.snapshot._replace(fingerprint="of another model")
    engine.restart()
    stream.send(upgrade, len(signal))
    timeline = Timeline.of(map(from_dict, stream.finish()), FS)
    (episode,) = (own for own in timeline.episodes if own.name == name)
    assert episode.end == pytest.approx(truth.samples[-80], abs=15 * FS)
