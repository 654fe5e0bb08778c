"""`streamecg relabel`"""

import json
import shutil
from collections import Counter
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from local_hub import CONFIG, local_hub
from rhythms import ecg, fibrillation, pattern, run, sinus
from sklearn.dummy import DummyClassifier
from support import ROOT, Server, events_of, refusal, signal_of, streamecg

from streamecg import BEAT_FEATURES, AlarmLimits, Sender
from streamecg.analysis.time_range import TimeRange
from streamecg.analysis.timeline import Timeline
from streamecg.models import load_model
from streamecg.protocol.messages import Label
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.in_process import Engine
from streamecg.service.hub.user_labels import take_label
from streamecg.service.relabel.recording import relabel_recording
from streamecg.service.store import relabellings
from streamecg.service.store.analyzed import open_stored_stream
from streamecg.service.store.reader import open_for_reading
from streamecg.service.store.timelines import TimelineReader
from streamecg.service.store.writer import Store

FS = 250
SIGNAL = ecg([sinus(40), pattern(2, 8), run(4), sinus(30), fibrillation(300)], leads=1)[0]
#: It has another detector too, so it finds other beats in noise.
FIRST_MODEL = ROOT / "tests/formats/model-v1.npz"
ALL_S = DummyClassifier().fit([[0] * len(BEAT_FEATURES)], ["S"])


@cache
def engine(model):
    return Engine(PipelineConfig(load_model(model), AlarmLimits()))


def relabel(hub, model):
    """As if the server were stopped for it, and started again."""
    store = hub.store
    for row in store.unfinished():
        store.update(row)
    differences = relabel_recording(store, store.find("bed"), engine(model))
    hub.start()
    return differences


def label(hub, number, given):
    take_label(Label("bed", number, given), hub.store, hub.intake, hub, hub.now)
    hub.wait()


def send(hub, *parts):
    for start, stop in parts:
        hub.send(start, stop)
        hub.wait()


def noisy():
    signal, fs = signal_of("mitdb/203")
    return signal[100_000:230_000], fs


def assert_counted(hub, timeline):
    counts = hub.store.find("bed").counts_with(hub.store.late.counts())
    assert Counter(counts) == Counter(timeline.labels.tolist())


def test_a_recording_with_late_data_becomes_what_the_model_makes_of_its_file(monkeypatch):
    monkeypatch.setattr(relabellings, "_PART_SECONDS", 50)
    signal, fs = noisy()
    expected = Timeline.of(events_of(signal, fs, FIRST_MODEL), fs)
    with local_hub(signal, fs) as hub:
        send(hub, (0, 30_000), (60_000, None), (30_000, 60_000))
        old, cached = hub.finish(), hub.reader.catch_up(hub.store)
        store, cursor = hub.store, hub.store.event_ids()[1]
        told = store.page(0, None, 10_000, late=True)[0]
        history = store._database.execute("SELECT * FROM alarms").fetchall()
        differences = relabel(hub, FIRST_MODEL)
        new = hub.reader.catch_up(store)
        assert new is not cached
        assert min(differences) > 0
        for name in ("samples", "labels", "intervals", "probabilities", "embedding"):
            np.testing.assert_array_equal(getattr(new, name), getattr(expected, name))
        assert (new.episodes, new.measured) == (expected.episodes, expected.measured)
        assert new.late_spans == old.late_spans
        assert_counted(hub, new)
        assert store._database.execute("SELECT * FROM alarms").fetchall() == history
        assert store.find("bed").model_name == load_model(FIRST_MODEL).name

        assert store.page(0, None, len(told), late=True)[0] == told
        assert store.page(cursor, None, 10_000)[0] == []
        mirror = {beat.number: beat.label for beat in old.beats()}
        for event in store.page(cursor, None, 10_000, late=True)[0]:
            mirror[event["number"]] = None if event.get("withdrawn") else event["label"]
        assert {n: x for n, x in mirror.items() if x} == {b.number: b.label for b in new.beats()}

        relabel(hub, "default")
        assert_counted(hub, back := hub.reader.catch_up(store))
        assert back.labels.tolist() == Timeline.of(events_of(signal, fs), fs).labels.tolist()


def test_users_labels_stay_even_on_a_beat_that_is_not_found_and_new_ones_can_be_given():
    signal, fs = noisy()
    found = Timeline.of(events_of(signal, fs, FIRST_MODEL), fs)
    with local_hub(signal, fs) as hub:
        send(hub, (0, None))
        old = hub.finish()
        lost = next(beat for beat in old.beats() if found.nearest(beat.sample, 0.15) is None)
        given = {lost.number: "V", 20: "S"}
        for number, own in given.items():
            label(hub, number, own)
        relabel(hub, FIRST_MODEL)
        new = hub.reader.catch_up(hub.store)
        assert {new.number(index): own for index, own in new.manual.items()} == given
        changed = next(
            beat
            for beat in new.beats()
            if 20 < beat.number < len(old) and beat.label != old.model_beat(beat.number).label
        )
        added = max(new.beats(), key=lambda beat: beat.number)
        for beat in (changed, added):
            for own in ("S", None):
                label(hub, beat.number, own)
                new = hub.reader.catch_up(hub.store)
                assert new.beat(new.index_of(beat.number)).label == (own or beat.label)
                assert_counted(hub, new)


