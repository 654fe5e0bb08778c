"""The commands with Unix's own calls taken away. Nothing here has run on Windows itself."""

import json
import os
from contextlib import suppress

import psutil
import pytest
from gateway import FS, SIGNAL, WebSocketClient
from support import ROOT, Server, child_named, event_dicts_of, fetch, is_gone, streamecg, wait_for


@pytest.fixture(autouse=True)
def _without_unix(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests/without_unix"), prepend=os.pathsep)


def answers(url):
    with suppress(OSError):
        return fetch(url)[0] == 200
    return False


def test_the_demo_runs():
    lines = streamecg("demo", "--speed=max", "--jsonl", "--web=0").stdout.splitlines()
    assert sum(json.loads(line)["type"] == "beat" for line in lines) > 300


def test_a_server_restarts_its_children_over_tcp_and_they_end_with_it(tmp_path):
    with Server(tmp_path, "--web=0") as server:
        for name in ("projector", "monitor"):
            child_named(server.process, name).kill()
            server.logged(f"the {name} ended")
        wait_for(lambda: answers(f"{server.monitor}/api/streams"))
        with WebSocketClient(server.websocket, "bed") as client:
            client.open()
            client.tell("samples", index=0, data=SIGNAL.tolist())
            client.ask("close", "closed")
        assert server.stored("bed") == event_dicts_of(SIGNAL, FS, "bed")
        children = psutil.Process(server.process.pid).children()
        assert not [word for child in children for word in child.cmdline() if "ipc:" in word]
        server.kill()
        wait_for(lambda: all(map(is_gone, children)))
