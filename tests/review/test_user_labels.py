"""A user's labels: in `Monitor`, in a server, and in `review`."""

import csv
import subprocess
import sys
from dataclasses import replace

import pytest
from gateway import EARLY, FS, HALF, SIGNAL, Gateway, taught
from support import (
    COMMAND,
    Server,
    event_dicts_of,
    need,
    refusal,
    streamecg,
    wait_for,
    write_record,
)

from streamecg import Monitor, Relabel, Sender, StreamEcgError, send_label
from streamecg.datasets.synthetic import synthesize
from streamecg.service.store.reader import open_for_reading


def later_labels(records):
    return "".join(e["label"] for e in records if e["type"] == "beat" and e["sample"] > HALF)


def without_previous(records):
    return [{name: value for name, value in e.items() if name != "previous"} for e in records]


def test_a_label_corrects_its_beat_and_those_like_it_from_then_on():
    plain, corrected = taught(), taught((EARLY, "N"))
    assert "S" in later_labels(plain)
    assert later_labels(corrected) == later_labels(plain).replace("S", "N")
    (manual,) = [event for event in corrected if event.get("manual")]
    assert (manual["number"], manual["label"], manual["probability"]) == (EARLY, "N", 1)


def test_a_label_taken_back_and_q_teach_nothing():
    for user_labels in ([(EARLY, "N"), (EARLY, None)], [(EARLY, "Q")]):
        assert taught(*user_labels)[-50:] == taught()[-50:]


def test_the_next_beat_does_not_overrule_a_label():
    monitor, position = Monitor(FS), 0
    while not (events := monitor.push(SIGNAL[position : position + 10])):
        position += 10
    assert monitor.label(events[0], "V") == Relabel(events[0].sample, 0, "V", 1.0, manual=True)
    assert not [
        e for e in monitor.push(SIGNAL[position + 10 :]) if e.type == "relabel" and not e.number
    ]


def test_a_bad_label_is_refused():
    monitor = Monitor(FS)
    beat = monitor.push(SIGNAL[:HALF])[0]
    for arguments, cause in [
        ((beat, "NS"), "one of N, S"),
        ((3, "V"), "only a Beat"),
        ((replace(beat), "V"), "only a Beat"),
    ]:
        with pytest.raises(StreamEcgError, match=cause):
            monitor.label(*arguments)


