"""A replay as a test instrument: its parts, faults, annotations, schedule and samples."""

import os
import pty
import subprocess
import time
from contextlib import suppress
from itertools import islice

import numpy as np
import pytest
import wfdb
from gateway import FS as STRAP_FS
from gateway import SIGNAL as COUNTS
from gateway import Gateway, WebSocketClient
from support import (
    COMMAND,
    PATIENCE,
    Server,
    event_dicts_of,
    refusal,
    streamecg,
    wait_for,
    without_due,
    write_record,
)

from streamecg import Sender, StreamEcgError, hrv, read, send_label, subscribe_samples
from streamecg.datasets.synthetic import synthesize
from streamecg.io.annotations import CLASSES
from streamecg.service.store.analyzed import open_stored_stream
from streamecg.service.store.reader import open_for_reading

FS = 250
SIGNAL, TRUTH = synthesize(60, FS)
LABELS = np.array(list(CLASSES))[TRUTH.classes]
NOTES = {"samples": [50, 180], "labels": ["N", "F"], "symbols": ["L", "F"]}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("due"), "--web=0") as running:
        yield running


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return write_record(tmp_path_factory.mktemp("record"), "rec", SIGNAL, FS, TRUTH)


@pytest.fixture(scope="module")
def signal(record):
    return read(record).samples


@pytest.fixture
def replay(server, record):
    return lambda *flags: streamecg("replay", record, "--address", server.address, *flags)


def samples_of(server, name):
    return (b["samples"] for b in subscribe_samples(name, start=0, address=server.address))


def stored(server, name):
    return np.concatenate(list(samples_of(server, name)))


def references(server, name):
    events = (event for event in server.stored(name) if event["type"] == "reference")
    return [(event["sample"], event["label"]) for event in events]


def truth(first, end, shift):
    kept = (TRUTH.samples >= first) & (TRUTH.samples < end)
    return list(zip(TRUTH.samples[kept] + shift, LABELS[kept], strict=True))


def test_a_part_is_played_under_a_name_with_its_annotations_and_schedule(server, replay, signal):
    before = time.time()
    replay("--from=10", "--to=40", "--name=bed 4", "--reference", "--speed=100")
    events, part = server.stored("bed 4"), signal[2500:10_000]
    np.testing.assert_array_equal(stored(server, "bed 4"), part)
    assert references(server, "bed 4") == truth(2500, 10_000, -2500)
    ours = [without_due(event) for event in events if event["type"] != "reference"]
    assert ours == event_dicts_of(part, FS, "bed 4", "mV")
    began = np.array([event["due"] - event["time"] / 100 for event in events])
    assert np.ptp(began) < 1e-5
    assert before < began[0] < time.time() - 0.3


def test_leads_in_different_units_are_not_all_given_the_first_ones(server, tmp_path):
    signal = synthesize(5, FS, 2)[0] * [1, 1000]
    wfdb.wrsamp("mixed", FS, ["mV", "uV"], ["I", "II"], signal, write_dir=str(tmp_path))
    streamecg("replay", tmp_path / "mixed", "--address", server.address, "--speed=max")
    with open_for_reading(server.store) as store:
        assert store.find("mixed").request.unit is None


def test_copies_begin_at_even_steps_and_go_round(server, replay, signal):
    replay("--copies=3", "--name=ward", "--reference", "--speed=max")
    for number, at in enumerate((0, 5000, 10_000), 1):
        name = f"ward-{number}"
        np.testing.assert_array_equal(stored(server, name), np.roll(signal, -at, axis=0))
        assert references(server, name) == truth(at, 15_000, -at) + truth(0, at, 15_000 - at)
        assert not any("due" in event for event in server.stored(name))


def test_a_loop_goes_on_as_one_stream(server, record, signal):
    flags = ["--loop", "--to=4", "--name=loop", "--reference", "--speed=20"]
    with subprocess.Popen([*COMMAND, "replay", record, "--address", server.address, *flags]) as own:
        try:
            laps = [beat for lap in range(3) for beat in truth(0, 1000, 1000 * lap)]
            wait_for(lambda: len(references(server, "loop")) > len(laps))
        finally:
            own.terminate()
    assert references(server, "loop")[: len(laps)] == laps
    (block,) = islice(samples_of(server, "loop"), 1)
    np.testing.assert_array_equal(block[:3000], np.tile(signal[:1000], (3, 1)))


