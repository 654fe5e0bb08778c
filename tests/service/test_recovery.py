"""A server that is killed, restarted, left idle or out of disk."""

import json
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import msgpack
import numpy as np
import psutil
import pytest
from gateway import FS, SIGNAL, Gateway
from support import ROOT, Server, child_named, event_dicts_of, frozen, refusal, wait_for

from streamecg import Monitor, Sender, StreamEcgError
from streamecg.event_dicts import to_dict
from streamecg.models import load_model, save_model
from streamecg.protocol.messages import encode
from streamecg.service.config import build_of
from streamecg.service.pipeline.stage_messages import Message, unpack
from streamecg.service.pipeline.stage_process import StageProcess
from streamecg.service.store.reader import open_for_reading

HALF = 10_000


@pytest.mark.slow
def test_the_fault_benchmark_loses_and_repeats_nothing():
    command = [sys.executable, ROOT / "replay/faults.py", "--faults=15", "--streams=10"]
    report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert report["events"] > 100
    assert len(report["seconds_to_recover"]) == 15
    assert set(report["samples"].values()) == {0}
    assert (
        report["store"]
        == report["subscriber"]
        == {"lost": 0, "duplicated": 0, "differing_streams": 0}
    )


def test_what_was_acknowledged_is_labelled_even_if_its_sender_never_returns(tmp_path):
    with Server(tmp_path, "--idle=1") as server, Gateway(server.address) as gateway:
        gateway.open()
        with frozen(child_named(server.process, "segmenter").pid) as segmenter:
            gateway.send(0, len(SIGNAL))
            gateway.acknowledged(len(SIGNAL))
            segmenter.kill()
        server.kill()
        server.start()
        expected = event_dicts_of(SIGNAL, FS, gateway.stream)
        assert wait_for(lambda: server.stored(gateway.stream) == expected)


def test_a_sender_buffers_up_to_its_bound_while_the_server_is_away(tmp_path):
    server = Server(tmp_path)
    sender = Sender("patient", FS, address=server.address, buffer_bytes=2 * HALF + 500)
    sender.send(SIGNAL[:HALF])
    with pytest.raises(StreamEcgError, match=r"not taken: over 20500 bytes .*no answer"):
        sender.send(SIGNAL[HALF:])
    with pytest.raises(StreamEcgError, match="not yet stored: no answer"):
        sender.close(timeout=0.1)
    with server:
        sender.close()
        assert server.stored("patient") == event_dicts_of(SIGNAL[:HALF], FS, "patient")


def test_an_idle_stream_is_flushed_and_can_go_on_after_a_restart(tmp_path):
    monitor = Monitor(FS)
    first, second = (
        [to_dict(event, "idle", FS) for event in monitor.push(part) + monitor.flush()]
        for part in (SIGNAL[:HALF], SIGNAL[HALF:])
    )

    def state():
        with open_for_reading(server.store) as store:
            return store.find("idle").state

    with (
        Server(tmp_path, "--idle=0.2", "--fsync") as server,
        Gateway(server.address, "idle") as gateway,
    ):
        gateway.open()
        gateway.send(0, HALF)
        gateway.acknowledged(HALF)
        wait_for(lambda: state() == "idle")
        assert server.stored("idle") == first
        server.kill()
        server.start()
        assert gateway.open()["next"] == HALF
        gateway.send(HALF, len(SIGNAL))
        gateway.close()
        assert server.stored("idle") == first + second


def test_a_snapshot_of_another_model_is_noticed_and_no_beat_is_lost(tmp_path):
    save_model(replace(load_model("default"), band_hz=(0.6, 40.0)), tmp_path / "other.npz")
    with Server(tmp_path) as server, Gateway(server.address) as gateway:
        gateway.open()
        gateway.send(0, HALF)
        wait_for(lambda: len(server.stored(gateway.stream)) > 80)
        server.kill()
        server.flags.append(f"--model={tmp_path / 'other.npz'}")
        server.start()
        assert server.logged("snapshot is of another model")["level"] == "warning"
        gateway.open()
        gateway.send(HALF, len(SIGNAL))
        gateway.close()
        found = [event for event in server.stored(gateway.stream) if event["type"] == "beat"]
    expected = [event for event in event_dicts_of(SIGNAL, FS, "") if event["type"] == "beat"]
    assert [beat["number"] for beat in found] == list(range(len(expected)))
    np.testing.assert_allclose(
        [b["sample"] for b in found], [b["sample"] for b in expected], atol=2
    )


def test_a_full_disk_stops_acknowledgements_and_damages_nothing(tmp_path):
    """A limit on the size of the server's files stands in for the disk."""
    signal = np.tile(SIGNAL, 100)
    with Server(tmp_path, "--metrics=0") as server:
        hub = psutil.Process(server.process.pid)
        hub.rlimit(resource.RLIMIT_FSIZE, (500_000, resource.RLIM_INFINITY))
        sender = Sender("full", FS, address=server.address)
        sender.send(signal)
        server.logged("the store cannot be written")
        with pytest.raises(StreamEcgError, match="not yet stored"):
            sender.close(timeout=2)
        assert server.get("/health") == (503, "the store cannot be written\n")
        with open_for_reading(server.store) as store:
            assert sender._outbox.acknowledged <= store.span(1)[1] < len(signal)
        hub.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        sender.close()
        assert server.stored("full") == event_dicts_of(signal, FS, "full")
        assert server.get("/health")[0] == 200
    with closing(sqlite3.connect(server.store)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_limits_of_a_server(tmp_path):
    with Server(tmp_path, "--max-streams=1") as server:
        with Gateway(server.address) as first, Gateway(server.address) as second:
            first.open()
            assert second.open()["code"] == "too_many"
            first.close()
            assert second.open()["type"] == "opened"
        assert "another streamecg is writing" in refusal(
            "serve", "--store", server.store, "--listen", server.address
        )
        assert "cannot listen" in refusal("serve", "--no-store", "--listen", server.address)


def message(serial, build=None):
    return Message("e", serial, [], [], build or build_of(load_model("default")))


def test_a_stage_reports_a_missed_message_and_refuses_another_model():
    stage = StageProcess("classifier", load_model("default"))
    assert [stage.process(message(n)).broken for n in (3, 0, 1, 3)] == [True, False, False, True]
    with pytest.raises(StreamEcgError, match="differ in model"):
        stage.process(message(0, build="another"))


def test_a_stage_ignores_a_stray_frame_and_names_another_version():
    assert unpack(b"\xc1") is unpack(encode("close", stream="bed")) is None
    first = {"v": 1, "epoch": "e", "serial": 0, "jobs": [], "stamps": [0.0], "build": "old"}
    with pytest.raises(StreamEcgError, match="different versions"):
        unpack(msgpack.packb(first))
