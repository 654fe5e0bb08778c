"""The review's page, in Chromium and over bare HTTP."""

import json
import re

import numpy as np
import pytest
from browser import page_at
from playwright.sync_api import expect
from rhythms import ecg, pattern, run, sinus
from support import fetch, streamecg, write_record
from ward import serving

FS = 250
SIGNAL, TRUTH = ecg([sinus(20), pattern(3, 14), sinus(8), run(4), sinus(70)], FS)
#: This beat is taken out of the signal, as if the detector had missed it.
MISSED = int(TRUTH.samples[110])
SIGNAL[MISSED - 70 : MISSED + 110] *= 0.02
PIXELS_A_SECOND = 25 * 96 / 25.4
INKED = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
  .data.filter((value, at, all) => at % 4 === 1 && value < 120 && all[at + 2] > 60).length"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holter")
    with serving("review", write_record(folder, "day", SIGNAL, FS), "--out", folder) as (url, _):
        yield url, folder / "day.labels.csv"


@pytest.fixture
def url(served):
    """Each test leaves the review as it found it."""
    yield served[0]
    for number, step in enumerate(api(served[0], "overview")["steps"]):
        if not step["undone"]:
            assert post(served[0], action="undo", step=number, undone=True)[0] == 200


def api(url, path):
    status, text = fetch(f"{url}/api/{path}")
    assert status == 200, text
    return json.loads(text)


def post(url, **action):
    body = json.dumps({"revision": api(url, "overview")["revision"]} | action)
    return fetch(f"{url}/api/act", body.encode(), **{"Content-Type": "application/json"})


def done(page, words):
    expect(page.locator("#last-step")).to_contain_text(words)
    expect(page.locator("body")).not_to_have_class("busy")


def open_ventricular(page):
    page.locator(".card", has_text=re.compile(r"^V\d\d beats")).click()
    expect(page.locator("#family-title")).to_contain_text("Ventricular")


@pytest.mark.parametrize("width", [1280, 390])
def test_a_family_is_overlaid_labelled_and_undone(url, served, browser, width):
    with page_at(browser, f"{url}/", width) as page:
        expect(page.locator("#findings")).to_contain_text(re.compile("18 V.*1 spell of trigeminy"))
        open_ventricular(page)
        expect(page.locator(".example")).to_have_count(12)
        for canvas in (".card canvas", "#overlay canvas", ".example canvas"):
            assert page.locator(canvas).first.evaluate(INKED) > 100
        page.click("[data-label=S]")
        done(page, "Labelled a family of")
        expect(page.locator("#findings")).not_to_contain_text("trigeminy")
        assert ",S,family,," in served[1].read_text().splitlines()[-1]
        page.keyboard.press("u")
        expect(page.locator("#findings")).to_contain_text(re.compile("18 V.*1 spell of trigeminy"))


def test_ticks_outlast_a_look_at_the_strip_and_split_the_family(url, browser):
    with page_at(browser, f"{url}/") as page:
        open_ventricular(page)
        page.locator(".example label").nth(1).click()
        expect(page.locator("[data-label=V]")).to_be_disabled()
        page.locator(".example a").nth(2).click()
        expect(page.locator("#instruction")).to_contain_text("This beat is V")
        page.go_back()
        expect(page.locator(".example input").nth(1)).to_be_checked()
        page.keyboard.press("x")
        done(page, "as artefact")
        expect(page.locator(".card", has_text=re.compile("^X"))).to_have_count(1)
        page.click("#open-rest")
        expect(page.locator("#family-title")).to_contain_text("Ventricular")


def middle_of_strip(page):
    box = page.locator("#strip").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + 100


def test_a_beat_is_added_another_deleted_and_the_earlier_step_undone(url, browser):
    def near(sample):
        beats = api(url, f"strip?sample={sample}&seconds=1")["beats"]
        return [beat["label"] for beat in beats if abs(beat["sample"] - sample) < 5]

    with page_at(browser, f"{url}/#/strip/{MISSED}") as page:
        expect(page.locator("#instruction")).to_contain_text("Click a beat")
        x, y = middle_of_strip(page)
        page.mouse.click(x + 3, y)
        page.keyboard.press("s")
        done(page, "Added a beat")
        page.keyboard.press("ArrowRight")
        page.keyboard.press("x")
        done(page, "Deleted the beat")
        assert (near(MISSED), near(TRUTH.samples[111])) == (["S"], ["X"])
        page.click(".views >> text=Steps")
        page.locator("#steps li", has_text="Added").first.get_by_text("Undo").click()
        expect(page.locator("#steps li", has_text="Added").first).to_contain_text("Redo")
        assert (near(MISSED), near(TRUTH.samples[111])) == ([], ["X"])


