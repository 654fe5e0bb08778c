import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import ROOT, beats_of, events_of

from streamecg import Alarm, Monitor, Relabel, Revision, Rhythm, StreamEcgError
from streamecg.datasets.synthetic import synthesize
from streamecg.event_dicts import EVENT_TYPES, from_dict, to_dict
from streamecg.events import BlockedP, LiveHrv, Reference, Waves
from streamecg.io.annotations import Annotations


@pytest.mark.parametrize(
    ("fs", "leads"), [(50, 1), (100, 1), (130.16, 1), (360, 2), (512.4, 3), (2000, 15), (20_000, 1)]
)
def test_every_beat_is_found_on_its_r_peak_and_labelled(fs, leads):
    signal, truth = synthesize(60, fs, leads)
    found = Annotations.from_beats(beats_of(signal, fs))
    np.testing.assert_array_equal(found.classes, truth.classes)
    np.testing.assert_allclose(found.samples, truth.samples, atol=max(0.008 * fs + 0.5, 1))


def test_a_beat_has_its_number_and_interval():
    beats = beats_of(synthesize(20, 250)[0], 250)
    assert [beat.number for beat in beats] == list(range(len(beats)))
    # An interval is finer than the samples of its two peaks.
    between_peaks = [None, *np.diff([beat.sample for beat in beats]) / 250]
    assert [beat.rr for beat in beats] == pytest.approx(between_peaks, abs=1 / 250)
    assert all(0 < beat.probability <= 1 for beat in beats)


def test_each_beat_is_labelled_within_400_ms_of_signal():
    signal, truth = synthesize(30, 360)
    monitor = Monitor(360, 2)
    delays = [
        (index + 1 - event.sample) / 360
        for index in range(len(signal))
        for event in monitor.push(signal[index : index + 1])
        if event.type == "beat"
    ]
    assert len(delays) >= len(truth.samples) - 1
    assert max(delays) <= 0.4


def test_events_are_frozen_and_survive_the_wire():
    signal, _ = synthesize(20, 250)
    signal[2000:2500] = np.nan
    events = events_of(signal, 250)
    events += [Relabel(9, 0, "N", 0.5), Rhythm(9, "VF"), Alarm(9, "pause", True)]
    events += [Waves(9, 0, None, None, None, 7, 12, 40, 50), BlockedP(9), Reference(9, "N", "L")]
    events += [Revision(9, 0, "S", 0.5, "escape"), LiveHrv(sample=9, start=0, end=1, count=0)]
    assert {event.type for event in events} == EVENT_TYPES
    assert [from_dict(to_dict(event, "s", 250) | {"new": 1}) for event in events] == events
    assert json.dumps([dataclasses.asdict(event) for event in events])
    with pytest.raises(dataclasses.FrozenInstanceError):
        events[0].sample = 0


def test_flush_gives_the_last_beat_and_the_stream_can_go_on():
    signal, truth = synthesize(30, 250)
    stop = truth.samples[15] + 25
    monitor = Monitor(250, 2)
    before = monitor.push(signal[:stop])
    *_, last_beat, intervals = monitor.flush()
    assert last_beat.number == 15 == before[-1].number + 1
    assert intervals.sample == stop - 1
    assert monitor.flush() == []
    after = [e for e in monitor.push(signal[stop:]) + monitor.flush() if e.type != "relabel"]
    np.testing.assert_allclose([event.sample for event in after], truth.samples[16:], atol=3)
    assert after[0].rr is None


def test_samples_may_be_of_any_real_type_or_layout():
    counts = np.round(200 * synthesize(10, 250)[0])
    expected = events_of(counts, 250)
    read_only = counts.copy()
    read_only.flags.writeable = False
    forms = [counts.tolist(), counts.astype(">i2"), np.asfortranarray(counts), read_only]
    for form in [*forms, np.ma.masked_invalid(counts), (counts + 1000).astype("u2")]:
        monitor = Monitor(250, 2)
        assert monitor.push([]) + monitor.push(form) + monitor.flush() == expected


DENORMAL_BEAT, VAST_BEAT = np.zeros((195, 2)), np.zeros((306, 2))
DENORMAL_BEAT[[0, 180, 183], [0, 1, 0]] = 1, 1, 1.17549435e-38
VAST_BEAT[[66, 72], [0, 1]] = 1e10, 6e-8


@example(DENORMAL_BEAT)
@example(VAST_BEAT)
@given(arrays(float, st.tuples(st.integers(0, 900), st.just(2)), elements=st.floats()))
def test_no_numbers_at_all_can_spoil_what_follows(rubbish):
    signal, truth = synthesize(20, 100)
    beats = beats_of(np.concatenate([rubbish, signal]), 100)
    assert all(0 <= beat.probability <= 1 for beat in beats)
    found = [beat.sample - len(rubbish) for beat in beats if beat.sample > len(rubbish) + 510]
    np.testing.assert_allclose(found, truth.samples[truth.samples > 510], atol=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(((fs,), "sampling rate") for fs in (0, 40, 25_000, np.nan, "360", None)),
        *(((360, leads), "number of leads") for leads in (0, 16, 1.5)),
        ((360, 1, "nonesuch"), "shipped models are: default"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(StreamEcgError, match=cause):
        Monitor(*arguments)


@pytest.mark.parametrize(
    "samples",
    [np.zeros(9), np.zeros((2, 9)), np.zeros((9, 2, 1)), [["a", "b"]], np.ones((9, 2), complex)],
)
def test_bad_samples_are_refused_and_leave_no_trace(samples):
    signal, _ = synthesize(10, 250)
    monitor = Monitor(250, 2)
    with pytest.raises(StreamEcgError, match="samples must be"):
        monitor.push(samples)
    assert monitor.push(signal) + monitor.flush() == events_of(signal, 250)


@pytest.mark.parametrize("cache", ["writable", "unwritable"])
def test_kernels_never_need_the_install_folder(tmp_path, cache):
    """A file where a folder belongs stops root too, which permissions would not."""
    package = tmp_path / "streamecg"
    shutil.copytree(ROOT / "streamecg", package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    if cache == "unwritable":
        (tmp_path / "cache").touch()
    program = """
import numpy, streamecg.numerics.network as n
assert n.__file__.startswith(__import__("os").getcwd())
print(n.Network.from_layers([numpy.ones((2, 1))], [numpy.ones(1)]).logits(numpy.ones((1, 2)))[0, 0])
print(len(n._logits.stats.cache_hits))"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    outputs = [
        subprocess.check_output(
            [sys.executable, "-c", program], cwd=tmp_path, env=environment
        ).split()
        for _ in range(2)
    ]
    assert outputs == [[b"3.0", b"0"], [b"3.0", b"1" if cache == "writable" else b"0"]]


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("streamecg.cli.app", {"numpy", "numba", "zmq"}),
        ("streamecg.protocol.client", {"numba", "scipy", "wfdb", "river", "typer"}),
        ("streamecg.protocol.replayer", {"numba", "scipy", "wfdb", "river"}),
        ("streamecg.cli.serve", {"asyncio", "river", "wfdb"}),
        ("streamecg.stages.segmenter", {"river", "wfdb", "sklearn"}),
        ("streamecg.stages.classifier", {"river", "wfdb", "sklearn"}),
    ],
)
def test_a_process_imports_only_what_it_runs(module, unwanted):
    program = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not unwanted.intersection(loaded)


def test_starting_imports_neither_scipys_statistics_nor_its_linear_algebra():
    code = "import sys, streamecg; streamecg.Monitor(250).push([0.0] * 500); "
    code += "assert not {'scipy.stats', 'scipy.linalg'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