def test_the_first_label_waits_for_no_import():
    program = """
import sys, streamecg.datasets.synthetic
monitor, signal = streamecg.Monitor(250, 2), streamecg.datasets.synthetic.synthesize(20, 250)[0]
beat, loaded = monitor.push(signal)[0], set(sys.modules)
monitor.label(beat, "V")
print(len(monitor.push(signal)) > 20, *set(sys.modules) - loaded)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True\n"


def first_half(server, gateway):
    gateway.open()
    gateway.send(0, HALF)
    wait_for(lambda: len(server.stored(gateway.stream)) == len(Monitor(FS).push(SIGNAL[:HALF])))


def test_a_live_label_equals_the_monitors_touches_no_other_stream_and_survives_kills(tmp_path):
    with Server(tmp_path) as server, Gateway(server.address, "bed") as gateway:
        first_half(server, gateway)
        send_label("bed", EARLY, "N", address=server.address)
        send_label("bed", EARLY, "N", address=server.address)
        server.kill()
        server.start()
        gateway.open()
        gateway.send(HALF, len(SIGNAL))
        gateway.close()
        assert without_previous(server.stored("bed")) == taught((EARLY, "N"))
        with Sender("other", FS, address=server.address) as sender:
            sender.send(SIGNAL)
        assert server.stored("other") == event_dicts_of(SIGNAL, FS, "other")


def test_labels_are_replayed_when_the_stages_start_afresh(tmp_path):
    with Server(tmp_path, "--idle=0.3") as server, Gateway(server.address, "bed") as gateway:
        gateway.open()
        gateway.send(0, HALF)
        server.logged("bed: idle")
        for number in (EARLY, EARLY + 20):
            send_label("bed", number, "N", address=server.address)

        def settled():
            with open_for_reading(server.store) as store:
                return store.snapshot(1).label == 2

        wait_for(settled)
        server.kill()
        server.flags = ["--alarm=pause=4"]
        server.start()
        gateway.open()
        gateway.send(HALF, len(SIGNAL))
        gateway.close()
        server.logged("starting afresh")
        assert sum(bool(event.get("manual")) for event in server.stored("bed")) == 2
        assert "S" not in later_labels(server.stored("bed"))[20:]


def test_a_closed_streams_old_beat_can_be_labelled_and_exported(server, tmp_path):
    with Sender("closed", FS, address=server.address) as sender:
        sender.send(SIGNAL)

    def counts():
        with open_for_reading(server.store) as store:
            return store.find("closed").summary.counts

    before = counts()
    send_label("closed", 3, "V", address=server.address)
    assert counts() == before | {"N": before["N"] - 1, "V": before["V"] + 1}
    streamecg("export", server.store, "closed", "--out", tmp_path)
    assert table(tmp_path / "closed.csv")[3]["label"] == "V"
    send_label("closed", 3, None, address=server.address)
    assert counts() == before
    for stream, number in (("closed", 9999), ("nobody", 0)):
        with pytest.raises(StreamEcgError, match="the store has no"):
            send_label(stream, number, "V", address=server.address)


@pytest.mark.parametrize("fields", [{"number": 1}, {"number": 1, "label": "F"}, {"label": "N"}])
def test_a_malformed_label_is_refused(server, fields):
    with Gateway(server.address) as gateway:
        gateway.tell("label", **fields)
        assert gateway.hear()["code"] == "malformed"


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def record(tmp_path):
    return write_record(tmp_path, "made", synthesize(120, 250)[0], 250)


def test_review_by_a_filled_in_table(record, tmp_path):
    picked = streamecg(
        "review", record, "--pick", "--count=6", "--out", tmp_path
    ).stdout.splitlines()
    assert {line.split(",")[3] for line in picked[1:]} >= {"S", "V"}
    filled = [picked[0], *(line + line[-2].replace("S", "N") for line in picked[1:])]
    (tmp_path / "filled.csv").write_text("\n".join(filled))
    streamecg("review", record, "--answers", tmp_path / "filled.csv", "--out", tmp_path)
    labels = [row["label"] for row in table(tmp_path / "made.csv")]
    assert (labels.count("S"), labels.count("V")) == (0, 7)
    page = tmp_path / "report.html"
    streamecg("report", record, "--labels", tmp_path / "made.labels.csv", "--out", page)
    assert "except for 6 that were labelled in a review" in page.read_text()


def test_review_by_annotations_removes_errors(tmp_path):
    (source,) = need("mitdb/201")

    def false_v(count):
        streamecg(
            "review", source, "--answers", f"{source}.atr", "--count", count, "--out", tmp_path
        )
        scored = streamecg("evaluate", source, "--annotations", tmp_path, "--from=0").stdout
        return 100 - float(scored.splitlines()[1].split()[4])

    assert false_v(0) > false_v(20) + 5


def test_annotations_answer_for_the_right_beats_when_the_rate_is_overridden(tmp_path):
    signal, truth = synthesize(120, 250)
    record = write_record(tmp_path, "made", signal, 250, truth)
    streamecg("review", record, "--fs=225", "--answers", f"{record}.atr", "--out", tmp_path)
    answers = table(tmp_path / "made.labels.csv")
    nearest = [abs(truth.samples - int(row["sample"])).argmin() for row in answers]
    assert len(answers) == 20
    assert [row["label"] for row in answers] == ["NSV"[k] for k in truth.classes[nearest]]


def test_review_in_the_terminal_keeps_each_answer_through_a_crash(record, tmp_path):
    command, kept = [*COMMAND, "review", record, "--out", tmp_path], tmp_path / "made.labels.csv"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdin.write(b"what\nn\n\nv\nu\nq\n")
        process.stdin.flush()
        wait_for(lambda: kept.exists() and len(table(kept)) == 4)
        process.kill()
    assert [row["label"] for row in table(kept)] == list("NVUQ")
    kept.write_text(kept.read_text() + "5,file-30")
    result = streamecg("review", record, "--out", tmp_path, input="s\n")
    assert "3 labels" in result.stderr
    assert [row["label"] for row in table(kept)] == list("NVUQS")


def test_labels_of_another_recording_and_other_files_are_left_alone(record, tmp_path):
    streamecg("review", record, "--out", tmp_path, input="n\n")
    (tmp_path / "elsewhere").mkdir()
    namesake = write_record(tmp_path / "elsewhere", "made", synthesize(60, 250)[0], 250)
    assert "another recording" in refusal("review", namesake, "--out", tmp_path, input="")
    assert "not a file of streamecg's labels" in refusal(
        "review", record, "--labels", f"{record}.hea", "--out", tmp_path
    )
