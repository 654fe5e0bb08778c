"""Time stamps that were taken on arrival, doubled or written in reverse."""

import numpy as np
import pytest

from streamecg.io.file import Warner
from streamecg.io.tables.columns import tabulate
from streamecg.io.tables.dialect import Column

FS, COUNT = 250, 30_000
TIMES, VALUES = np.arange(COUNT) / FS, np.random.default_rng(0).normal(size=COUNT)


def read(stamps, values=VALUES, chunk=7000, fs=None):
    table = np.column_stack([stamps, values])

    def chunks():
        return (table[at : at + chunk] for at in range(0, len(table), chunk))

    columns = [Column("time", "s"), Column("ecg")]
    contents = tabulate("table", columns, table[:20_000], chunks, Warner("t"), fs)
    return np.concatenate(list(contents.blocks([0])))[:, 0], contents.channels[0].fs


def arrivals(sizes, delay, spacing, digits=6):
    """Each burst leaves with its last sample, is delayed, and is stamped row by row."""
    rng = np.random.default_rng(1)
    ends = np.cumsum(rng.choice(sizes, COUNT))
    burst = np.searchsorted(ends, np.arange(COUNT), "right")
    ready = ends[burst] / FS + rng.exponential(delay, COUNT)[burst]
    return queued(ready, spacing).round(digits)


def queued(ready, spacing):
    steps = spacing * np.arange(len(ready))
    return np.maximum.accumulate(ready - steps) + steps


ARRIVALS = {
    "bursts of 9": arrivals([9], 0, 1e-5),
    "delayed bursts": arrivals([12], 0.01, 1e-5),
    "half-second bursts, in ms": arrivals([120], 0.005, 1e-4, 3),
    "uneven bursts": arrivals(range(1, 40), 0.005, 3e-4),
    "one stamp for each uneven burst": arrivals(range(5, 40), 0.005, 0),
    "a 16 ms system clock": (TIMES // 0.0156) * 0.0156,
    "row by row": arrivals([1], 0.001, 1e-4),
}


@pytest.mark.parametrize("kind", ARRIVALS)
@pytest.mark.parametrize("stall", [0, 0.2, 9])
def test_bursts_and_stalls_are_not_gaps(caplog, kind, stall):
    stamps = ARRIVALS[kind]
    for start in (30, 100):
        stamps = np.where((start < stamps) & (stamps < start + stall), start + stall, stamps)
    values, fs = read(queued(stamps, 1e-5) if kind == "row by row" else stamps)
    assert fs == pytest.approx(FS, rel=0.001)
    np.testing.assert_array_equal(values, VALUES)
    assert not caplog.text


@pytest.mark.parametrize("kind", ARRIVALS)
def test_a_true_gap_among_them_is_found_however_the_rows_are_chunked(kind):
    stamps = ARRIVALS[kind]
    kept = ~((stamps > 40) & (stamps < 43) | (stamps > 100) & (stamps < 105))
    values, fs = read(stamps[kept], VALUES[kept])
    assert fs == pytest.approx(FS, rel=0.001)
    assert np.count_nonzero(np.diff(np.isnan(values))) == 4
    assert len(values) == pytest.approx(COUNT, abs=25)
    np.testing.assert_array_equal(read(stamps[kept], VALUES[kept], chunk=97)[0], values)


def test_a_recorder_that_pauses_keeps_its_rate_and_is_reported(caplog):
    values, fs = read(TIMES + 50 * (TIMES // 10))
    assert (fs, np.isnan(values).sum()) == (FS, 11 * 50 * FS)
    assert "82% of it is missing, in 11 gaps" in caplog.text


def test_a_clock_that_contradicts_the_header_makes_no_gaps(caplog):
    values, fs = read(TIMES / 4 + TIMES // 10, fs=FS)
    assert (fs, len(values)) == (FS, COUNT)
    assert "its header says 250 Hz and its time column 1000 Hz" in caplog.text


ROWS = np.arange(COUNT)
DOUBLED = {
    "all": np.repeat(ROWS, 2),
    "late ones": np.append(ROWS[:25_000], np.repeat(ROWS[25_000:], 3)),
    "a packet": np.append(ROWS[:7010], ROWS[6940:]),
}


@pytest.mark.parametrize("which", DOUBLED)
def test_doubled_rows_count_once(caplog, which):
    values, fs = read(TIMES[DOUBLED[which]], VALUES[DOUBLED[which]])
    assert fs == FS
    np.testing.assert_array_equal(values, VALUES)
    assert "rows that repeat an earlier one" in caplog.text


def test_equal_samples_under_one_stamp_are_all_kept():
    np.testing.assert_array_equal(read(TIMES // 0.008 * 0.008, VALUES.round())[0], VALUES.round())


def test_rows_that_run_newest_first_are_turned_round(monkeypatch, caplog):
    monkeypatch.setattr("streamecg.io.tables.row_order.BLOCK", 7001)
    values, fs = read(TIMES[::-1], VALUES[::-1])
    assert fs == FS
    np.testing.assert_array_equal(values, VALUES)
    assert "from the newest to the oldest" in caplog.text
