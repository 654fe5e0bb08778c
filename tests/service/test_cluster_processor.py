"""What a worker makes of one name's entries in the log, and its snapshots, without NATS."""

import msgpack
import msgspec
import pytest
from gateway import EARLY, FS, HALF, SIGNAL
from natsio import CLOSE, OPEN, plain, samples
from support import ROOT, event_dicts_of

from streamecg import AlarmLimits, Monitor, StreamEcgError
from streamecg.event_dicts import to_dict
from streamecg.models import load_model
from streamecg.protocol.messages import encode
from streamecg.service.cluster import packets, subjects
from streamecg.service.cluster.log import Entry
from streamecg.service.cluster.processor import NameProcessor
from streamecg.service.cluster.stream import read_snapshot
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.in_process import Engine

RECIPE = PipelineConfig(load_model("default"), AlarmLimits())


def processor_of(packed=None):
    return NameProcessor(Engine(RECIPE), packed and read_snapshot(msgpack.unpackb(packed)))


def snapshot_of(patient):
    patient._scheduler.request_snapshot(patient.stream)
    patient._scheduler.run(0)
    return msgspec.msgpack.encode(patient.saved())


def feed(patient, first, *messages):
    events = []
    for sequence, (kind, fields) in enumerate(messages, first):
        entry = Entry(sequence, sequence, "ecg.packets.0.bed", encode(kind, stream="bed", **fields))
        patient.take(entry, packets.decode(entry))
        patient._scheduler.run(0)
        events += patient.events()
    return events


def test_a_lost_packet_becomes_a_hole_and_a_new_session_closes_the_last():
    patient, parts = processor_of(), samples()
    events = feed(patient, 1, OPEN, *parts[:3], *parts[4:], ("open", OPEN[1] | {"session": "two"}))
    holed = SIGNAL.astype(float)
    holed[3000:4000] = float("nan")
    assert plain(events) == event_dicts_of(holed, FS, "bed")
    assert (events[-1]["type"], events[-1]["session"]) == ("closed", "one")
    assert feed(patient, 100, parts[0])[0] | {"id": 0} == events[0] | {"id": 0, "session": "two"}


@pytest.mark.parametrize(
    ("messages", "relabels"),
    [("N N", "N"), ("N close N", "N"), ("close N N", "N"), ("N undo undo N V", "NSNV")],
)
def test_a_label_that_is_sent_again_counts_once(messages, relabels):
    """A bridge resends what it had published but not yet noted when it died."""
    patient = processor_of()
    beat = next(e for e in feed(patient, 1, OPEN, *samples(0, HALF)) if e.get("number") == EARLY)
    kinds = {"close": CLOSE} | {
        label or "undo": ("label", {"number": EARLY, "label": label, "beat": beat})
        for label in ("N", "V", None)
    }
    events = []
    for sequence, message in enumerate(messages.split(), 100):
        patient = processor_of(snapshot_of(patient))
        events += feed(patient, sequence, kinds[message])
    assert "".join(e["label"] for e in events if e.get("number") == EARLY) == relabels


def test_a_snapshot_after_any_entry_changes_no_event_or_time():
    parts = [(kind, fields | {"time": fields["index"] / 128}) for kind, fields in samples(step=700)]
    parts[3], parts[4] = parts[4], parts[3]
    messages = [OPEN, *parts[:9], ("idle", {"after": 10}), *parts[9:], CLOSE]
    patient, events = processor_of(), []
    for sequence, message in enumerate(messages, 1):
        events += feed(patient, sequence, message)
        patient = processor_of(snapshot_of(patient))
    assert events == feed(processor_of(), 1, *messages)
    assert events[-2]["time"] == pytest.approx(events[-2]["sample"] / 128, abs=0.1)


def test_a_newer_snapshot_is_refused():
    with pytest.raises(StreamEcgError, match="version 4; upgrade"):
        read_snapshot({"version": 4, "sequence": 1})


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_snapshot_still_opens_and_its_stream_goes_on(version):
    patient = processor_of(
        (ROOT / f"tests/formats/cluster-snapshot-v{version}.msgpack").read_bytes()
    )
    before = patient.stream.progress.summary.beats
    assert before > 40
    events = feed(patient, 100, *samples(HALF), CLOSE)
    beats = [event for event in events if event["type"] == "beat"]
    expected = [to_dict(e, "", FS) for e in Monitor(FS).push(SIGNAL) if e.type == "beat"]
    assert beats[0]["number"] == before
    assert beats[-2]["sample"] == pytest.approx(expected[-2]["sample"], abs=120)
    assert "S" not in [beat["label"] for beat in beats[20:]]  # as its label taught


def test_a_worker_refuses_a_late_packet_but_not_a_repeat():
    processor = NameProcessor(Engine(RECIPE), None)

    def take(sequence, kind, fields):
        data = encode(kind, stream="bed", **fields)
        entry = Entry(sequence, float(sequence), f"{subjects.PACKETS}.0.bed", data)
        processor.take(entry, packets.decode(entry))

    first, late, third, fourth = samples(0, 4000)
    for sequence, packet in enumerate((OPEN, first, third, fourth, first), 1):
        take(sequence, *packet)
    with pytest.raises(StreamEcgError, match="only a bridge"):
        take(6, *late)