def test_an_open_stream_goes_on_in_its_af_and_its_hole_can_still_be_filled():
    whole = Timeline.of(events_of(SIGNAL, FS), FS)
    with local_hub(SIGNAL, FS) as hub:
        send(hub, (0, 10 * FS), (25 * FS, 180 * FS))
        assert relabel(hub, "gp-pvc").beats > 200
        send(hub, (180 * FS, None), (10 * FS, 25 * FS))
        new = hub.finish()
        assert new.samples.tolist() == pytest.approx(whole.samples.tolist(), abs=3)
        (af,), (expected,) = (timeline.spans(len(SIGNAL), "AF") for timeline in (new, whole))
        assert af.tolist() == pytest.approx(expected.tolist(), abs=20 * FS)
        assert not new.spans(0, "missing").size
        assert_counted(hub, new)
        assert hub.store.find("bed").model_name.endswith(f" / {CONFIG.model.name}")


def test_a_range_is_read_as_the_whole_is_with_early_samples_and_a_long_hole(monkeypatch):
    monkeypatch.setattr(relabellings, "_PART_SECONDS", 50)
    with local_hub(SIGNAL, FS, start=1e9) as hub:
        hub.send(0, 20 * FS, index=-20 * FS)
        hub.signal = SIGNAL[20 * FS :]
        hub.send(0, 100 * FS)
        hub.wait()
        hub.send(100 * FS, None, index=7200 * FS)
        old = hub.finish()
        relabel(hub, ALL_S)
        new, row = hub.reader.catch_up(hub.store), hub.store.find("bed")
        assert new.samples.tolist() == pytest.approx(old.samples.tolist(), abs=10)
        assert new.spans(0, "missing").tolist() == old.spans(0, "missing").tolist()
        for start, end in ((-15, 40), (7210, 7290)):
            times = TimeRange(1e9 + start, 1e9 + end)
            part = TimelineReader(row.id, FS).read_times(hub.store, row, times).timeline
            own, all_of = (map(x.beat, x.between(start * FS, end * FS)) for x in (part, new))
            assert list(own) == list(all_of) != []


def test_an_interruption_changes_nothing_and_retention_reaches_the_new_labels(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    def dump(store):
        return list(store._database.iterdump())

    with local_hub(SIGNAL[:10_000], FS, path := tmp_path / "store.db") as hub:
        send(hub, (0, None))
        hub.finish()
        before, hub.store.commit = dump(hub.store), interrupt
        with pytest.raises(KeyboardInterrupt):
            relabel(hub, ALL_S)
    with closing(Store(path, retention=60)) as store:
        assert dump(store) == before
        relabel_recording(store, store.find("bed"), engine(ALL_S))
        assert list(store.relabellings.parts(1, 0, 10_000))
        store.prune(store.last_changed(1) + 120)
        assert not len(TimelineReader(1, FS).catch_up(store))


def test_the_command_on_an_older_store_and_a_model_that_does_not_apply(tmp_path):
    store = shutil.copy(ROOT / "tests/formats/store-v2.db", tmp_path / "store.db")
    hrv = "hrv", store, "--stream=killed", "--json"
    assert "an unknown model, and not of gp-pvc" in streamecg(*hrv, "--model=gp-pvc").stderr
    one = streamecg("relabel", store, "--model=gp-pvc", "--stream=killed").stdout
    assert one.startswith("killed, recording 4: ")
    rest = streamecg("relabel", store, "--model=gp-pvc").stdout
    assert (rest.count("already labelled"), rest.count(" changed, ")) == (1, 3)
    measured = streamecg(*hrv, "--model=gp-pvc")
    assert (json.loads(measured.stdout)["model"], measured.stderr) == (
        load_model("gp-pvc").name,
        "",
    )
    assert "not of default; `relabel`" in streamecg(*hrv).stderr
    with open_for_reading(store) as kept:
        assert list(TimelineReader(4, 130).catch_up(kept).manual.values()) == ["N"]
    assert "no such store" in refusal("relabel", tmp_path / "none.db")
    assert "no stream 'x'" in refusal("relabel", store, "--stream=x")
    with closing(Store(store, None)):
        assert "is writing" in refusal("relabel", store)


def test_the_command_keeps_the_servers_limits_unless_it_is_given_others(tmp_path):
    def alarms_after(*flags):
        streamecg("relabel", server.store, "--again", *flags)
        stored = open_stored_stream(server.store, "bed")
        return stored.alarms, {e.name for e in stored.timeline.episodes if e.type == "alarm"}

    with (
        Server(tmp_path, "--alarm=slow=90,pause=5") as server,
        Sender("bed", FS, address=server.address) as sender,
    ):
        sender.send(SIGNAL[: 30 * FS])
    assert alarms_after() == (AlarmLimits(slow=90, pause=5), {"slow"})
    assert alarms_after("--alarm=slow=30") == (AlarmLimits(slow=30, pause=5), set())