def test_the_same_packets_are_lost_at_any_speed_and_no_annotation_is(server, replay, signal):
    for speed in ("max", "200"):
        replay("--loss=0.05", "--jitter=90", "--reference", f"--name={speed}", f"--speed={speed}")
    lossy = stored(server, "max")
    np.testing.assert_array_equal(lossy, stored(server, "200"))
    assert 0.03 < np.isnan(lossy).mean() < 0.07
    np.testing.assert_array_equal(lossy[lossy == lossy], signal[: len(lossy)][lossy == lossy])
    assert references(server, "max") == truth(0, len(lossy), 0)


def test_going_offline_delays_samples_and_loses_none(server, replay, signal):
    replay("--to=20", "--offline=10:40", "--name=away", "--speed=100")
    first = server.stored("away")[0]
    assert time.time() > first["due"] + (50 - first["time"]) / 100
    np.testing.assert_array_equal(stored(server, "away"), signal[:5000])


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--from=61", "no samples between --from and --to"),
        ("--from=nan", "--from must be a number from 0"),
        ("--to=0", "--to must be later than 0 s"),
        ("--name= ", "--name must have"),
        ("--loss=5", "--loss must be a number from 0 to 0.9"),
        ("--offline=30", "--offline must be AT:SECONDS"),
    ],
)
def test_a_bad_flag_is_named(server, record, flag, cause):
    assert cause in refusal("replay", record, "--address", server.address, flag)


def test_what_a_source_cannot_give_is_refused(server, tmp_path):
    bare, address = write_record(tmp_path, "bare", SIGNAL, FS), f"--address={server.address}"
    assert "bare.atr: no such annotation file" in refusal("replay", bare, address, "--reference")
    piped = refusal("replay", "-", address, "--fs=250", "--leads=0", "--loop", input="1\n2\n" * 500)
    assert "a live source allows no --loop" in piped


def test_a_terminal_shows_the_score_and_its_space_bar_pauses(record, tmp_path):
    ours, theirs = pty.openpty()
    store, screen = tmp_path / "run.db", bytearray()
    command = [*COMMAND, "run", record, "--reference", "--speed=25", "--loop", "--store", store]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}

    def shows(text):
        with suppress(BlockingIOError):
            screen.extend(os.read(ours, 2**16))
        return text in screen

    def starts():
        """When sample 0 would have been due, by each event."""
        with open_for_reading(store) as kept:
            return np.array([event["due"] - event["time"] / 25 for event in kept.events_of(1)])

    os.set_blocking(ours, False)
    with subprocess.Popen(
        command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    ) as run:
        try:
            wait_for(lambda: shows(b"rec  QRS Se 100.0 P+ 100.0, V Se 100.0"))
            os.write(ours, b" ")
            wait_for(lambda: shows(b"paused"))
            for _ in range(25):  # keeps reading, or the terminal would fill up
                shows(b"")
                time.sleep(0.02)
            os.write(ours, b" ")
            wait_for(lambda: shows(b"playing") and np.ptp(starts()) > 0.01)
        finally:
            run.terminate()
            wait_for(lambda: shows(b"none") or run.poll() is not None)
    assert run.wait(PATIENCE) == 143
    assert len(set((starts() - starts()[0]).round(3))) == 2
    assert b"reference" in screen
    os.close(ours)
    os.close(theirs)


def test_a_senders_due_dates_each_event_by_its_own_packet(server):
    with Sender("given", STRAP_FS, address=server.address) as sender:
        for start, due in ((0, 2e9), (1300, 2e9 + 10), (2600, 2e9 + 500)):
            sender.send(COUNTS[start : start + 1300], due=due)
        with pytest.raises(StreamEcgError, match="Unix time in seconds"):
            sender.send(COUNTS[:9], due=2e12)
    send_label("given", 3, "V", address=server.address)
    events = server.stored("given")
    expected = [2e9 + event["time"] + 480 * (event["sample"] >= 2600) for event in events[:-1]]
    assert [event["due"] for event in events[:-1]] == pytest.approx(expected, abs=1e-5, rel=0)


def test_a_sender_can_stamp_its_packets_itself(server):
    before = time.time()
    with Sender("stamped", STRAP_FS, address=server.address, stamps=True) as sender:
        sender.send(COUNTS[:1300])
    beat = server.stored("stamped")[0]
    assert before < beat["due"] + 10 - beat["time"] < beat["stamps"][0] + 1e-3


