"""The summary of a range of time, and of recordings that are joined."""

import json
from dataclasses import replace

import numpy as np
import pytest
from reports import FS, beats, crowded_night, recording_of, table

from streamecg import StreamEcgError
from streamecg.analysis.cohort import cohort_row
from streamecg.analysis.joining import joined
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.report.clock import Clock
from streamecg.analysis.report.findings import Findings
from streamecg.analysis.report.intervals import intervals
from streamecg.analysis.report.page import render
from streamecg.analysis.report.summary import summary
from streamecg.analysis.time_range import TimeRange, parse_time
from streamecg.analysis.timeline import Timeline
from streamecg.events import Beat, Intervals, Quality, Rhythm
from streamecg.io.writers import steady_clock

START = 1772366400


def summary_of(recording, *times):
    found = summary(Findings(TimeRange(*times).cut(recording)))
    return json.loads(json.dumps(found, allow_nan=False))


def listed(found, kind):
    start = found["start"]
    own = (episode for episode in found["episodes"] if episode["type"] == kind)
    return [(e["name"], round(e["start"] - start, 2), e["duration_s"]) for e in own]


def test_a_recording_that_lasts_under_a_millisecond_gets_a_row_in_a_cohort():
    instant = replace(crowded_night(), timeline=Timeline(20_000), first=0, end=5)
    row = cohort_row(summary(Findings(instant)))
    assert (row["duration_s"], row["beats"]) == (0, 0)
    assert row["check"].startswith("few or no clear beats")


def test_the_summary_has_the_figures_that_the_report_prints():
    found, page = summary_of(crowded_night()), render(crowded_night())
    assert (found["counts"], found["beats_in_vf"]) == ({"N": 381, "S": 10, "V": 880, "Q": 134}, 134)
    assert (found["duration_s"], found["usable_s"]) == (701, 675)
    assert found["rhythms"]["AF"] == {
        "count": 1,
        "total_s": 40,
        "longest_s": 40,
        "burden_percent": round(4000 / 675, 3),
    }
    assert found["pauses"] == {"count": 1, "total_s": 4, "longest_s": 4}
    assert (found["alarms"]["fast"]["count"], found["alarms"]["slow"]["count"]) == (4, 0)
    assert listed(found, "quality") == [("noise", 650, 10), ("flat", 660, 5), ("missing", 690, 11)]
    printed = {title: cells for title, *cells in table(page, "Ectopic beats")}
    for column, label in enumerate("VS"):
        assert printed["Beats"][column] == str(found["counts"][label])
        for name in ("singles", "pairs", "runs", "per_hour"):
            cell = printed[name.capitalize().replace("_", " ")][column]
            assert float(cell.replace(",", "")) == found["ectopy"][label][name]
    printed = dict(table(page, "Recording and rate"))
    assert printed["Mean rate"] == f"{found['rate']['mean_bpm']:.0f} bpm"
    assert printed["Fastest, over 8 beats"].startswith(f"{found['rate']['max_bpm']:.0f} bpm")


@pytest.mark.parametrize("seconds", [70, 102.1, 201.2, 212, 400, 580, 655])
def test_adjacent_ranges_add_up_wherever_they_are_divided(seconds):
    night = crowded_night()
    at = night.time_of(0) + seconds
    whole, *parts = summary_of(night), summary_of(night, 0, at), summary_of(night, at)
    assert parts[0]["end"] == parts[1]["start"] == pytest.approx(at, abs=1 / FS)
    for *path, last in (
        *(["counts", label] for label in "NSVQ"),
        *(["ectopy", label, name] for label in "VS" for name in ("singles", "pairs", "runs")),
        *(["rhythms", name, "total_s"] for name in whole["rhythms"]),
        *(["usable_s"], ["pauses", "count"], ["pauses", "total_s"]),
    ):
        values = [whole, *parts]
        for key in (*path, last):
            values = [value[key] for value in values]
        assert values[0] == pytest.approx(values[1] + values[2]), (path, last)
    for times in ((0, at), (at,)):
        assert "Findings" in render(TimeRange(*times).cut(night))


def test_a_range_with_no_signal_has_zeros_and_nulls():
    found = summary_of(crowded_night(), 0, 1)
    assert (found["start"], found["usable_s"], found["beats"]) == (None, 0, 0)
    assert (found["episodes"], found["rate"]["mean_bpm"]) == ([], None)
    assert found["rhythms"]["AF"]["burden_percent"] is None


