from datetime import datetime

import pytest
from reports import FS, beats, recording_of, table

from streamecg.analysis.report.clock import HOUR, Clock, find_time_zone
from streamecg.analysis.report.page import render
from streamecg.errors import StreamEcgError
from streamecg.events import Quality, Rhythm


def unix(moment):
    return datetime.fromisoformat(moment).timestamp()


def test_the_table_follows_the_clocks_hours_over_midnight():
    passages = [beats("N" * 1500), beats("VVNVVV", 0.5), beats("N", 3), beats("N" * 3000, 1.5)]
    events = [
        *(Rhythm(1800 * FS, "AF"), Rhythm(3600 * FS, "N")),
        *(Quality(5460 * FS, False, "noise"), Quality(5580 * FS, True, None)),
    ]
    page = render(recording_of(passages, events, unix("2025-03-04T23:30Z")))
    assert [" ".join(row) for row in table(page, "By the hour")] == [
        "23:30 4 Mar 30 1,702 36 57 96 5 1 1 0 0 0 1 0",
        "00:00 5 Mar 60 2,400 40 40 40 0 0 0 0 0 0 0 50",
        "01:00 8 405 40 40 40 0 0 0 0 0 0 0 0",
        "All 98 4,507 36 45 96 5 1 1 0 0 0 1 31",
    ]
    assert "Tue 4 Mar 2025, 23:30:00" in page
    assert "4 Mar 23:55:02" in page


@pytest.mark.parametrize("start", [None, 1e15])
def test_without_a_start_times_count_from_the_first_sample(start):
    page = render(recording_of([beats("N" * 602)], start=start))
    assert [row[0] for row in table(page, "Every 5 minutes")] == ["0:00:00", "0:05:00", "All"]
    assert "time of day is not known" in page


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        ("Asia/Kolkata", ["05:00:00", "06:00:00", "07:00:00"]),
        ("Europe/Berlin", ["02:00:00 CEST", "02:00:00 CET", "03:00:00 CET"]),
    ],
)
def test_hours_are_those_of_the_time_zone_even_as_summer_time_ends(zone, hours):
    recording = recording_of([beats("NNN", HOUR)], start=unix("2025-10-25T23:10:00.25Z"))
    clock = Clock(recording, find_time_zone(zone))
    assert [clock.time(mark) for mark in clock.marks(HOUR)] == hours


@pytest.mark.parametrize("name", ["Mars/Olympus", "", "../etc", "Europe"])
def test_an_unknown_time_zone_is_refused(name):
    with pytest.raises(StreamEcgError, match="not a time zone"):
        find_time_zone(name)
