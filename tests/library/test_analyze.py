"""`read` and `analyze`, as a researcher calls them."""

import sys
import tracemalloc

import numpy as np
import pandas
import pytest
from matplotlib import pyplot
from rhythms import EVERY_RHYTHM, ecg
from support import beats_of, need, reference_of, shared, signal_of, write_record

import streamecg
from streamecg import StreamEcgError, analyze
from streamecg.datasets.synthetic import synthesize
from streamecg.library import progress

FS = 250
SIGNAL, TRUTH = synthesize(60, FS, 2)
HOLED = np.where((np.arange(len(SIGNAL)) // 500 == 9)[:, None], np.nan, SIGNAL)
TIMES = np.arange(len(SIGNAL)) / FS


def pairs(result):
    return list(zip(result.beats["sample"], result.beats["label"], strict=True))


def expected(signal, fs=FS):
    return [(beat.sample, beat.label) for beat in beats_of(signal, fs)]


def test_a_record_has_the_final_labels_that_classify_gives():
    recording = streamecg.read(*need("mitdb/209"))
    assert (recording.samples.shape, recording.fs, recording.unit) == ((650_000, 2), 360, "mV")
    assert (recording.leads, recording.start) == (["MLII", "V1"], None)
    result = analyze(recording)
    assert list(result.beats) == ["sample", "time", "label", "probability", "rr", "kind"]
    assert pairs(result) == expected(*signal_of("mitdb/209"))
    assert "SVT" in set(result.episodes["name"])


def test_a_recording_is_analysed_with_the_changes_made_to_its_samples():
    recording = streamecg.read(shared("formats/apple-watch-en.csv"))
    recording.samples[5000:] = np.nan
    result = analyze(recording)
    assert result.beats["sample"].max() < 5000
    assert (result.beats["utc"] - result.beats["time"]).tolist() == pytest.approx(
        [recording.start] * len(result.beats)
    )


@pytest.mark.parametrize(
    ("given", "fs", "leads"),
    [
        (HOLED, FS, 2),
        (HOLED.T, FS, 2),
        (np.ma.masked_invalid(HOLED), FS, 2),
        ([None if np.isnan(x) else x for x in HOLED[:, 0]], FS, 1),
        (pandas.Series(HOLED[:, 0], dtype="Float64", name="resp"), FS, 1),
        (pandas.Series(HOLED[:, 0], pandas.to_timedelta(TIMES, "s")), None, 1),
        (pandas.DataFrame(HOLED), FS, 2),
        (
            pandas.DataFrame(
                {"time_s": TIMES, "RSP": np.sin(TIMES), "ECG": HOLED[:, 0], "note": "x"}
            ),
            None,
            1,
        ),
        (
            pandas.DataFrame(
                HOLED, pandas.to_datetime(1.7e9 + TIMES, unit="s", utc=True), ["I", "II"]
            ),
            None,
            2,
        ),
    ],
)
def test_samples_come_in_any_container_with_missing_values(given, fs, leads):
    result = analyze(given, fs)
    assert pairs(result) == expected(HOLED[:, :leads])
    ((kind, name, start, end),) = result.episodes.iloc[:, :4].to_numpy()
    assert (kind, name, round(start), round(end)) == ("quality", "missing", 18, 20)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((SIGNAL,), {}, "give the rate with fs="),
        (([], FS), {}, "no samples"),
        ((["a", "b"], FS), {}, "real numbers"),
        ((np.zeros((9, 9, 9)), FS), {}, r"\(n, leads\)"),
        ((pandas.DataFrame({"a": ["x"]}), FS), {}, "no numbers"),
        (("no-such.edf",), {}, "no such file"),
        ((SIGNAL, FS), {"peaks": [0.5, 1.3]}, "not of seconds"),
        ((SIGNAL, FS), {"peaks": [9, 5]}, "in order"),
        ((SIGNAL, FS), {"peaks": [10**6]}, "beyond the last sample"),
        ((SIGNAL, FS), {"model": 7}, "fitted classifier"),
    ],
)
def test_bad_input_names_the_cause(arguments, options, cause):
    with pytest.raises(StreamEcgError, match=cause):
        analyze(*arguments, **options)


def test_given_peaks_are_labelled_and_no_others():
    (signal, fs), reference = signal_of("mitdb/119"), reference_of("mitdb/119")
    result = analyze(signal, fs, peaks=reference.samples)
    assert result.beats["sample"].tolist() == reference.samples.tolist()
    found = streamecg.score(result, *need("mitdb/119"), start=0)["v"]
    assert min(found["se"], found["ppv"]) > 99


def test_every_given_peak_has_a_row_even_in_a_gap_at_an_end_or_beside_another():
    peaks = sorted({0, *TRUTH.samples[:50], TRUTH.samples[5] + 3, len(SIGNAL) - 1})
    beats = analyze(HOLED, FS, peaks=peaks).beats
    assert beats["sample"].tolist() == peaks
    assert set(beats.query("18.1 < time < 19.9")["label"]) == {"Q"}
    assert beats["label"].value_counts()["V"] == 3


def test_a_longer_recording_needs_little_more_memory(tmp_path):
    def peak(copies):
        np.save(path := tmp_path / f"{copies}.npy", np.tile(SIGNAL, (copies, 1)))
        tracemalloc.start()
        try:
            analyze(path, FS)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(120) - peak(30) < 0.1 * 90 * SIGNAL.nbytes


def test_it_is_drawn_reported_and_shown_in_a_notebook(tmp_path):
    np.save(path := tmp_path / "<b>.npy", ecg(EVERY_RHYTHM, FS)[0])
    result = analyze(path, FS)
    run = result.episodes.query("name == 'ventricular_run'").iloc[0]
    first, *_, episodes = result.plot(run["start"] - 3, run["start"] + 5).axes
    shown = result.beats.query(f"{run['start'] - 3} <= time < {run['start'] + 5}")
    assert [text.get_text() for text in first.texts] == shown["label"].tolist()
    assert "ventricular run alarm" in [label.get_text() for label in episodes.get_yticklabels()]
    assert len(result.plot(0, 1e9).axes[0].lines[0].get_xdata()) < 20_000
    pyplot.close("all")
    with pytest.raises(StreamEcgError, match="nothing from"):
        result.plot(1e6)
    assert "&lt;b&gt;" in result._repr_html_()
    result.report(tmp_path / "report.html")
    assert "Research software" in (tmp_path / "report.html").read_text()
    with pytest.raises(StreamEcgError, match="print it to PDF"):
        result.report(tmp_path / "report.pdf")


def test_long_work_shows_progress_in_a_notebook_and_nowhere_else(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    analyze(SIGNAL, FS)
    assert not capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    analyze(SIGNAL, FS)
    assert "hours of signal done" in capsys.readouterr().err


def test_a_signal_with_no_beats_gives_empty_tables():
    result = analyze(np.zeros(100), FS)
    assert (len(result.beats), result.hrv()[0].count) == (0, 0)
    assert "0 beats" in result._repr_html_()


def test_a_record_that_is_analysed_at_another_rate_still_matches_its_reference(tmp_path):
    record = write_record(tmp_path, "a", SIGNAL, FS, TRUTH)
    found = streamecg.score(analyze(record, 0.9 * FS), record, start=0)["qrs"]
    assert (found["tp"], found["fn"]) == (len(TRUTH.samples), 0)
