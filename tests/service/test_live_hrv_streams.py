"""`hrv` events through a server, its store and its recovery, and through the commands."""

import json

from rhythms import ecg, sinus
from support import Server, by_stream, streamecg, wait_for, without_due, write_record

from streamecg import Monitor, Sender, analyze
from streamecg.event_dicts import to_dict

FS = 250
SIGNAL, _ = ecg([sinus(90), [(0.5, "V"), (1.1, "N")], sinus(110)], FS)


def windows(events):
    return [event for event in events if event["type"] == "hrv"]


def test_a_stream_that_asked_gets_each_window_once_through_the_hubs_death(tmp_path):
    with Server(tmp_path) as server, Sender("bed", FS, 2, address=server.address, hrv=30) as sender:
        sender.send(SIGNAL[: 100 * FS])
        wait_for(lambda: len(windows(server.stored("bed"))) == 3)
        server.kill()
        server.start()
        sender.send(SIGNAL[100 * FS :])
    monitor, stored = Monitor(FS, 2, hrv=30), server.stored("bed")
    expected = [to_dict(event, "bed", FS) for event in monitor.push(SIGNAL) + monitor.flush()]
    assert [{key: x[key] for key in x if key != "traits"} for x in stored] == expected
    offline = analyze(server.store, stream="bed").hrv(30)
    assert [own["rmssd"] for own in windows(stored)] == [own.rmssd for own in offline]


def test_run_and_classify_give_the_figures_of_the_command_hrv(tmp_path):
    record = write_record(tmp_path, "rest", SIGNAL[: 50 * FS], FS)
    live, offline = (
        windows(by_stream(streamecg(*command, record, "--jsonl", "--hrv-window=20").stdout)["rest"])
        for command in (("run", "--speed=max"), ("classify",))
    )
    assert list(map(without_due, live)) == offline
    expected = json.loads(streamecg("hrv", record, "--window=20", "--json").stdout)["windows"]
    assert [{name: own[name] for name in expected[0]} for own in live] == expected
    assert "hrv from 0:00:00  61 NN  0 rejected" in streamecg("classify", record, "--hrv").stdout
