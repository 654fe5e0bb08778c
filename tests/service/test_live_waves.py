"""Intervals and waves through the hub, the store, the WebSocket, an export and the pages."""

import csv
import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from browser import page_at
from playwright.sync_api import expect
from rhythms import ecg, of_kind, sinus
from support import ROOT, Server, by_stream, fetch, streamecg, wait_for, write_record
from ward import serving
from websockets.sync.client import connect

from streamecg import Monitor, Sender
from streamecg.event_dicts import to_dict
from streamecg.io.wave_annotations import read_wave_marks
from streamecg.service.store.reader import open_for_reading
from streamecg.service.store.writer import Store

FS = 250
SIGNAL, TRUTH = ecg([sinus(5), [(0.8, "P")], of_kind("L", sinus(120))], FS)
#: The count of the pixels that are tinted as a P wave is.
GREEN = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
  .data.filter((value, at, all) => at % 4 === 1
    && value > all[at - 1] + 8 && value > all[at + 1]).length"""


def expected(stream, signal=SIGNAL, **settings):
    monitor = Monitor(FS, 2, unit="mV", **settings)
    return [to_dict(event, stream, FS) for event in monitor.push(signal) + monitor.flush()]


def of_type(kind, events):
    return [event for event in events if event["type"] == kind]


def without_traits(events):
    return [{key: value for key, value in event.items() if key != "traits"} for event in events]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("waves"), "--web=0") as running:
        for name in ("plain", "marked"):
            address, waves = running.address, name == "marked"
            with Sender(name, FS, 2, address=address, unit="mV", waves=waves) as sender:
                sender.send(SIGNAL)
        yield running


def test_every_stream_has_intervals_and_only_one_that_asks_has_waves(server):
    assert without_traits(server.stored("plain")) == expected("plain")
    assert without_traits(server.stored("marked")) == expected("marked", waves=True)
    assert {"intervals", "waves", "blocked_p"} <= {e["type"] for e in server.stored("marked")}
    assert all(own["st_mv"] is not None for own in of_type("intervals", server.stored("plain")))


def test_the_websocket_carries_them_and_a_long_qt_latches(server):
    with connect(server.websocket, proxy=None) as socket:
        socket.send(json.dumps({"v": 1, "type": "fetch", "stream": "plain", "after": 0}))
        events = json.loads(socket.recv())["events"]
    qts = [[own["qt_ms"] for own in of_type("intervals", x)] for x in (events, expected("plain"))]
    assert qts[0] == qts[1]
    (stream,) = json.loads(fetch(f"{server.monitor}/v1/streams?stream=plain")[1])
    assert (stream["alarms"], list(stream["unacknowledged"])) == ([], ["long_qt"])


def test_an_export_has_both_even_if_the_stream_did_not_ask(server, tmp_path):
    streamecg("export", server.store, "plain", "--out", tmp_path)
    with (tmp_path / "plain.intervals.csv").open() as file:
        written = [(int(row["sample"]), float(row["qtc_ms"])) for row in csv.DictReader(file)]
    assert written == [(e["sample"], e["qtc_ms"]) for e in of_type("intervals", expected(""))]
    marks = read_wave_marks(tmp_path / "plain.wave", FS)
    np.testing.assert_allclose(marks.qrs[:, 1] * FS, TRUTH.samples, atol=2)


def test_a_stream_that_asked_keeps_its_waves_through_the_hubs_death(tmp_path):
    with (
        Server(tmp_path) as server,
        Sender("bed", FS, 2, address=server.address, unit="mV", waves=True) as sender,
    ):
        sender.send(SIGNAL[: 45 * FS])
        wait_for(lambda: len(server.stored("bed")) > 100)
        server.kill()
        server.start()
        sender.send(SIGNAL[45 * FS :])
    assert without_traits(server.stored("bed")) == expected("bed", waves=True)


def test_a_long_hole_keeps_the_pace_and_late_samples_get_their_intervals(server):
    hole, signal = 400 * FS, np.vstack([SIGNAL[: 40 * FS], np.full((400 * FS, 2), np.nan), SIGNAL])
    with Sender("holed", FS, 2, address=server.address, unit="mV") as sender:
        sender.send(signal[: 40 * FS], index=0)
        sender.send(SIGNAL, index=40 * FS + hole)
        wait_for(lambda: len(of_type("intervals", server.stored("holed"))) >= 5)
        sender.send(SIGNAL, index=100 * FS)
    live = [
        [e["sample"] for e in of_type("intervals", x)]
        for x in (server.stored("holed"), expected("", signal))
    ]
    assert live[0] == live[1]
    page = json.loads(fetch(f"{server.monitor}/v1/events?stream=holed&after=0&late=1")[1])
    late = [own for own in of_type("intervals", page["events"]) if own.get("late") and own["qt_ms"]]
    assert len(late) >= 3


def test_run_gives_the_waves_that_classify_gives(tmp_path):
    record = write_record(tmp_path, "rest", SIGNAL[: 12 * FS], FS)
    live, offline = (
        by_stream(streamecg(*command, record, "--jsonl", "--waves").stdout)["rest"]
        for command in (("run", "--speed=max"), ("classify",))
    )
    assert of_type("waves", live) == of_type("waves", offline) != []


@pytest.mark.parametrize("version", [3, 4])
def test_a_store_of_each_version_says_which_streams_asked(tmp_path, version):
    path = shutil.copy(ROOT / f"tests/formats/store-v{version}.db", tmp_path / "kept.db")

    def contents(store):
        return [(row.request, list(store.events_of(row.id))) for row in store.streams()]

    with open_for_reading(path) as unconverted:
        before = contents(unconverted)
    with closing(Store(path, None)) as converted:
        assert contents(converted) == before
    assert [request.stream for request, _ in before if request.waves] == ["marked"] * (version == 4)
    for request, events in before:
        assert bool(of_type("waves", events)) == request.waves
        assert bool(of_type("intervals", events)) == (version == 4)


def test_the_patients_page_has_the_intervals_and_shows_the_waves_on_request(server, browser):
    with page_at(browser, f"{server.monitor}/#/stream/1") as page:
        expect(page.locator("#intervals")).to_contain_text("QTc 6")
        assert page.locator("#paper").evaluate(GREEN) < 100
        page.keyboard.press("w")
        expect(page.locator("#waves")).to_have_attribute("aria-pressed", "true")
        wait_for(lambda: page.locator("#paper").evaluate(GREEN) > 5000)


def test_the_reviews_strip_does_too(tmp_path, browser):
    record = write_record(tmp_path, "day", SIGNAL, FS)
    with (
        serving("review", record, "--out", tmp_path) as (url, _),
        page_at(browser, f"{url}/#/strip/1200") as page,
    ):
        expect(page.locator("#intervals")).to_contain_text("QTc 6")
        assert page.locator("#strip").evaluate(GREEN) < 100
        page.get_by_label("Waves").check()
        wait_for(lambda: page.locator("#strip").evaluate(GREEN) > 5000)
