"""The benchmark's bookkeeping. No test here depends on how fast the machine is."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from gateway import FS, SIGNAL
from support import ROOT, refusal, streamecg

from streamecg import Monitor, Sender, StreamEcgError
from streamecg.bench import runner
from streamecg.bench.load import Received
from streamecg.bench.results import PARTS, Result, match_beats
from streamecg.bench.scenario import Scenario, read_scenario
from streamecg.bench.script import write_scripts
from streamecg.models import load_model


def script_of(**values):
    return write_scripts(Scenario(seconds=20, **values), load_model("default"))[0]


@pytest.mark.parametrize("path", sorted((ROOT / "replay").glob("*.toml")), ids=lambda p: p.stem)
def test_the_ready_scenarios_load(path):
    assert read_scenario(path).seconds >= 60


def test_a_version_1_scenario_still_loads_however_it_was_saved(tmp_path):
    text = (ROOT / "tests/formats/scenario-v1.toml").read_text()
    expected = Scenario(3, 4, 130.16, 1, (), 562, 100, 0.1, False, 7)
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "s.toml").write_text(text, encoding, newline="\r\n")
        assert read_scenario(tmp_path / "s.toml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("streams = 1", "version = 1"),
        ("version = 1\nstream = 2", "unknown key `stream`"),
        ("version = 1\nstreams = 1.5", "`streams` must be a whole number"),
        ("version = 1\nloss = nan", "`loss` must be a number from 0"),
        ("version = 1\nstore = 'no'", "true or false"),
        ("version = 1\nsources = 'mitdb/100'", "must be a list"),
        ("version = 1\nfs =", "line 2|end of document"),
    ],
)
def test_a_bad_scenario_names_the_cause(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(StreamEcgError, match=cause):
        read_scenario(tmp_path / "s.toml")


def test_a_beat_is_timed_from_the_packet_that_makes_the_monitor_give_it():
    script = script_of(packet_ms=100)
    monitor = Monitor(script.device.fs, 2)
    packets = zip(np.split(script.device.signal, len(script.due)), script.due, strict=True)
    given = [due for packet, due in packets for e in monitor.push(packet) if e.type == "beat"]
    assert given == script.decided[np.isfinite(script.decided)].tolist()
    assert len(given) > 20


def test_a_beat_is_never_decided_before_an_earlier_packet_is_due():
    script = script_of(packet_ms=40, jitter_ms=500, loss=0.02)
    known = np.round(script.beats + script.delays * script.device.fs).astype(int)
    for sample, decided in list(zip(known, script.decided, strict=True))[:-1]:
        assert decided >= np.nanmax(script.due[: (sample - 1) // script.device.packet + 1])


def test_lost_and_repeated_beats_are_counted_and_a_stall_is_not_hidden():
    script = script_of()
    kept = np.array([0, 1, 1, *range(3, len(script.beats))])
    times = np.nan_to_num(script.decided[kept, None]) + 0.001 * np.arange(1, len(PARTS) + 1)
    times[5] += 2.0
    summary = match_beats(
        [script], Received(np.zeros(len(kept), int), script.beats[kept], times)
    ).summary()
    assert (summary["lost"], summary["unexpected"]) == (1, 1)
    assert (summary["transport_ms"]["p50"], summary["transport_ms"]["worst"]) == (6, 2006)
    assert summary["stages_ms"]["to the hub"]["worst"] == 2001
    assert summary["stages_ms"]["projector"]["worst"] == 1


@pytest.mark.parametrize("start", [1, 500])
def test_the_search_finds_the_most_streams_within_a_tenth(start):
    def run(scenario):
        times = np.array([[0, scenario.streams / 1000]])
        return Result(scenario.streams, 1, 0, 0, np.zeros(1), times)

    assert (
        124 <= runner.search(replace(Scenario(), streams=start), run, {"p99": 137}).streams <= 137
    )


def test_it_starts_a_pipeline_and_reports_as_json_and_a_plot(tmp_path):
    flags = ["--json", "--workers=2", "--seconds=6", "--budget=60000", "--plot", tmp_path / "p.png"]
    summary = json.loads(streamecg("bench", ROOT / "tests/formats/scenario-v1.toml", *flags).stdout)
    assert (summary["streams"], summary["lost"], summary["held"]) == (3, 0, True)
    assert summary["beats"] > 10
    assert 300 < summary["signal_ms"]["p50"] < 400
    assert list(summary["stages_ms"]) == list(PARTS)
    assert all(figures["p50"] > 0 for figures in summary["stages_ms"].values())
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_it_uses_a_running_pipeline_and_exits_1_past_the_budget(server):
    flags = ["--address", server.address, "--seconds=3", "--budget", "p50=0"]
    result = streamecg("bench", ROOT / "replay/bedside.toml", *flags, expect=1)
    assert "lost 0" in result.stdout
    assert "over budget" in result.stderr


def test_it_ends_although_another_stream_keeps_the_server_busy(server):
    stop = threading.Event()

    def keep_busy():
        with Sender("busy", FS, address=server.address) as sender:
            while not stop.wait(0.1):
                sender.send(SIGNAL[:1000])

    (other := threading.Thread(target=keep_busy)).start()
    try:
        flags = ["--address", server.address, "--seconds=2"]
        assert "lost 0" in streamecg("bench", ROOT / "replay/bedside.toml", *flags).stdout
    finally:
        stop.set()
        other.join()


def test_bad_flags_get_one_line():
    scenario = ROOT / "replay/bedside.toml"
    assert "--budget" in refusal("bench", scenario, "--search")
    assert "--budget" in refusal("bench", scenario, "--budget", "fast")
    assert "--plot" in refusal("bench", scenario, "--plot", "x.doc")
    assert "`streams`" in refusal("bench", scenario, "--streams", 0)
