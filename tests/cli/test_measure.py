"""`streamecg measure`, and the waves and intervals that `classify` writes."""

import csv
import json

import numpy as np
import pytest
import wfdb
from rhythms import ecg, fibrillation, of_kind, sinus
from support import by_stream, need, refusal, streamecg, write_record

from streamecg import analyze
from streamecg.events import INTERVALS
from streamecg.io import wave_files
from streamecg.io.wave_annotations import WaveMarks, read_wave_marks

FS = 250


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measure")
    signals = {
        "rest": ecg([sinus(12)])[0],
        "af": ecg([fibrillation(20)])[0],
        "long": ecg([sinus(20), [(0.8, "P")], sinus(54), of_kind("L", sinus(75))])[0],
    }
    return {name: write_record(folder, name, signal, FS) for name, signal in signals.items()}


def test_leads_in_different_units_have_no_st_level_here_either(tmp_path):
    signal = ecg([sinus(12)], leads=2)[0] * [1, 1000]
    wfdb.wrsamp("mixed", FS, ["mV", "uV"], ["I", "II"], signal, write_dir=str(tmp_path))
    assert "one known unit" in streamecg("measure", tmp_path / "mixed").stdout
    assert analyze(tmp_path / "mixed").intervals(None)["st_mv"].isna().all()


def test_a_resting_ecg_is_printed_as_a_cart_does(records):
    lines = streamecg("measure", records["rest"], records["af"]).stdout.splitlines()
    assert [line.split()[0] for line in lines[:7]] == [
        "rest,",
        "Rate",
        "PR",
        "QRS",
        "QT",
        "QTc",
        "ST",
    ]
    assert lines[5].endswith("ms (Fridericia)")
    assert lines[6].endswith("mV in V1")
    assert lines[10].split() == ["PR", "-"]
    assert "no P wave" in lines[-1]


def test_json_has_the_librarys_figures_and_a_trend(records):
    found = json.loads(streamecg("measure", records["long"], "--json", "--qtc=bazett").stdout)
    result = analyze(records["long"], qtc="bazett")
    assert [found[name] for name in INTERVALS] == result.intervals(None).loc[
        0, list(INTERVALS)
    ].tolist()
    assert [row["time"] for row in found["trend"]] == [0, 30, 60, 90, 120]
    assert found["trend"][3]["qt_ms"] - found["trend"][0]["qt_ms"] > 140
    assert len(streamecg("measure", records["long"], "--window=60").stdout.splitlines()) == 12


def test_a_paced_heart_has_no_pr_and_says_why():
    found = json.loads(streamecg("measure", *need("mitdb/107"), "--json").stdout)
    assert (found["pr_ms"], found["reason"]) == (None, "no_p_wave")
    assert found["qrs_ms"] > 140
    assert len(found["trend"]) == 31


def test_bad_input_is_named_and_the_other_sources_are_measured(records):
    assert "fridericia or bazett" in refusal("measure", records["rest"], "--qtc=x")
    assert "at least 5 s" in refusal("measure", records["rest"], "--window=0")
    result = streamecg("measure", "/nowhere.edf", records["rest"], "--json", expect=2)
    assert json.loads(result.stdout)["stream"] == "rest"


def test_classify_writes_the_waves_and_the_intervals(records, tmp_path):
    printed = by_stream(streamecg("classify", records["long"], "--jsonl", "--out", tmp_path).stdout)
    assert not [event for event in printed["long"] if event["type"] in ("waves", "blocked_p")]
    with (tmp_path / "long.intervals.csv").open() as file:
        written = [float(row["qt_ms"]) for row in csv.DictReader(file)]
    assert written == [event["qt_ms"] for event in printed["long"] if event["type"] == "intervals"]

    notes, result = (
        wfdb.read_annotations(str(tmp_path / "long"), annotator="wave"),
        analyze(records["long"]),
    )
    assert ("".join(notes.symbol[:8]), notes.num[:8].tolist()) == (
        "(p)(N)t)",
        [0, 0, 0, 1, 0, 1, 0, 2],
    )
    marks = read_wave_marks(tmp_path / "long.wave", 1)
    np.testing.assert_allclose(marks.by_beat().t[:, 2] * FS, result.waves["t_offset"], atol=1)
    assert len(marks.p) == result.waves["p_peak"].count() + len(result.blocked_p) == 150


def test_classify_prints_waves_on_request(records):
    lines = streamecg("classify", records["rest"], "--waves").stdout.splitlines()
    assert sum(" waves " in line and "QRS" in line for line in lines) == 12
    assert "QTc" in lines[-1]


def test_a_file_of_waves_is_the_same_in_any_number_of_parts(tmp_path, monkeypatch):
    beats = np.arange(40.0)[:, None]
    marks = WaveMarks(
        *(beats + own for own in ([0.1, 0.14, 0.2], [0.2, 0.3, 0.4], [np.nan, 0.6, 0.7]))
    )
    wave_files.write_waves(tmp_path / "whole", marks, FS)
    monkeypatch.setattr(wave_files, "_PER_WRITE", 7)
    wave_files.write_waves(tmp_path / "parts", marks, FS)
    assert (tmp_path / "parts.wave").read_bytes() == (tmp_path / "whole.wave").read_bytes()
    np.testing.assert_allclose(read_wave_marks(tmp_path / "parts.wave", 1), marks)


def test_someone_elses_file_of_waves_is_not_replaced(records, tmp_path):
    (tmp_path / "rest.wave").write_text("mine")
    streamecg("classify", records["rest"], "--out", tmp_path)
    assert (tmp_path / "rest.wave").read_text() == "mine"
    assert (tmp_path / "rest_2.wave").exists()
