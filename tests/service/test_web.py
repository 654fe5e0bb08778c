"""The monitor, in Chromium and over bare HTTP, against a real pipeline."""

import json
import os
import re
import socket
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from browser import page_at
from playwright.sync_api import expect
from rhythms import EVERY_RHYTHM, ecg, fibrillation, sinus
from support import (
    Server,
    child_named,
    event_dicts_of,
    fetch,
    refusal,
    streamecg,
    wait_for,
    write_record,
)
from ward import FS, device, serving

from streamecg import Sender
from streamecg.io.annotations import CLASSES
from streamecg.service.web.listener import TOKEN_VARIABLE, listener_of

MARKUP = "<img src=x onerror=alert(1)>"
SIGNAL, TRUTH = ecg(EVERY_RHYTHM, FS)
#: How many columns of the paper have ink in them, and a digest of the picture.
INK = """() => {
  const paper = document.querySelector("#paper");
  const { data, width } = paper.getContext("2d").getImageData(0, 60, paper.width, 130);
  const dark = [...data.keys()].filter((at) => at % 4 === 0 && data[at] < 140 && data[at + 3]);
  return [new Set(dark.map((at) => (at / 4) % width)).size, dark.reduce((a, b) => a + b, 0)];
}"""
TILE_INK = """() => {
  const screen = document.querySelector(".tile canvas");
  const { data, width } = screen.getContext("2d").getImageData(0, 0, screen.width, screen.height);
  const lit = [...data.keys()].filter((at) => at % 4 === 0 && data[at + 3]);
  return [new Set(lit.map((at) => (at / 4) % width)).size, lit.reduce((a, b) => a + b, 0)];
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("web"), "--web=0") as running:
        with Sender(MARKUP, FS, 2, address=running.address, unit="mV") as sender:
            sender.send(SIGNAL)
        yield running


def api(server, path, **headers):
    status, text = fetch(f"{server.monitor}/api/streams{path}", **headers)
    return json.loads(text) if status == 200 else status


def press(page, key):
    expect(page.locator("main")).not_to_have_attribute("aria-busy", "true")
    page.keyboard.press(key)
    expect(page.locator("main")).not_to_have_attribute("aria-busy", "true")


def test_the_overview_puts_the_urgent_first_and_searches(server, browser):
    def with_ending(name, passage):
        signal, truth = ecg([sinus(20), passage], FS)
        return device(server, name, *np.split(signal, [truth.samples[80]]))

    with (
        with_ending("a calm", sinus(150)),
        with_ending("b af", fibrillation(180)),
        with_ending("c slow", sinus(110, 1.8)),
        page_at(browser, f"{server.monitor}/#/") as page,
    ):
        names = page.locator(".tile h2")
        expect(names).to_have_text([MARKUP, "c slow", "b af", "a calm"])
        tiles = page.locator(".tile")
        expect(tiles.first).to_contain_text(re.compile("!!! Pause .* ago.*Ended", re.DOTALL))
        expect(tiles.nth(1)).to_contain_text(re.compile(r"3[34] bpm\s*!! Slow rate now"))
        tiles.first.get_by_role("button").click()
        expect(names).to_have_text(["c slow", "b af", "a calm", MARKUP])
        wait_for(lambda: page.evaluate(TILE_INK)[0] > 250)
        picture = page.evaluate(TILE_INK)
        wait_for(lambda: page.evaluate(TILE_INK) != picture)
        expect(page.locator("img")).to_have_count(0)
        page.keyboard.type("/fibril")
        expect(names).to_have_text(["b af"])
        page.keyboard.press("Enter")
        expect(page.locator("#badges")).to_have_text("Atrial fibrillation")


def test_a_live_trace_moves_pauses_and_says_when_it_stalls(server, browser):
    signal, _ = ecg([sinus(150)], FS)
    with (
        device(server, "live", *np.split(signal, [20 * FS])) as stop,
        page_at(browser, f"{server.monitor}/#/") as page,
    ):
        page.get_by_role("link", name="live", exact=True).click()
        expect(page.locator("#facts")).to_contain_text("latency")
        expect(page.locator("#rate strong")).to_have_text("75")
        wait_for(lambda: page.evaluate(INK)[0] > 1000)
        picture = page.evaluate(INK)
        wait_for(lambda: page.evaluate(INK) != picture)
        press(page, " ")
        expect(page.locator("#pause")).to_have_text("Back to live")
        place = page.locator("#place").input_value()
        stop.set()
        expect(page.locator("#stalled")).to_be_visible()
        assert page.locator("#place").input_value() == place
        expect(page.locator("#rate strong")).not_to_have_text("75")


def test_one_failed_drawing_does_not_freeze_the_trace(server, browser):
    fail_once = """async () => {
      const pen = document.querySelector("#paper").getContext("2d");
      addEventListener("error", (failure) => failure.preventDefault(), { once: true });
      pen.translate = null;
      await new Promise((resolve) => addEventListener("error", resolve));
      delete pen.translate;
    }"""
    with page_at(browser, f"{server.monitor}/#/stream/1") as page:
        expect(page.locator("#name")).to_have_text(MARKUP)
        page.evaluate(fail_once)
        wait_for(lambda: page.evaluate(INK)[0] > 600)


@pytest.mark.parametrize("width", [1280, 375])
def test_jumping_by_keyboard_explains_each_beat(server, browser, width):
    with page_at(browser, f"{server.monitor}/#/stream/1", width) as page:
        expect(page.locator("#name")).to_have_text(MARKUP)
        press(page, "v")
        expect(page.locator("#verdict")).to_have_text("V: Ventricular (PVC)")
        expect(page.locator("dl")).to_contain_text(re.compile(r"Beat20, .*3\d% early.*r = -0"))
        press(page, "v")
        expect(page.locator("dl")).to_contain_text("Beat22, ")
        wait_for(lambda: page.evaluate(INK)[0] > width / 2)
        press(page, "ArrowRight")
        expect(page.locator("dl")).to_contain_text(re.compile(r"Beat23, .*r = 1.00"))
        expect(page.locator("#templates")).to_contain_text(re.compile(r"^N . \d\d.*V . 1\d"))
        press(page, "Shift+A")
        expect(page.locator("#message")).to_have_text("There is no earlier alarm.")
        press(page, "a")
        wait_for(lambda: abs(float(page.locator("#place").input_value()) - TRUTH.samples[50]) < 5)


def test_review_labels_a_live_stream_with_one_key_and_undoes(server, browser):
    def manual():
        return [
            e["label"] if e["manual"] else None for e in server.stored("taught") if "previous" in e
        ]

    with (
        device(server, "taught", *np.split(SIGNAL, [60 * FS])),
        page_at(browser, f"{server.monitor}/#/") as page,
    ):
        page.get_by_role("link", name="taught", exact=True).click()
        expect(page.locator("#facts")).to_contain_text(re.compile(r"[1-9]\d V"))
        press(page, "r")
        asked = page.locator("dd").first.inner_text()
        press(page, "s")
        expect(page.locator("dd").first).not_to_have_text(asked)
        expect(page.locator("#progress")).to_have_text("1 labelled")
        wait_for(lambda: manual() == ["S"])
        press(page, "u")
        expect(page.locator("dd").first).to_have_text(asked)
        wait_for(lambda: manual() == ["S", None])


def test_a_replays_page_shows_the_reference_and_the_score(server, browser, tmp_path):
    signal, truth = ecg([sinus(20)], FS)
    classes = truth.classes.copy()
    classes[5] = CLASSES.index("V")
    record = write_record(tmp_path, "scored", signal, FS, replace(truth, classes=classes))
    streamecg("replay", record, "--reference", "--speed=max", "--address", server.address)
    (number,) = (status["id"] for status in api(server, "") if status["name"] == "scored")
    shown = api(server, f"/{number}/trace?seconds=40")["references"]
    assert [beat["label"] for beat in shown] == [CLASSES[index] for index in classes]
    with page_at(browser, f"{server.monitor}/#/stream/{number}") as page:
        expect(page.locator("#score")).to_contain_text("QRS Se 100.0 P+ 100.0, V Se 0.0 P+ -")


def test_review_of_a_file(tmp_path, browser):
    record = write_record(tmp_path, "holter", SIGNAL, FS)
    with (
        serving("review", record, "--out", tmp_path) as (url, _),
        page_at(browser, f"{url}/beats/") as page,
    ):
        expect(page.locator("#progress")).to_have_text("0 labelled")
        expect(page.locator(":is(#alarm-bar, #set-limits, #history):visible")).to_have_count(0)
        press(page, "q")
        expect(page.locator("#facts")).to_contain_text("1 Q")
        assert (tmp_path / "holter.labels.csv").read_text().endswith(",Q\n")
    assert ",Q,1.0," in (tmp_path / "holter.csv").read_text()


def test_the_demo_serves_a_calibrated_trace():
    with serving("demo") as (url, _):
        wait_for(lambda: json.loads(fetch(f"{url}/api/streams")[1]))
        assert json.loads(fetch(f"{url}/api/streams/1/trace?seconds=2")[1])["calibrated"]


def test_the_trace_has_the_signal_wherever_it_is_asked_for(server):
    peak = int(TRUTH.samples[10])
    trace = api(server, f"/1/trace?seconds=4&stop={peak + FS}")
    assert trace["leads"][0][peak - trace["start"]] == pytest.approx(1.2, abs=0.15)
    assert trace["beats"][-2]["sample"] == pytest.approx(peak, abs=2)
    assert max(api(server, "/1/beat?number=10")["waveform"][0]) == pytest.approx(1.2, abs=0.15)


def test_other_sites_can_neither_read_nor_label(server):
    body, ours = b'{"number": 3, "label": "V"}', {"Content_Type": "application/json"}
    assert api(server, "", Host="rebound.example") == 403
    assert api(server, "", Host="localhost@rebound.example") == 403
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        assert api(server, "/1/trace?seconds=1", Origin=origin) == 403
        assert api(server, "/1/label", body=body, Origin=origin, **ours) == 403
    assert api(server, "/1/label", body=body, Content_Type="text/plain") == 415
    assert server.stored(MARKUP) == event_dicts_of(SIGNAL, FS, MARKUP, "mV")
    assert api(server, "", Origin=server.monitor)


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/999/trace?seconds=1", None, 404),
        ("/x/trace?seconds=1", None, 400),
        ("/1/trace?seconds=nan", None, 400),
        ("/1/beat?number=-1", None, 404),
        ("/1/label", b"[", 400),
        ("/1/label", b'{"number": 1, "label": []}', 400),
        ("/1/label", b" " * 2000, 413),
    ],
)
def test_a_bad_request_is_refused(server, path, body, status):
    assert api(server, path, body=body, Content_Type="application/json") == status


def test_places_outside_the_recording_are_empty(server):
    assert api(server, "/1/trace?seconds=0&stop=-99999")["beats"] == []
    assert api(server, "/1/surroundings?sample=-99999")["templates"]


def test_any_address_but_loopback_gets_a_token_that_a_terminal_shows(monkeypatch, capsys):
    class Elsewhere:
        def getsockname(self):
            return "192.0.2.1", 80

    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    listener_of(Elsewhere()).announce(None)
    assert re.search(r"open http://192.0.2.1:80/\?token=[\w-]{32}\n", capsys.readouterr().err)


def test_a_token_is_required_once_there_is_one(server, browser):
    token = "a-token-of-the-users-own"
    with serving("monitor", server.store, **{TOKEN_VARIABLE: token}) as (url, _):
        assert {fetch(url + path)[0] for path in ("/", "/api/streams", "/main.js?token=wrong")} == {
            401
        }
        assert fetch(f"{url}/api/streams", Authorization=f"Bearer {token}")[0] == 200
        with page_at(browser, f"{url}/") as page:
            page.goto(f"{url}/?token={token}#/")
            expect(page.locator("#totals")).to_contain_text("in all")
            assert token not in page.url


def test_a_browser_that_never_reads_holds_nothing_up(server):
    port = int(server.monitor.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port)) as stuck:
        stuck.sendall(
            b"GET /api/streams/1/trace?seconds=40 HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100
        )
        with Sender("meanwhile", FS, 2, address=server.address) as sender:
            sender.send(SIGNAL)
        assert "meanwhile" in [status["name"] for status in api(server, "")]


def test_labels_reach_a_hub_that_has_keys(tmp_path):
    for name in ("server", "allowed/ward"):
        streamecg("keygen", tmp_path / name)
    flags = ["--web=0", f"--key={tmp_path}/server.key_secret", f"--allow={tmp_path}/allowed"]
    keys = {"key": tmp_path / "allowed/ward.key_secret", "server_key": tmp_path / "server.key"}
    with Server(tmp_path, *flags) as server:
        with Sender("bed", FS, 2, address=server.address, **keys) as sender:
            sender.send(SIGNAL[:5000])
        body = b'{"number": 3, "label": "V"}'
        assert api(server, "/1/label", body=body, Content_Type="application/json") == {}


def test_bad_places_to_serve_are_named(server, tmp_path):
    assert "PORT or HOST:PORT" in refusal("run", "any", "--web=http")
    assert "already in use" in refusal(
        "monitor", server.store, "--web", server.monitor.rpartition(":")[2]
    )
    assert "no such store" in refusal("monitor", tmp_path / "none.db")


def test_two_monitors_on_one_machine_keep_their_own_logins(server, browser):
    tokens = ["the-token-of-the-first", "the-token-of-the-second"]
    with ExitStack() as stack:
        page = stack.enter_context(browser.new_page())
        urls = [
            stack.enter_context(serving("monitor", server.store, **{TOKEN_VARIABLE: token}))[0]
            for token in tokens
        ]
        for url, token in zip(urls, tokens, strict=True):
            page.goto(f"{url}/?token={token}")
        assert [page.goto(f"{url}/api/streams").status for url in urls] == [200, 200]


def test_the_monitor_has_the_hubs_priority(server):
    assert fetch(f"{server.monitor}/api/streams")[0] == 200
    assert child_named(server.process, "monitor").nice() == os.nice(0)
