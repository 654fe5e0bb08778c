"""Streams that share the stages' arrays and kernel calls get the events that they would alone."""

from collections import defaultdict
from contextlib import suppress

import numpy as np
import pytest
from support import ROOT

from streamecg import AlarmLimits
from streamecg.datasets.synthetic import synthesize
from streamecg.events import new_beat
from streamecg.models import load_model
from streamecg.stages.chain import Stages
from streamecg.stages.classifier import Classifier
from streamecg.stages.classifier.personal import UserLabels
from streamecg.stages.projector import make_projector
from streamecg.stages.segmenter import Segmenter

RATES = {0: 360, 1: 130, 7: 250, 40: 128}
SIGNALS = {slot: synthesize(40, fs, 2, 55 + slot, slot)[0] for slot, fs in RATES.items()}
LIMITS = {1: AlarmLimits(slow=70)}


class Shared:
    def __init__(self, model, **guard):
        self.segmenter = Segmenter(model, 2)
        self.projector = make_projector(model, 2, **guard)
        self.classifier = Classifier(model, **guard)
        self.events = defaultdict(list)

    def open(self, slot):
        self.segmenter.open(RATES[slot], slot)
        self.projector.open(slot)
        self.classifier.open(RATES[slot], LIMITS.get(slot), slot)
        self.events[slot] = []

    def push(self, packets):
        slots, parts = zip(*packets, strict=True)
        ends = np.cumsum([len(part) for part in parts])
        self.label(self.segmenter.push(np.vstack(parts), np.array([slots, ends])))

    def label(self, segments):
        batch = self.projector.push(segments)
        output = self.classifier.classify(batch, new_beat)
        for slot, event in zip(output.per_event(batch.marks["slot"]), output.events, strict=True):
            self.events[slot].append(event)


def alone(model, slot):
    stages = Stages(model, RATES[slot], 2, LIMITS.get(slot))
    return stages.push(SIGNALS[slot]) + stages.flush()


@pytest.mark.parametrize("name", ["default", "vmd-lssvm", ROOT / "tests/formats/model-v1.npz"])
def test_streams_that_join_at_any_time_do_not_affect_each_other(name):
    model, rng = load_model(name), np.random.default_rng(0)
    shared, left = Shared(model), {}
    shared.open(1)
    shared.push([(1, SIGNALS[7])])  # its slot is used again below
    waiting = list(RATES)
    while waiting or left:
        if waiting and (not left or rng.random() < 0.2):
            shared.open(slot := waiting.pop(0))
            left[slot] = SIGNALS[slot]
        packets = []
        for slot in rng.choice(list(left), 5).tolist():
            packet, left[slot] = np.split(left[slot], [rng.integers(300)])
            packets.append((slot, packet))
        shared.push(packets)
        for slot in [slot for slot, rest in left.items() if not len(rest)]:
            shared.label(shared.segmenter.flush(slot))
            del left[slot]
    assert shared.events == {slot: alone(model, slot) for slot in RATES}
    assert any(event.type == "alarm" for event in shared.events[1])


def test_a_label_teaches_only_its_own_stream_and_a_failure_there_stays_there(monkeypatch):
    model = load_model("default")
    early = next(e for e in alone(model, 0) if e.type == "beat" and e.label == "S")

    def run():
        shared = Shared(model, guard=lambda slot: suppress(ZeroDivisionError))
        for slot in (0, 7):
            shared.open(slot)
        shared.classifier.label(early, "V", 0)
        shared.push([(0, SIGNALS[0]), (7, SIGNALS[7])])
        shared.label(shared.segmenter.flush(7))
        assert shared.events[7] == alone(model, 7)
        return next(e for e in shared.events[0] if e.type == "beat" and e.number == early.number)

    assert run().label == "V"
    monkeypatch.setattr(UserLabels, "corrections", lambda *_: 1 / 0)
    assert run().label == "S"
