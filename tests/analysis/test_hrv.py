import csv
import json
import warnings
from dataclasses import asdict

import numpy as np
import pytest
from rhythms import ecg, fibrillation, sinus
from support import events_of, need, refusal, signal_of, streamecg

from streamecg import Beat, Relabel, StreamEcgError, hrv
from streamecg.events import to_dict

FS = 1000


def beats(milliseconds, labels=None):
    samples = np.cumsum([0, *milliseconds]).tolist()
    labels = labels or "N" * len(samples)
    intervals = [None, *(np.array(milliseconds) / 1000)]
    rows = enumerate(zip(samples, labels, intervals, strict=True))
    return [Beat(sample, number, label, 1.0, rr) for number, (sample, label, rr) in rows]


@pytest.mark.parametrize("record", ["mitdb/115", "mitdb/122", "mitdb/112"])
def test_it_agrees_with_neurokit2_on_the_same_intervals(record):
    signal, fs = signal_of(record)
    peaks = [e.sample for e in events_of(signal[: round(300 * fs)], fs) if e.type == "beat"]
    intervals = np.round(1000 * np.diff(peaks) / fs).astype(int)
    (ours,), peaks = hrv(beats(intervals), FS, None), np.cumsum([0, *intervals])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import neurokit2 as nk

        theirs = nk.hrv(peaks, FS).iloc[0]
        half = (peaks[-1] - peaks[1]) // 2000  # so that theirs drops no window either
        even = nk.intervals_process(intervals, interpolate=True, interpolation_rate=100)[0]
        bands = [(0.04, 0.15), (0.15, 0.4)]
        lf, hf = nk.signal_power(even, bands, 100, normalize=False, window=half).iloc[0]
    names = {"mean_nn": "MeanNN", "sdnn": "SDNN", "rmssd": "RMSSD", "sd1": "SD1", "sd2": "SD2"}
    for name, their_name in (names | {"sd1_sd2": "SD1SD2"}).items():
        assert getattr(ours, name) == pytest.approx(theirs[f"HRV_{their_name}"], abs=1e-3)
    # They divide by the intervals and we by the pairs.
    assert ours.pnn50 == pytest.approx(theirs["HRV_pNN50"], rel=0.005)
    assert [ours.lf, ours.hf, ours.lf_hf] == pytest.approx([lf, hf, lf / hf], rel=0.08)


def test_each_band_has_the_power_of_its_own_wave():
    intervals, now = [], 0.0
    while now < 300:
        intervals.append(
            round(800 + 40 * np.sin(0.2 * np.pi * now) + 20 * np.sin(0.5 * np.pi * now))
        )
        now += intervals[-1] / 1000
    (whole,) = hrv(beats(intervals), FS, None)
    assert (whole.lf, whole.hf) == pytest.approx((40**2 / 2, 20**2 / 2), rel=0.03)


def test_only_intervals_between_beats_last_labelled_normal_count():
    events = beats([800, 810, 800, 500, 1100, 900, 910, 900, 400, 1200], "NNNNVNNNNNN")
    (whole,) = hrv([*events, Relabel(events[9].sample, 9, "S", 1.0, manual=True)], FS, None)
    # No step is taken across the hole, where it would be 100 ms.
    assert (whole.count, whole.rmssd, whole.pnn50) == (6, 10, 0)


def test_af_is_left_out():
    signal, _ = ecg([sinus(75), fibrillation(250), sinus(100)])
    first, _, in_af, *_ = hrv(events_of(signal, 250), 250, window=50)
    assert first.sdnn == pytest.approx(800 * 0.02 / np.sqrt(2), abs=1)
    assert (in_af.count, in_af.sdnn, in_af.lf_hf) == (0, None, None)


def test_bad_input_is_named():
    assert hrv([], FS) == []
    for arguments, cause in [
        ((beats([800]), FS, 0), "window"),
        ((beats([800]), 0), "sampling rate"),
        ((beats([800]) * 2, FS), "out of order"),
        (([{"type": "beat"}], FS), "not an event"),
    ]:
        with pytest.raises(StreamEcgError, match=cause):
            hrv(*arguments)


def test_the_command_gives_the_librarys_figures_and_the_series(tmp_path):
    (record,), (signal, fs) = need("mitdb/119"), signal_of("mitdb/119")
    found = json.loads(streamecg("hrv", record, "--json", "--nn", tmp_path / "nn.csv").stdout)
    expected = hrv(events_of(signal, fs), fs)
    assert [window["rmssd"] for window in found["windows"]] == [w.rmssd for w in expected]
    series = [
        float(row["nn_ms"])
        for row in csv.DictReader((tmp_path / "nn.csv").read_text().splitlines())
    ]
    assert np.std(series, ddof=1) == pytest.approx(found["whole"]["sdnn"], abs=0.01)
    assert "RMSSD" in streamecg("hrv", record, "--nn", tmp_path / "nn.csv").stdout
    assert "will not be replaced" in refusal("hrv", record, "--nn", f"{record}.hea")


def test_peaks_intervals_and_a_subscribers_events_give_the_same_figures():
    intervals = 0.8 + 0.04 * np.random.default_rng(0).integers(-2, 3, 400)
    peaks = np.round(250 * np.append(0, np.cumsum(intervals))).astype(int)
    beats = [
        Beat(int(at), number, "N", 1.0, rr)
        for number, (at, rr) in enumerate(zip(peaks, [None, *intervals], strict=True))
    ]
    heard = [to_dict(beat, "bed", 250) | {"id": beat.number} for beat in beats]
    heard += [
        heard[0] | {"late": True, "number": 10**9},
        {"type": "from the future", "stream": "bed"},
    ]
    (expected,) = hrv(beats, 250, None)
    for found in (
        hrv(peaks=peaks, fs=250, window=None),
        hrv(peaks, 250, None),
        hrv(rr=intervals, window=None),
        hrv(list(1000 * intervals), window=None),
        hrv(heard, window=None),
    ):
        assert asdict(found[0]) == pytest.approx(asdict(expected), rel=1e-3)
    for arguments, cause in [
        ({"peaks": peaks}, "`fs`"),
        ({"events": intervals, "fs": 250}, "give intervals as `rr`"),
        ({"rr": peaks[1:]}, "no RR intervals"),
        ({"events": [*heard, heard[0] | {"stream": "other"}]}, "several streams"),
        ({}, "give one of"),
    ]:
        with pytest.raises(StreamEcgError, match=cause):
            hrv(**arguments)
