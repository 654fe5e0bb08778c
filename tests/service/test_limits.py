"""Alarm limits of a stream's own."""

import json

import pytest
from gateway import FS, SIGNAL, Gateway
from support import Server, event_dicts_of, fetch, refusal, streamecg

from streamecg import AlarmLimits, Sender, StreamEcgError, send_limits
from streamecg.service.store.analyzed import open_stored_stream


def alarms(server, name):
    return [(e["alarm"], e["active"]) for e in server.stored(name) if e["type"] == "alarm"]


def test_limits_given_on_opening_hold_for_that_name_alone_and_its_later_recordings(server):
    for name, limits in (("own", AlarmLimits(slow=90)), ("other", None), ("own", None)):
        with Sender(name, FS, address=server.address, alarms=limits) as sender:
            sender.send(SIGNAL)
        assert alarms(server, name)[:1] == [("slow", True)] * (name == "own")
    assert open_stored_stream(server.store, "own").alarms == AlarmLimits(slow=90)


def test_a_stream_without_limits_of_its_own_has_those_of_its_last_server(tmp_path):
    def shown(recording):
        _, trace = fetch(f"{server.monitor}/api/streams/{recording}/trace?seconds=1")
        return json.loads(trace)["status"]["limits"]

    with Server(tmp_path, "--alarm=pause=5") as server:
        with Sender("ended", FS, address=server.address) as sender:
            sender.send(SIGNAL)
        with Gateway(server.address, "open") as gateway:
            gateway.open()
        server.kill()
        server.flags = ["--alarm=pause=4", "--web=0"]
        server.start()
        assert [shown(1), shown(2)] == [{"pause": 5}, {"pause": 4}]
    assert open_stored_stream(server.store, "ended").alarms == AlarmLimits(pause=5)
    assert open_stored_stream(server.store, "open").alarms == AlarmLimits(pause=4)


def test_limits_change_in_a_running_stream_and_survive_a_crash(tmp_path):
    with Server(tmp_path, "--alarm=pause=5") as server, Gateway(server.address, "bed") as gateway:
        command = ["limits", "bed", f"--address={server.address}"]
        gateway.open()
        gateway.send(0, 5000)
        gateway.acknowledged(5000)
        changed = streamecg(*command, "--alarm=fast=50,ventricular_run=off").stdout
        assert changed.startswith("pause=5 slow=40 fast=50 ventricular_run=off ")
        server.kill()
        server.start()
        assert streamecg(*command).stdout == changed
        assert "must be below" in refusal(*command, "--alarm=slow=60")
        gateway.open()
        gateway.send(5000, len(SIGNAL))
        gateway.close()
        events = server.stored("bed")
    assert [e for e in events if e["type"] != "alarm"] == event_dicts_of(SIGNAL, FS, "bed")
    first = next(e for e in events if e["type"] == "alarm")
    assert (first["alarm"], first["sample"]) == ("fast", pytest.approx(4600, abs=300))


def test_limits_for_an_unknown_stream_or_alarm_are_refused(server):
    with pytest.raises(StreamEcgError, match="no such stream"):
        send_limits("nobody", AlarmLimits(), address=server.address)
    with Gateway(server.address) as gateway:
        assert "`alarms` must be" in gateway.open(alarms={"quick": 100})["message"]
        assert "at least 1.5" in gateway.open(alarms={"pause": 0.1})["message"]