def test_a_fleets_packets_keep_their_due(server):
    """So many at once take the hub's fast lane."""
    with Gateway(server.address) as gateway:
        names = [f"fleet {number}" for number in range(30)]
        for name in names:
            gateway.open(stream=name, speed=4)
        for start in range(0, 1300, 26):
            packet = {"index": start, "format": "int16", "data": COUNTS[start:][:26].tobytes()}
            packet["due"] = 1000 + start / STRAP_FS / 4 + 7 * (start >= 520)
            gateway.tell("packets", packets=[packet | {"stream": name} for name in names])
            gateway.hear("acks")
    beats = wait_for(lambda: len(found := server.stored(names[-1])) > 9 and found)
    expected = [1000 + beat["time"] / 4 + 7 * (beat["sample"] >= 520) for beat in beats]
    assert [beat["due"] for beat in beats] == pytest.approx(expected, abs=1e-5)


def test_annotations_are_stored_once_and_disturb_no_reader(server):
    with Gateway(server.address) as gateway:
        gateway.open(start=1e9)
        gateway.send(0, len(COUNTS))
        for _ in range(2):
            gateway.tell("annotate", **NOTES)
            assert gateway.hear("annotated")["next"] == 181
        gateway.close()
    events = server.stored(gateway.stream)
    common = {"type": "reference", "stream": gateway.stream}
    assert [event for event in events if event["type"] == "reference"] == [
        common
        | {"time": 0.384615, "utc": 1e9 + 0.384615, "sample": 50, "label": "N", "symbol": "L"},
        common
        | {"time": 1.384615, "utc": 1e9 + 1.384615, "sample": 180, "label": "F", "symbol": "F"},
    ]
    beats = [event for event in events if event["type"] == "beat"]
    assert len(open_stored_stream(server.store, gateway.stream).timeline) == len(beats)
    assert repr(hrv(events)) == repr(hrv([e for e in events if e["type"] != "reference"]))


@pytest.mark.parametrize(
    ("change", "code", "cause"),
    [
        ({"samples": [9, 9]}, "malformed", "rising whole numbers"),
        ({"labels": ["N", "L"]}, "malformed", "a list of N, S, V, F, Q"),
        ({"symbols": ["N"]}, "malformed", "equally long"),
        ({"samples": [1, 10**9]}, "jump", "24 hours ahead"),
        ({"stream": "never opened"}, "not_open", "open the stream"),
    ],
)
def test_bad_annotations_are_refused_whole(server, change, code, cause):
    with Gateway(server.address) as gateway:
        gateway.open()
        gateway.tell("annotate", **NOTES | change)
        reply = gateway.hear("annotated")
    assert (reply["code"], cause in reply["message"]) == (code, True)
    assert server.stored(gateway.stream) == []


def test_samples_are_followed_live_and_read_again_from_the_store(server):
    long = np.tile(COUNTS, 3).astype(float)
    long[500:600] = np.nan
    with Sender("followed", STRAP_FS, address=server.address, unit="uV") as sender:
        sender.send(long[:1000])
        wait_for(lambda: server.stored("followed"))
        blocks = subscribe_samples("followed", start=400, address=server.address)
        first = next(blocks)
        sender.send(long[1000:])
    assert (first["index"], first["fs"], first["unit"]) == (400, STRAP_FS, "uV")
    whole = np.concatenate([first["samples"], *(block["samples"] for block in blocks)])
    np.testing.assert_array_equal(whole[:, 0], long[400:])
    assert list(subscribe_samples("followed", address=server.address)) == []

    with Sender("followed", STRAP_FS, address=server.address) as later:
        later.send(np.ones(7))
    for recording, length in ((None, 7), (first["recording"], len(long))):
        read = subscribe_samples("followed", start=0, recording=recording, address=server.address)
        assert sum(len(block["samples"]) for block in read) == length
    with pytest.raises(StreamEcgError, match="no such stream"):
        next(subscribe_samples("given", recording=first["recording"], address=server.address))


def test_a_websocket_gets_samples_as_numbers_and_waits_for_new_ones(server):
    with WebSocketClient(server.websocket, "json") as client, Gateway(server.address) as other:
        client.open(leads=2)
        client.ask("samples", "ack", index=0, data=[[1, 2.5], [None, 4]])
        page = client.ask("read", "frames", sample=0)
        assert (page["data"], page["next"], page["more"]) == ([[1, 2.5], [None, 4]], 2, True)
        other.tell("read", stream="json")
        assert other.hear("frames")["next"] == 2
        other.tell("read", stream="json", sample=2)
        client.ask("samples", "ack", index=2, data=[[5, 6]])
        assert np.frombuffer(other.hear("frames")["data"]).tolist() == [5, 6]
