import csv
import json
import warnings
from dataclasses import asdict

import numpy as np
import pytest
from rhythms import ecg, fibrillation, sinus
from support import events_of, need, refusal, signal_of, streamecg

from streamecg import Beat, Relabel, StreamEcgError, hrv
from streamecg.event_dicts import to_dict

FS = 1000


def known(window):
    return {name: value for name, value in asdict(window).items() if value is not None}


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
        (([{"type": "beat", "time": 1}],), "damaged"),
        (([{"type": "beat", "time": "noon"}],), "damaged"),
        ((beats([800]), "fast"), "sampling rate"),
        ((800,), "a list or a path"),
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
        assert known(found[0]) == pytest.approx(known(expected), rel=1e-3)
    for arguments, cause in [
        ({"peaks": peaks}, "`fs`"),
        ({"events": intervals, "fs": 250}, "give intervals as `rr`"),
        ({"rr": peaks[1:]}, "no RR intervals"),
        ({"events": [*heard, heard[0] | {"stream": "other"}]}, "several streams"),
        ({}, "give one of"),
    ]:
        with pytest.raises(StreamEcgError, match=cause):
            hrv(**arguments)


def test_peaks_in_seconds_are_taken_for_seconds():
    seconds = np.cumsum(0.8 + 0.03 * np.sin(np.arange(100)))
    (expected,) = hrv(peaks=1000 * seconds, fs=1000)
    assert hrv(peaks=seconds) == hrv(peaks=seconds, fs=250) == [expected]
    assert hrv(peaks=1.7e9 + seconds)[0].rmssd == pytest.approx(expected.rmssd, abs=0.01)
    with pytest.raises(StreamEcgError, match="check `fs`"):
        hrv(peaks=100 * seconds, fs=20_000)


def waves(mean, seconds, amplitudes):
    """Intervals that swing by so many milliseconds at each frequency."""
    intervals, now = [], 0.0
    while now < seconds:
        intervals.append(mean + sum(ms * np.sin(2 * np.pi * hz * now) for hz, ms in amplitudes))
        now += intervals[-1] / 1000
    return intervals


def test_the_slow_bands_and_sdann_have_the_power_of_their_own_waves():
    intervals = waves(900, 7200, [(1 / 3600, 80), (0.01, 30), (0.1, 20), (0.25, 10)])
    (whole,), first = hrv(rr=intervals, window=None), hrv(rr=intervals)[0]
    powers = [whole.ulf, whole.vlf, whole.lf, whole.hf]
    assert powers == pytest.approx([ms**2 / 2 for ms in (80, 30, 20, 10)], rel=0.04)
    assert (whole.lf_nu, whole.hf_nu) == pytest.approx((80, 20), abs=1)
    means, deviations = np.array([(w.mean_nn, w.sdnn) for w in hrv(rr=intervals)[:24]]).T
    assert whole.sdann == pytest.approx(means.std(ddof=1), abs=0.01)
    assert whole.sdnn_index == pytest.approx(deviations.mean(), abs=0.01)
    assert (first.ulf, first.sdann, first.vlf) == (None, None, pytest.approx(450, rel=0.15))


def test_an_infants_breathing_shows_in_a_band_that_is_set_for_it(tmp_path):
    intervals = waves(400, 200, [(0.7, 10)])
    (adult,), (infant,) = hrv(rr=intervals), hrv(rr=intervals, bands={"hf": (0.24, 1.04)})
    assert (adult.hf, infant.hf) == (pytest.approx(0, abs=0.5), pytest.approx(50, rel=0.1))
    np.savetxt(path := tmp_path / "infant.txt", intervals, "%.3f")
    found = json.loads(streamecg("hrv", path, "--band", "hf=0.24-1.04", "--json").stdout)
    assert found["whole"]["hf"] == pytest.approx(infant.hf, abs=0.01)
    assert found["bands"]["hf"] == [0.24, 1.04]
    assert "hf=0.24-1.04" in refusal("hrv", path, "--band", "hf")
    for bands in ({"xf": (0, 1)}, {"hf": (1, 0.2)}, {"hf": 0.4}, [0.2, 1]):
        with pytest.raises(StreamEcgError, match="band"):
            hrv(rr=intervals, bands=bands)
