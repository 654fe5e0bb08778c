"""`services/gateway-web` in Chromium, with a strap that the test plays."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from browser import chromium, page_at
from gateway import FS, SIGNAL
from playwright.sync_api import expect
from support import ROOT, Server, beats_of, streamecg, wait_for

from streamecg.service.processes import free_port
from streamecg.service.store.analyzed import open_stored_stream

STRAP = """() => {
  const data = Object.assign(new EventTarget(), { startNotifications() {} });
  data.writeValueWithResponse = (command) => { window.command = [...command]; };
  const gatt = { getPrimaryService: () => ({ getCharacteristic: () => data }), disconnect() {} };
  const strap = Object.assign(new EventTarget(), { gatt: { ...gatt, connect: () => gatt } });
  Object.defineProperty(navigator, "bluetooth", { value: { requestDevice: () => strap } });
  window.notify = (frames) => frames.forEach((bytes) => {
    data.value = new DataView(Uint8Array.from(bytes).buffer);
    data.dispatchEvent(new Event("characteristicvaluechanged"));
  });
}"""


def frames(first_second, last_second):
    def frame(start):
        stamp = (10**18 + round((start + 64) / FS * 1e9)).to_bytes(8, "little")
        samples = (int(x).to_bytes(3, "little", signed=True) for x in SIGNAL[start : start + 65])
        return list(b"\0" + stamp + b"\0" + b"".join(samples))

    return [frame(start) for start in range(first_second * FS, last_second * FS, 65)]


@pytest.fixture(scope="module")
def site():
    handler = partial(SimpleHTTPRequestHandler, directory=ROOT / "services/gateway-web")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as files:
        threading.Thread(target=files.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{files.server_port}"
        files.shutdown()


@pytest.fixture(scope="module")
def server(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("phones")
    token = streamecg("keygen", folder / "send-only/phone", "--token").stdout.strip()
    with Server(
        folder, f"--web={free_port()}", f"--origin={site}", f"--tokens={folder}"
    ) as running:
        running.token = token
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def start(page, server, stream, source, token):
    for label, value in (("Server", server.monitor), ("Token", token), ("Stream", stream)):
        page.get_by_label(label).first.fill(value)
    page.get_by_label("Source").select_option(source)
    page.get_by_role("button", name="Start").click()


def test_a_phone_sends_a_straps_ecg_and_catches_up_after_an_outage(server, site, browser):
    with page_at(browser, f"{site}/", width=375) as page:
        page.evaluate(STRAP)
        start(page, server, "<b>phone", "polar", server.token)
        page.wait_for_function("window.command?.length === 10")
        page.evaluate("frames => notify(frames)", frames(0, 8))
        expect(page.get_by_role("status")).to_contain_text("8 s are stored")
        server.kill()
        expect(page.get_by_role("alert")).to_contain_text("No connection")
        page.evaluate("frames => notify(frames)", frames(8, 90))
        expect(page.get_by_role("status")).to_contain_text("82 s are waiting")
        server.start()
        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("status")).to_have_text(
            "Ended. 90 s are stored, and 0 s are waiting."
        )
    recording = open_stored_stream(server.store, "<b>phone")
    np.testing.assert_array_equal(recording.read(0, recording.end)[:, 0], SIGNAL)
    assert abs(len(recording.timeline) - len(beats_of(SIGNAL, FS))) <= 1


def test_the_made_up_ecg_gives_beats_and_a_wrong_token_is_named(server, site, browser):
    with page_at(browser, f"{site}/", width=375) as page:
        start(page, server, "demo", "demo", server.token)
        assert wait_for(
            lambda: [e for e in server.stored("demo") if e.get("label") == "N" and e["utc"]]
        )
    with page_at(browser, f"{site}/", width=375) as page:
        start(page, server, "stranger", "demo", "wrong")
        expect(page.get_by_role("alert")).to_contain_text("the token")
    assert not server.stored("stranger")
