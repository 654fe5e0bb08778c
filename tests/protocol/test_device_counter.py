"""Where a sender puts each packet, when a device counts as real ones do."""

import numpy as np
import pytest

from streamecg.protocol.device_counter import DeviceCounter

FS = 100
SAMPLES = np.random.default_rng(0).normal(size=(10**6, 1))


class Device:
    """Sends packets of a second, and keeps the index that each was given."""

    def __init__(self):
        self.counter, self.now, self.placed = DeviceCounter(FS), 0.0, []

    def send(self, seconds, pace=0.0, clock=None, samples=SAMPLES):
        for second in seconds:
            self.now += pace
            start, time = round(second * FS), None if clock is None else clock + second
            packets = self.counter.place(start, samples[start : start + FS], time, self.now)
            self.placed += [packet.start / FS for packet in packets]
        return self

    def close(self):
        return self.placed + [packet.start / FS for packet in self.counter.flush()]


def test_a_counter_that_restarts_at_once_is_told_from_a_repeat():
    assert Device().send([0, 0]).send([0], samples=-SAMPLES).placed == [0, 1.1]


@pytest.mark.parametrize("backlog", [range(10, 5000), range(4999, 9, -1)])
def test_a_backlog_fills_its_hole_in_any_order_however_long_ago_that_was(backlog):
    order = [*range(10), *range(5000, 9999), *backlog]
    assert Device().send(order).placed == order


def test_a_backlog_may_overlap_what_was_sent_and_be_cut_differently():
    device = Device().send([0, 1, 2, 6, 7]).send([1.5, 2.5, 3.5, 4.5, 5.5, 6.5])
    assert device.placed[5:] == [2.5, 3.5, 4.5, 5.5]


def test_data_from_before_the_first_packet_goes_before_it():
    assert Device().send([60, 61]).send(range(60)).placed == [0, 1, *range(-60, 0)]
    assert Device().send([60, 0, 1, 61], pace=0.5).placed == [0, -60, -59, 1]
    assert Device().send([60, 30, 31]).close() == [0, -30, -29]


def test_a_counter_that_goes_back_and_then_on_in_real_time_has_restarted():
    device = Device().send([5000, 5001], pace=1, clock=0)
    device.now += 20
    assert device.send([0, 1], pace=1, clock=0).placed == [0, 1]
    assert device.send([2, 3], pace=1, clock=0).placed == [0, 1, 22, 23, 24, 25]


def test_a_clock_that_goes_on_through_a_restart_measures_the_gap():
    assert Device().send([5000], clock=0).send([0], clock=5030).placed == [0, 30]


def test_a_jump_of_time_leaves_a_hole_and_earlier_holes_keep_their_place():
    device = Device().send([0, 2], clock=0).send([3, 4], clock=50).send([1], clock=0)
    assert device.placed == [0, 2, 53, 54, 1]