def other_device(start):
    """It has two leads at 250 Hz in microvolts, 30 V beats and a ramp for a signal."""
    timeline = Timeline.of((Beat(250 * k + 125, k, "V", 0.9, 1.0) for k in range(30)), 250)
    timeline.extend([Intervals(7499, 60, 150, 90, 400, 400, 0, None)])
    timeline.set_manual(29, "S")

    def read(first, stop):
        return np.arange(first, stop)[:, None] * [1.0, -1.0]

    utc = steady_clock(start, 250)
    return AnalyzedRecording("made", "b", timeline, ["II", "V1"], "uV", 0, 7500, read, utc)


def test_recordings_of_two_devices_join_with_the_break_between_them():
    first = recording_of([beats("N" * 57 + "VV")], [Rhythm(20 * FS, "AF")], START)
    both = joined([other_device(START + 100), first])
    found = summary_of(both)
    assert (found["start"], found["end"], found["usable_s"]) == (START, START + 130, 90)
    assert found["counts"] == {"N": 57, "S": 1, "V": 31, "Q": 0}
    assert (listed(found, "rhythm"), listed(found, "quality")) == (
        [("AF", 20, 40)],
        [("missing", 60, 40)],
    )
    assert (found["ectopy"]["V"]["pairs"], listed(found, "run")) == (1, [("V run", 100.5, 28)])
    assert found["intervals"]["qt_ms"] == 400
    np.testing.assert_allclose(both.read(25_010, 25_012), [[0.01, -0.01], [0.011, -0.011]])
    np.testing.assert_array_equal(both.read(250, 251), [[1, np.nan]])
    assert "12:02:10" in render(both)


@pytest.mark.parametrize(
    ("seconds", "events", "runs"),
    [
        (0.5, [], 1),
        (0.5, [Quality(210, False, "missing"), Quality(220, True, None)], 2),
        (5, [], 2),
    ],
)
def test_a_beat_without_an_interval_splits_a_run_only_after_a_gap(seconds, events, runs):
    recording = recording_of([beats("VVVV", 0.5), beats("V", seconds), beats("VVV", 0.5)])
    found = [replace(b, rr=None) if b.number == 4 else b for b in recording.timeline.beats()]
    ectopy = summary_of(replace(recording, timeline=Timeline.of(found + events, FS)))["ectopy"]["V"]
    assert (ectopy["runs"], ectopy["longest_run"]) == (runs, 8 // runs)
    assert ectopy["fastest_run_bpm"] == 120


def test_a_run_ends_where_two_recordings_meet():
    both = joined([other_device(START), other_device(START + 30)])
    both.timeline.set_manual(29, "V")
    assert summary_of(both)["ectopy"]["V"]["runs"] == 2


def test_a_trend_of_intervals_breaks_between_two_recordings():
    both = joined([other_device(START + later) for later in (0, 30, 1000, 1030)])
    trends = intervals(Findings(both), Clock(both))["trends"]["rows"]
    assert [row["path"].count("M") for row in trends] == [2, 2, 2, 2]


@pytest.mark.parametrize("later", [10, 10**8], ids=["overlapping", "years apart"])
def test_recordings_whose_clocks_do_not_fit_lose_nothing(later):
    first = recording_of([beats("N" * 59)], start=START)
    both = joined([first, replace(other_device(START + later), unit=None)])
    found = summary_of(both)
    assert (found["beats"], found["duration_s"], found["usable_s"]) == (89, 90, 90)
    assert listed(found, "run") == [("V run", later + 0.5, 28)]
    assert "gain unknown" in render(both)


@pytest.mark.parametrize(
    "text", ["1772366400", "2026-03-01T12:00Z", "2026-03-01t13:00:00 01:00", "2026-03-01 12:00"]
)
def test_a_time_is_unix_seconds_or_iso_8601(text):
    assert parse_time(text, "from") == START


@pytest.mark.parametrize(
    ("text", "cause"),
    [("yesterday", "ISO 8601"), ("", "ISO"), ("nan", "ISO"), ("1772366400000", "milliseconds")],
)
def test_any_other_time_is_refused(text, cause):
    with pytest.raises(StreamEcgError, match=cause):
        parse_time(text, "from")