def test_calipers_measure_time_rate_and_voltage_and_mark_noise(url, browser):
    with page_at(browser, f"{url}/#/strip/{TRUTH.samples[72]}") as page:
        page.click("#measure-rr")
        expect(page.locator("#measurement")).to_contain_text(re.compile(r"4[45]\d ms · 13\d bpm"))
        page.click("#clear")
        x, y = middle_of_strip(page)
        page.mouse.move(x - 1.5 * PIXELS_A_SECOND, y)
        page.mouse.down()
        page.mouse.move(x, y, steps=3)
        page.mouse.up()
        reading = re.findall(r"-?[\d.]+", page.inner_text("#measurement"))
        assert list(map(float, reading[:2])) == pytest.approx([1500, 40], rel=0.01)
        assert float(reading[2]) == pytest.approx(-1.4, abs=0.3)
        expect(page.locator("#findings")).to_contain_text("1 ventricular run")
        page.click("#mark-noise")
        done(page, "Marked 1.5 s")
        expect(page.locator("#findings")).not_to_contain_text("ventricular run")


def test_the_full_disclosure_pages_marks_noise_and_opens_a_strip(url, browser):
    with page_at(browser, f"{url}/#/disclosure", 390) as page:
        page.select_option("#minutes", "1")
        expect(page.locator("#page-name")).to_have_text("Page 1 of 2")
        assert page.locator("#disclosure").evaluate(INKED) > 2000
        page.click("#mark-noise")
        page.click("#disclosure", position={"x": 187, "y": 30})
        page.click("[data-move='1']")
        expect(page.locator("#page-name")).to_have_text("Page 2 of 2")
        page.click("#disclosure", position={"x": 187, "y": 30})
        done(page, "Marked 60.0 s")
        with page.expect_download() as saved:
            page.click("text=Save the report")
        assert "<td>Noise</td>" in saved.value.path().read_text(encoding="utf-8")
        page.click("#disclosure", position={"x": 200, "y": 90})
        expect(page.locator("#strip-time")).to_have_text("Around 0:01:15")


def test_a_long_row_keeps_every_peak(url):
    (row, _) = api(url, "disclosure?sample=0&minutes=30&row=60&lead=0")["rows"]
    is_high = np.array(row["values"]).reshape(-1, 2).max(axis=1) > 0.9
    normal = (TRUTH.classes == 0) & (TRUTH.samples < 60 * FS)
    assert (np.diff(is_high.astype(int)) == 1).sum() == normal.sum()


def test_a_page_that_is_out_of_date_changes_nothing(url, browser):
    with page_at(browser, f"{url}/") as page:
        open_ventricular(page)
        post(url, action="noise", start=0, end=FS)
        page.keyboard.press("n")
        expect(page.locator("#trouble")).to_contain_text("Not saved. The review has changed")
        done(page, "Marked 1.0 s")
        expect(page.locator("#findings")).to_contain_text("18 V")


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"action": "add", "sample": int(TRUTH.samples[5]), "label": "N"}, "there already"),
        ({"action": "add", "sample": 10**30, "label": "N"}, "outside the recording"),
        ({"action": "add", "sample": MISSED, "label": "X"}, "label"),
        ({"action": "label", "sample": MISSED, "label": "V"}, "no such beat"),
        ({"action": "noise", "start": 9, "end": 9}, "none of the recording"),
        ({"action": "undo", "step": -1, "undone": True}, "no such step"),
        ({"action": "family", "family": 0, "label": "N", "examples": [-1], "ticked": []}, "not of"),
    ],
)
def test_a_bad_action_is_refused(url, action, cause):
    before = api(url, "overview")
    status, text = post(url, **action)
    assert status in (400, 404)
    assert cause in text
    assert api(url, "overview") == before


def test_another_command_applies_the_saved_edits(url, served, tmp_path):
    post(url, action="add", sample=MISSED, label="N")
    post(url, action="noise", start=0, end=10 * FS)
    record = served[1].with_name("day")
    streamecg("hrv", record, "--labels", served[1], "--nn", tmp_path / "nn.csv")
    intervals = np.loadtxt(tmp_path / "nn.csv", delimiter=",", skiprows=1)
    assert intervals[0, 1] > 10
    assert np.abs(intervals[:, 1] - MISSED / FS).min() < 0.05
    assert intervals[:, 2].max() < 900
