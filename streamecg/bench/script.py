"""Plays a scenario's devices beforehand, to learn what they send and which beats must follow."""

from dataclasses import dataclass

import numpy as np

from streamecg.bench.device import Device, synthetic_signal
from streamecg.bench.scenario import Scenario
from streamecg.datasets.sources import open_recording
from streamecg.models import Model
from streamecg.protocol.faults import Faults
from streamecg.protocol.messages import SampleFormat
from streamecg.protocol.outbox import PACKET_BYTES
from streamecg.protocol.tracks import excerpt
from streamecg.stages.batches import MarkKind, concatenate
from streamecg.stages.projector import make_projector
from streamecg.stages.segmenter import Segmenter
from streamecg.utils.types import Array

#: Streams share this many devices, so that a fleet takes no longer to prepare than a ward.
_MAX_DISTINCT = 23


@dataclass(frozen=True)
class Script:
    """One device's packets and expected beats. Times are seconds from the stream's start."""

    device: Device
    #: Each packet's format and bytes.
    format: SampleFormat
    packets: list[bytes]
    #: For each packet: when it is due to be sent, or NaN if it is lost.
    due: Array
    #: For each beat: its R peak, the seconds of signal needed after that to label it, and when the
    #: packet that decides it is due. `decided` is NaN if only closing the stream decides the beat.
    beats: Array
    delays: Array
    decided: Array


def _device(scenario: Scenario, number: int) -> Device:
    if scenario.sources:
        recording = open_recording(scenario.sources[number % len(scenario.sources)])
        fs = recording.fs
        blocks = excerpt(recording.blocks(), 0, round(scenario.seconds * fs))
        signal = np.concatenate(list(blocks), dtype=np.float32)
    else:
        fs = scenario.fs
        signal = synthetic_signal(number, scenario.seconds, fs, scenario.leads)
    packet = min(max(round(scenario.packet_ms * fs / 1000), 1), PACKET_BYTES // signal[0].nbytes)
    return Device(number, signal, fs, packet)


def _script(scenario: Scenario, model: Model, number: int) -> Script:
    device, rng = _device(scenario, number), np.random.default_rng([scenario.seed, number])
    fs, packet = device.fs, device.packet
    count = round(scenario.seconds * fs) // packet
    due, is_lost = Faults(scenario.jitter_ms, scenario.loss).draw(rng, count)
    packets = []
    for k in range(count):
        due[k] += device.due
        packets += [samples.tobytes() for _, samples in device.make_packet()]
    signal = device.samples(0, device.made)
    due[:-1][is_lost[:-1]] = np.nan

    received = np.where(np.repeat(np.isnan(due), packet)[:, None], np.nan, signal.astype(float))
    segmenter = Segmenter(model, signal.shape[1]).open(fs)
    # A paper's model may hold a beat in the projector until the next beat.
    projector = make_projector(model, signal.shape[1]).open()
    live = projector.push(segmenter.push(received))
    marks = concatenate([live, projector.push(segmenter.flush())]).marks
    # A packet is usable once it and all before it have come. A lost one waits for the next to come.
    in_order = np.where(np.isnan(due), np.nan, np.fmax.accumulate(due))
    usable = np.fmin.accumulate(in_order[::-1])[::-1]
    decided = usable[(marks["known_at"] - 1) // packet]
    decided[len(live.marks) :] = np.nan
    is_beat = marks["kind"] == MarkKind.BEAT
    delays = (marks["known_at"] - marks["sample"]) / fs
    sample_format: SampleFormat = "int16" if signal.dtype == np.int16 else "float32"
    expected = marks["sample"][is_beat], delays[is_beat], decided[is_beat]
    return Script(device, sample_format, packets, due, *expected)


def write_scripts(scenario: Scenario, model: Model) -> list[Script]:
    """Return one script for each stream of the scenario."""
    count = min(scenario.streams, len(scenario.sources) or _MAX_DISTINCT)
    scripts = [_script(scenario, model, number) for number in range(count)]
    return [scripts[stream % count] for stream in range(scenario.streams)]
