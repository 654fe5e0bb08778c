"""Bounds just beyond the scorecard in docs/accuracy.md. The Holters are in test_accuracy.py."""

import json

import pytest
from support import need, streamecg

from streamecg.datasets.record_lists import CUDB22, DS2, NOISE, SVDB52, VFDB15


@pytest.fixture(scope="module")
def scorecard():
    need(*DS2, *SVDB52, *VFDB15, *CUDB22, *NOISE, "cinc2017/A00004", "cinc2015-ecg/a103l")
    return json.loads(streamecg("scorecard", "--json").stdout)


@pytest.mark.parametrize(
    ("row", "floor"),
    [
        ("strips_v", 94),
        ("placed_v", 88),
        ("placed_s", 88),
        ("noisy_strips", 0.75),
        ("vf_alarmed", 96),
        ("vt_alarmed", 96),
        ("episodes_alarmed", 97),
        ("asystole_alarmed", 95),
        ("challenge_2015", 87),
    ],
)
def test_true_findings_are_kept(scorecard, row, floor):
    assert scorecard[row] >= floor


@pytest.mark.parametrize(
    ("row", "ceiling"),
    [
        ("hand_held_with_v", 2.5),
        ("hand_held_alarms", 0),
        ("hand_held_q", 2),
        ("jogging_s", 0.3),
        ("jogging_af", 0),
        ("vf_unusable", 5),
        ("alarm_delay", 2),
        ("other_alarmed", 3.7),
        ("false_vf_alarms", 0),
    ],
)
def test_false_findings_stay_rare(scorecard, row, ceiling):
    assert scorecard[row] <= ceiling
