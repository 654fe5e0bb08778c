"""`Sender`, `subscribe`, and the commands and example gateways that use a server."""

import shutil
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest
from gateway import FS, SIGNAL, Gateway
from support import PATIENCE, ROOT, Server, by_stream, event_dicts_of, refusal, streamecg, wait_for

from streamecg import Sender, StreamEcgError, subscribe
from streamecg.datasets.synthetic import synthesize
from streamecg.service.processes import free_port


def without_ids(events):
    return [{k: v for k, v in event.items() if k not in ("id", "recording")} for event in events]


@pytest.mark.parametrize("dtype", ["int16", "float32", "float64", "int64"])
def test_a_senders_events_equal_the_monitors(server, dtype):
    signal = np.round(1000 * synthesize(600, 360, 3)[0]).astype(dtype)
    with Sender(dtype, 360, 3, address=server.address) as sender:
        for part in np.split(signal, [0, 1, 90, 90, 5000]):
            sender.send(part)
    assert server.stored(dtype) == event_dicts_of(signal, 360, dtype)


def test_a_start_gives_every_event_its_time_of_day(server):
    start = datetime(2026, 3, 1, 12, tzinfo=UTC)
    with Sender("dated", FS, address=server.address, start=start) as sender:
        sender.send(SIGNAL)
    events = server.stored("dated")
    assert [e["utc"] - e["time"] for e in events] == pytest.approx(
        [1772366400] * len(events), abs=1e-5
    )
    with closing(subscribe("dated", after=0, address=server.address)) as heard:
        assert without_ids(islice(heard, len(events))) == events
    with pytest.raises(StreamEcgError, match="not in milliseconds"):
        Sender("dated", FS, start=1772366400_000)


def test_a_device_may_repeat_reorder_and_restart_its_counter(server):
    with Sender("restarts", FS, address=server.address) as sender:
        for start in (0, 2000, 1000, 1000, 3000):
            sender.send(SIGNAL[start : start + 1000], index=500 + start, time=start / FS)
        sender.send(SIGNAL[5000:], index=0, time=5000 / FS)
    holed = SIGNAL.astype(float)
    holed[4000:5000] = np.nan
    found, expected = server.stored("restarts"), event_dicts_of(holed, FS, "restarts")
    assert [event["sample"] for event in found] == [event["sample"] for event in expected]
    assert [e["time"] for e in found] == pytest.approx([e["time"] for e in expected], abs=1e-5)


def test_a_device_that_reboots_leaves_a_gap_and_its_times_go_on(server):
    with Sender("reboots", FS, address=server.address) as sender:
        for start in range(0, 5200, 130):
            sender.send(SIGNAL[start : start + 130], index=650_000 + start, time=5000 + start / FS)
        for start in range(0, 6500, 130):
            sender.send(SIGNAL[5200 + start :][:130], index=start, time=start / FS)
    events = server.stored("reboots")
    assert [e["reason"] for e in events if e["type"] == "quality"] == ["missing", None]
    assert [e["time"] for e in events] == pytest.approx(
        [e["sample"] / FS for e in events], abs=1e-4
    )
    assert events[-1]["time"] > 88


def test_a_sender_waits_for_a_crashed_ones_name_but_not_for_a_living_ones(server):
    with Gateway(server.address, "crashed") as crashed:
        crashed.open()
    with Sender("taken", FS, address=server.address):
        wait_for(lambda: server.logged("taken: opened"))
        rival = Sender("taken", FS, address=server.address)
        with Sender("crashed", FS, address=server.address) as restarted:
            restarted.send(SIGNAL)
        with pytest.raises(StreamEcgError, match="refused stream 'taken': another sender"):
            rival.close()
    assert server.stored("crashed") == event_dicts_of(SIGNAL, FS, "crashed")


FORGETFUL = """
import multiprocessing, sys, numpy, streamecg, streamecg.protocol.client as client
def send():
    streamecg.Sender(sys.argv[1], 130, address=sys.argv[2]).send(numpy.load(sys.argv[3]))
"""


@pytest.mark.parametrize(
    ("name", "ending"),
    [
        ("returns", "send()"),
        ("raises", "send(); 1 / 0"),
        ("child", "multiprocessing.get_context('fork').Process(target=send).start()"),
    ],
)
def test_a_program_that_never_closes_its_sender_loses_nothing(server, tmp_path, name, ending):
    np.save(path := tmp_path / "signal.npy", signal := np.tile(SIGNAL, 20))
    command = [sys.executable, "-c", FORGETFUL + ending, name, server.address, path]
    subprocess.run(command, timeout=PATIENCE, capture_output=True)
    assert server.stored(name) == event_dicts_of(signal, FS, name)


