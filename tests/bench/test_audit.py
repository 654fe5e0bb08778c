"""The live device and the audit, which the soak test and the cluster's self-test share."""

import numpy as np
import pytest

from streamecg.bench.audit import damage
from streamecg.bench.device import FS, PACKET, Device

A, B, C = ({"type": "beat", "sample": sample} for sample in (1, 2, 3))


@pytest.mark.parametrize(
    ("found", "counts"),
    [
        ({"bed": [A, B]}, (0, 0, 0, 0)),
        ({"bed": [A | {"id": 7}, B]}, (0, 0, 0, 0)),
        ({"bed": [A]}, (1, 0, 0, 1)),
        ({"bed": [A, B, B]}, (0, 1, 0, 1)),
        ({"bed": [A, C]}, (1, 1, 0, 1)),
        ({"bed": [B, A]}, (0, 0, 1, 1)),
        ({"another": [A]}, (2, 1, 0, 2)),
    ],
)
def test_the_audit_counts_each_kind_of_damage(found, counts):
    names = ("lost", "duplicated", "out_of_order", "differing_streams")
    assert dict(damage({"bed": [A, B]}, found)) == dict(zip(names, counts, strict=True))


def test_a_device_sends_its_backlog_late_and_counts_anew_after_a_reboot():
    device = Device(0)
    device.go_offline(0.5)
    packets = [packet for _ in range(11) for packet in device.make_packet()]
    assert [index // PACKET for index, _ in packets] == [*range(2, 11), 0, 1]
    in_order = [samples for _, samples in sorted(packets)]
    assert np.array_equal(np.concatenate(in_order), device.samples(0, device.made))
    assert device.due == 12 * PACKET / FS
    device.reboot()
    assert [index for index, _ in device.make_packet()] == [0]
    assert device.outages == 2
