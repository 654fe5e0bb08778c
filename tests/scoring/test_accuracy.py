"""Floors just under the figures in docs/results.md. They guard, and choose nothing."""

import json
from functools import cache

import pytest
from support import need, reference_of, streamecg

from streamecg.datasets.record_lists import DS2, SETS
from streamecg.datasets.sources import open_recording
from streamecg.models import load_model
from streamecg.scoring.confusion import Confusion
from streamecg.scoring.evaluation import project_recording, score_model
from streamecg.scoring.family_actions import score_review
from streamecg.scoring.summary import summarise
from streamecg.scoring.user_labels import score_causal, score_offline

GROUPS = {
    "mitdb": SETS["mitdb"],
    "ds2": DS2,
    "ds2 without 232": [record for record in DS2 if record != "mitdb/232"],
    "incart": [f"incartdb-v1v2/{name}" for name in ("I03", "I52", "I69")],
    "118e06": ["nstdb/118e06"],
}


@cache
def score(record, leads):
    recording = open_recording(*need(record), leads)
    return score_model(load_model("default"), recording, reference_of(record), 300)


def summary(group, leads=None):
    return summarise([score(record, leads) for record in GROUPS[group]], 300)


@pytest.mark.parametrize(
    ("group", "leads", "measure", "se", "ppv"),
    [
        ("mitdb", None, "qrs", 99.96, 99.94),
        ("ds2", None, "qrs", 99.97, 99.93),
        ("ds2", None, "v", 98.5, 98),
        ("ds2", None, "s", 80, 91),
        ("ds2", "0", "qrs", 99.85, 99.92),
        ("ds2", "0", "v", 97.8, 98.2),
        ("ds2", "0", "s", 78.5, 86),
        ("ds2 without 232", None, "s", 44, 68),
        ("incart", None, "qrs", 99.95, 99.9),
        ("incart", None, "v", 99.5, 99.3),
        ("118e06", None, "qrs", 99.8, 99.4),
        ("118e06", "0", "qrs", 99.4, 96.6),
    ],
)
def test_floor(group, leads, measure, se, ppv):
    figures = summary(group, leads)["gross"][measure]
    assert figures["se"] >= se
    assert figures["ppv"] >= ppv


@pytest.mark.parametrize("leads", [None, "0"])
def test_95_percent_of_beats_are_labelled_within_400_ms(leads):
    assert summary("ds2", leads)["delay_ms"]["p95"] <= 400


@pytest.mark.parametrize(
    ("name", "by", "se", "ppv"),
    [
        ("AF_1998", "duration", 95, 91),
        ("bigeminy", "duration", 89, 90),
        ("trigeminy", "episodes", 50, 75),
        ("ventricular_run", "episodes", 84, 84),
        ("pause", "episodes", 97, 97),
        ("slow", "duration", 99, 99),
    ],
)
def test_rhythm_floor(name, by, se, ppv):
    figures = summary("ds2")["rhythm"][name][by]
    assert figures["se"] >= se
    assert figures["ppv"] >= ppv


def test_af_is_reported_within_30_s():
    assert summary("ds2")["rhythm"]["AF"]["onset"]["median_s"] <= 30


def test_af_from_beat_times_alone():
    flags = ["--beat-times=qrs", "--from=0", "--json"]
    found = json.loads(streamecg("evaluate", *need(*SETS["afdb"]), *flags).stdout)
    assert found["rhythm"]["AF"]["duration"]["se"] >= 97
    assert found["rhythm"]["AF_1998"]["duration"]["sp"] >= 98


def test_hrv_is_within_3_percent_of_the_references():
    errors = summary("ds2")["hrv_median_error"]
    assert max(errors["nn"].values()) < 3 < 20 < min(errors["all_beats"].values())


def test_floors_with_20_labels_a_record():
    model, offline, causal = load_model("default"), Confusion(), Confusion()
    for record in DS2:
        given = model, project_recording(model, open_recording(*need(record))), reference_of(record)
        offline += next(score_offline(*given, 360, [20], 300))
        causal += score_causal(*given, 360, 20, 300)
    floors = [(offline, "V", 99.4, 99), (offline, "S", 82, 95), (causal, "V", 99, 98.5)]
    for total, measure, se, ppv in [*floors, (causal, "S", 77, 97)]:
        assert total.counts(measure).se >= se
        assert total.counts(measure).ppv >= ppv


def test_floors_after_20_actions_on_families():
    total = sum((next(score_review(record, [20]))[0] for record in need(*DS2)), Confusion())
    for measure, se, ppv in ("V", 99.85, 99.9), ("S", 97, 98):
        assert total.counts(measure).se >= se
        assert total.counts(measure).ppv >= ppv


def test_a_higher_probability_is_more_often_right():
    shares = [band["right"] for band in summary("ds2")["calibration"]]
    assert shares == sorted(shares)