def test_a_program_that_ends_while_the_server_is_away_says_what_is_lost(tmp_path):
    np.save(path := tmp_path / "signal.npy", SIGNAL)
    program = FORGETFUL + "client._EXIT_TIMEOUT_SECONDS = 0.2; send()"
    command = [sys.executable, "-c", program, "away", f"tcp://127.0.0.1:{free_port()}", path]
    said = subprocess.run(command, timeout=PATIENCE, capture_output=True, text=True).stderr
    assert "stream 'away' unsent: 23500 bytes are not yet stored" in said


def test_bad_arguments_are_refused_at_once():
    for arguments, cause in [(("", FS), "`stream`"), (("s", 5), "rate"), (("s", FS, 0), "leads")]:
        with pytest.raises(StreamEcgError, match=cause):
            Sender(*arguments)


def test_a_late_or_slow_subscriber_misses_nothing_and_stalls_nothing(server):
    signal = np.tile(SIGNAL, 20)
    expected = event_dicts_of(signal, FS, "long")
    with closing(subscribe("long", after=0, address=server.address, timeout=PATIENCE)) as slow:
        with Sender("long", FS, address=server.address) as sender:
            sender.send(signal[:1000])
            first = next(slow)
            sender.send(signal[1000:])
        events = [first, *islice(slow, len(expected) - 1)]
    assert without_ids(events) == expected
    with closing(subscribe("long", after=events[999]["id"], address=server.address)) as late:
        assert next(late) == events[1000]


def test_a_subscriber_with_no_place_gets_only_what_is_to_come(server):
    with Sender("past", FS, address=server.address) as sender:
        sender.send(SIGNAL)
    with Gateway(server.address) as subscriber:
        subscriber.tell("fetch", stream=None)
        reply = subscriber.hear("events")
        assert reply["events"] == []
        with Sender("to come", FS, address=server.address) as sender:
            sender.send(SIGNAL)
        subscriber.tell("fetch", stream=None, after=reply["last"])
        assert {event["stream"] for event in subscriber.hear("events")["events"]} == {"to come"}


def test_an_id_from_another_store_is_refused_and_skips_nothing(server, tmp_path):
    with Server(tmp_path) as other:
        for hub in (server, other):
            with Sender("moved", FS, address=hub.address) as sender:
                sender.send(SIGNAL)
        with closing(subscribe(after=0, address=server.address)) as events:
            foreign = next(events)["id"]
        with pytest.raises(StreamEcgError, match="from another store"):
            next(subscribe(after=foreign, address=other.address))


def test_replay_and_tail(server, tmp_path):
    np.save(tmp_path / "replayed.npy", SIGNAL)
    expected = event_dicts_of(SIGNAL, FS, "replayed")
    address = f"--address={server.address}"
    streamecg("replay", tmp_path / "replayed.npy", "--fs", FS, "--speed", "max", address)
    tail = streamecg("tail", "replayed", address, "--after", 0, "--count", len(expected), "--jsonl")
    assert without_ids(by_stream(tail.stdout)["replayed"]) == expected


def test_commands_give_up_on_a_server_that_is_not_there(tmp_path):
    np.save(tmp_path / "a.npy", SIGNAL)
    flags = [f"--address=tcp://127.0.0.1:{free_port()}", "--timeout=0.3"]
    assert "no answer from" in refusal("tail", *flags)
    assert "no answer from" in refusal("replay", tmp_path / "a.npy", "--fs", FS, *flags)


def test_metrics_and_health(server):
    with Gateway(server.address) as gateway:
        gateway.open()
        gateway.send(0, len(SIGNAL))
        gateway.close()
        gateway.tell("nonsense")
        gateway.hear()
    assert wait_for(lambda: server.get("/health") == (200, "ok\n"))
    lines = (
        line.rsplit(" ", 1) for line in server.get("/metrics")[1].splitlines() if line[0] != "#"
    )
    metrics = {name: float(value) for name, value in lines}
    assert metrics['streamecg_refusals_total{code="malformed"}'] >= 1
    assert metrics["streamecg_samples_total"] >= len(SIGNAL)
    assert metrics["streamecg_latency_seconds_count"] >= 1
    assert {"streamecg_streams", "streamecg_lag_seconds"} <= metrics.keys()
    assert server.logged(f"{gateway.stream}: opened")["stream"] == gateway.stream


def test_the_javascript_gateway(server):
    folder = ROOT / "services/gateway-js"
    if not (shutil.which("node") and (folder / "node_modules").is_dir()):
        pytest.skip("needs Node.js, and `npm install` in services/gateway-js")
    command = ["node", folder / "gateway.js", server.address, "from-js", str(FS)]
    subprocess.run(
        command, input="\n".join(map(str, SIGNAL)), text=True, check=True, timeout=PATIENCE
    )
    assert server.stored("from-js") == event_dicts_of(SIGNAL, FS, "from-js")
