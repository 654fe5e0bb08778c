import re

import numpy as np
import pytest
from browser import chromium, page_at
from reports import crowded_night, table
from rhythms import EVERY_RHYTHM, ecg, sinus, ventricular_fibrillation
from support import refusal, streamecg, write_record

from streamecg import Sender
from streamecg.analysis.report.page import render
from streamecg.cli.analyzed_source import open_analyzed
from streamecg.datasets.synthetic import synthesize

FS = 250
SIGNAL, TRUTH = ecg(EVERY_RHYTHM, FS)
SIGNAL[TRUTH.samples[4] + 100 :][: 10 * FS] = np.nan
MARKUP = "<script>alert(1)</script>"


def rows(page):
    """Each table row's cells, by its heading."""
    sections = ("Findings", "Recording and rate", "Ectopic beats")
    return {row[0]: row[1:] for section in sections for row in table(page, section)}


def page_of(source, **request):
    with open_analyzed(str(source), **request) as recording:
        return render(recording)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    streamecg("report", write_record(folder, "all", SIGNAL, FS), "--out", folder / "report.html")
    return folder / "report.html"


def test_it_says_what_the_recording_has(report):
    found = rows(report.read_text())
    seconds = len(SIGNAL) / FS
    assert found["Usable"][0].endswith(f"({100 * (seconds - 10) / seconds:.1f}%)")
    assert [found[name][0] for name in ("Singles", "Pairs", "Runs")] == ["8", "0", "1"]
    assert (found["Longest run"][0], found["Fastest run"][0]) == ("4 beats", "133 bpm")
    assert found["Pauses"][0].startswith("1 of 2 s or more: 4.0 s")
    assert found["Fastest, over 8 beats"][0].startswith("17")
    share = float(re.search(r"([\d.]+)%", found["Atrial fibrillation"][0])[1])
    assert share / 100 * (seconds - 10) == pytest.approx(50, abs=15)


def test_an_arrest_is_neither_ectopy_nor_left_out_of_the_pauses(tmp_path):
    quiet = np.random.default_rng(0).normal(0, 0.01, (25 * FS, 2))
    signal = np.vstack([ecg([sinus(40)], FS)[0], ventricular_fibrillation(30, FS), quiet])
    page = page_of(write_record(tmp_path, "arrest", signal, FS))
    found = rows(page)
    assert next(iter(found)) == "Ventricular fibrillation or flutter"
    [(_, seconds)] = table(page, "Ventricular fibrillation")
    assert float(seconds.split()[0]) == pytest.approx(30, abs=5)
    assert int(found["Singles"][0]) < 3
    [(_, seconds)] = table(page, "Pauses")
    assert float(seconds.split()[0]) == pytest.approx(25, rel=0.1)


def test_it_needs_nothing_else_fits_a_phone_and_prints_to_scale(report, tmp_path):
    crowded = tmp_path / "crowded.html"
    crowded.write_text(render(crowded_night()), encoding="utf-8")
    with chromium() as browser:
        with page_at(browser, report.as_uri(), width=375) as page:
            assert page.locator("figure").count() >= 9
        with page_at(browser, report.as_uri()) as page:
            page.emulate_media(media="print")
            strip = page.locator("figure svg").first.bounding_box()
            assert strip["width"] == pytest.approx(180 * 96 / 25.4, abs=1)
            assert 3 <= page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= 6
        # Anything wider than the paper would make Chromium shrink the strips too.
        with page_at(browser, crowded.as_uri(), width=round(182 * 96 / 25.4)) as page:
            page.emulate_media(media="print")


def test_a_stored_stream_gives_the_same_figures_and_its_names_stay_text(server, report):
    with Sender(
        MARKUP, FS, 2, address=server.address, unit="uV", lead_names=[MARKUP, "II"]
    ) as sender:
        sender.send(1000 * SIGNAL)
    with Sender("another", FS, address=server.address) as sender:
        sender.send(np.zeros(10))
    page = page_of(server.store, stream=MARKUP)
    assert "<script" not in page
    assert "10 mm/mV" in page
    assert rows(page)["Burden"] == rows(report.read_text())["Burden"]
    assert "choose one of its streams" in refusal("report", server.store, "--out", report)
    assert "will not be replaced" in refusal("report", server.store, "--out", server.store)
    assert "not a store" in refusal("report", report, "--stream", "bed")
    assert "no such store" in refusal("report", report.with_name("absent.db"), "--stream", "bed")


@pytest.mark.parametrize(
    "signal",
    [
        np.zeros(3),
        np.full(5000, np.nan),
        ecg([sinus(1)])[0],
        ecg([sinus(3)])[0],
        np.random.default_rng(0).normal(size=9000),
    ],
    ids=["three samples", "missing", "one beat", "three beats", "noise"],
)
def test_next_to_nothing_still_gives_a_page(signal, tmp_path):
    np.save(tmp_path / "little.npy", signal)
    page = page_of(tmp_path / "little.npy", fs=FS)
    assert "The whole recording" in page
    assert not re.search(r"\bnan\b|\binf\b", page)


def test_a_high_sampling_rate_does_not_swell_the_page(tmp_path):
    pages = [
        page_of(write_record(tmp_path, f"r{fs}", synthesize(12, fs, leads=1)[0], fs))
        for fs in (500, 20_000)
    ]
    assert len(pages[1]) < 1.5 * len(pages[0])
