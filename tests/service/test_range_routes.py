"""A patient's day, as a backend and the commands get it. Every answer is checked by OpenAPI."""

import io
import json
import zipfile

import jsonschema
import numpy as np
import pytest
import requests
import wfdb
from openapi_spec_validator import validate
from reports import table
from support import PATIENCE, Server, refusal, signal_in, streamecg, wait_for, write_record

from streamecg import Sender, analyze
from streamecg.datasets.synthetic import synthesize
from streamecg.event_dicts import EVENT_TYPES

START, NAME = 1772366400, "bed <4>/ü"
STRAP, PATCH = synthesize(100, 130)[0].round(3), synthesize(800, 250, 2)[0].round(3)
STRAP[2600:3000] = np.nan


def closed(schema):
    """The published schemas leave room for later fields. These tests must not."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        return schema | {"additionalProperties": False} if "required" in schema else schema
    return list(map(closed, schema)) if isinstance(schema, list) else schema


class Backend:
    def __init__(self, server):
        self.server, self.session = server, requests.Session()
        self.session.trust_env = False
        self.description = self.raw("openapi.json").json()
        self.components = closed(self.description["components"])

    def raw(self, route, **query):
        query = {name.rstrip("_"): value for name, value in query.items()}
        return self.session.get(f"{self.server.monitor}/v1/{route}", params=query, timeout=PATIENCE)

    def get(self, route, status=200, **query):
        response = self.raw(route, **query)
        assert response.status_code == status, response.text
        answers = self.description["paths"][f"/v1/{route}"]["get"]["responses"]
        media = response.headers["content-type"].partition(";")[0]
        content = answers.get(str(status), answers["default"])["content"][media]
        if media != "application/json":
            return response
        schema = content["schema"] | {"components": self.components}
        jsonschema.Draft202012Validator(schema).validate(found := response.json())
        return found


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    """The patient wears a strap for 100 s, nothing for 100 s, and then a patch."""
    with Server(tmp_path_factory.mktemp("day"), "--web=0") as server:
        for signal, fs, start in ((STRAP, 130, START), (PATCH, 250, START + 200)):
            options = {"address": server.address, "start": start, "unit": "mV", "waves": fs == 130}
            with Sender(NAME, fs, signal.shape[1], **options) as sender:
                sender.send(signal)
        backend = Backend(server)
        with backend.session:
            yield backend


def test_the_description_is_valid_and_has_every_type_of_event(backend):
    validate(backend.description)
    events = backend.components["schemas"]["EventPage"]["properties"]["events"]["items"]
    assert events["discriminator"]["mapping"].keys() == EVENT_TYPES
    assert [row["recording"] for row in backend.get("streams", stream=NAME)] == [1, 2]


def test_the_route_the_command_the_library_and_the_report_agree(backend, tmp_path):
    served = backend.get("summary", stream=NAME, from_=START + 150)
    store, page = backend.server.store, tmp_path / "report.html"
    printed = streamecg("report", store, f"--stream={NAME}", "--json", "--out", page).stdout
    assert json.loads(printed) == served
    assert table(page.read_text(), "Ectopic")[1][1:] == [str(served["counts"][x]) for x in "VS"]
    own = analyze(PATCH, 250, unit="mV").summary()
    for name in ("counts", "usable_s", "ectopy", "rhythms", "intervals", "hrv", "model"):
        assert own[name] == served[name]
    assert (own["clock"], served["clock"], served["start"]) == ("elapsed", "utc", START + 200)


def test_a_day_has_both_devices_and_the_users_labels(backend):
    day = {"stream": NAME, "from_": "2026-03-01", "to": "2026-03-02T00:00+01:00"}
    whole = backend.get("summary", **day)
    parts = [backend.get("summary", **day, recording=number) for number in (1, 2)]
    assert (whole["recordings"], whole["duration_s"]) == ([1, 2], 1000)
    assert whole["usable_s"] == pytest.approx(sum(part["usable_s"] for part in parts), abs=0.01)
    assert whole["counts"] == {x: sum(part["counts"][x] for part in parts) for x in "NSVQ"}
    episodes = backend.get("episodes", **day)["episodes"]
    assert episodes == whole["episodes"]
    assert (episodes[-1]["name"], episodes[-1]["start"]) == ("missing", START + 100)
    label = f"{backend.server.monitor}/api/streams/1/label"
    backend.session.post(label, json={"number": 3, "label": "V"}, timeout=PATIENCE)
    assert backend.get("summary", **day)["counts"]["V"] == whole["counts"]["V"] + 1
    nothing = backend.get("summary", stream=NAME, from_=START + 110, to=START + 190)
    assert (nothing["recordings"], nothing["beats"], nothing["usable_s"]) == ([], 0, 0)


@pytest.mark.parametrize("route", ["summary", "episodes", "samples"])
def test_the_whole_calendar_is_a_range(backend, route):
    ever = backend.raw(route, stream=NAME, from_="0001-01-01", to="9999-12-31")
    usual = backend.raw(route, stream=NAME, from_="2026-01-01", to="2027-01-01")
    assert (ever.status_code, ever.text) == (200, usual.text)


def test_pages_of_samples_go_on_across_recordings(backend):
    asked, pages = {"stream": NAME, "from_": START + 10, "to": START + 900}, []
    while not pages or pages[-1]["more"]:
        after = pages[-1]["last"] if pages else None
        pages.append(backend.raw("samples", **asked, after=after).json())
    assert [(page["recording"], page["index"]) for page in pages] == [(1, 1300), (2, 0), (2, 2**17)]
    assert (pages[0]["start"], pages[-1]["end"]) == (START + 10, START + 900)
    np.testing.assert_array_equal(np.array(pages[0]["data"], float), STRAP[1300:])
    np.testing.assert_array_equal(pages[1]["data"] + pages[2]["data"], PATCH[: 700 * 250])


def test_a_live_stream_with_no_start_is_followed_by_the_servers_clock(backend):
    with Sender("live", 250, 2, address=backend.server.address) as sender:
        sender.send(PATCH[:100])
        wait_for(lambda: backend.raw("samples", stream="live").json().get("data"))
        first = backend.get("samples", stream="live")
        assert not backend.get("samples", stream="live", after=first["last"])["data"]
        sender.send(PATCH[100:150])
    rest = backend.get("samples", stream="live", after=first["last"])
    np.testing.assert_array_equal(first["data"] + rest["data"], PATCH[:150])
    opened = backend.get("streams", stream="live")[0]["opened"]
    assert (first["clock"], first["start"]) == ("server", pytest.approx(opened, abs=0.001))
    assert backend.get("summary", stream="live", from_=opened - 1)["duration_s"] == 0.6


def test_a_page_of_events_says_whether_more_follow(backend):
    whole = backend.get("events", stream=NAME, after=0, limit=10_000)
    count = len(whole["events"])
    for limit, more in ((count - 1, True), (count, False)):
        assert backend.raw("events", stream=NAME, after=0, limit=limit).json()["more"] is more


def test_a_report_and_exports_are_made_of_a_range(backend):
    asked = {"stream": NAME, "from_": START + 90, "to": START + 230}
    report = backend.get("report", **asked, time_zone="Asia/Tokyo")
    assert "21:01:30 to Sun 1 Mar 2026, 21:03:50" in report.text
    assert "bed &lt;4&gt;" in report.text
    assert "style-src 'unsafe-inline'" in report.headers["content-security-policy"]
    with zipfile.ZipFile(io.BytesIO(backend.get("export", **asked, format="csv").content)) as files:
        tables = (files.read(f"bed_4_u{number}.samples.csv") for number in ("", "_2"))
        assert [len(text.splitlines()) - 1 for text in tables] == [10 * 130, 30 * 250]
    assert backend.get("export", **asked, format="fhir").json()["resourceType"] == "Bundle"
    assert "no samples" in backend.get("export", 404, stream=NAME, to=START)["message"]


@pytest.mark.parametrize(
    ("route", "query", "status", "cause"),
    [
        ("summary", {"stream": NAME, "form": 0}, 400, "unknown parameter 'form'; it takes stream"),
        ("events", {"afer": 0}, 400, "unknown parameter"),
        ("streams", {"name": NAME}, 400, "unknown parameter"),
        ("summary", {}, 400, "`stream`"),
        ("summary", {"stream": "nobody"}, 404, "no stream 'nobody'"),
        ("episodes", {"stream": NAME, "recording": 9}, 404, "no recording 9"),
        ("episodes", {"stream": NAME, "from": "yesterday"}, 400, "`from` must be ISO 8601"),
        ("samples", {"stream": NAME, "from": 2, "to": 1}, 400, "earlier"),
        ("samples", {"stream": NAME, "after": "7"}, 400, "`after`"),
        ("report", {"stream": NAME, "time_zone": "../x"}, 400, "not a time zone"),
        ("export", {"stream": NAME, "format": "edf"}, 400, "`format`"),
    ],
)
def test_a_bad_request_is_told_why(backend, route, query, status, cause):
    assert cause in backend.get(route, status, **query)["message"]


def test_the_commands_take_a_range_of_a_store(backend, tmp_path):
    store, times = backend.server.store, ("--from=0:01:30", "--to=2026-03-01T12:03:50Z")
    streamecg("export", store, NAME, *times, "--fhir", "--out", tmp_path)
    np.testing.assert_allclose(signal_in(tmp_path / "bed_4_u"), STRAP[-1300:], atol=1e-6)
    counted = sum(
        len(wfdb.read_annotations(str(tmp_path / f"bed_4_u{n}"), annotator="secg").sample)
        for n in ("", "_2")
    )
    found = json.loads(streamecg("report", store, f"--stream={NAME}", *times, "--json").stdout)
    assert (found["beats"], found["recordings"]) == (counted, [1, 2])
    assert '"DiagnosticReport"' in (tmp_path / "bed_4_u.fhir.json").read_text()
    hrv = json.loads(streamecg("hrv", store, f"--stream={NAME}", *times, "--json").stdout)
    assert hrv["whole"]["rmssd"] == found["hrv"]["rmssd"]
    assert "no samples" in refusal("export", store, "--to=2020-01-01", "--out", tmp_path)


def test_the_commands_take_a_range_of_a_file(tmp_path):
    record = write_record(tmp_path, "a", PATCH[:25_000], 250)
    found = json.loads(
        streamecg("report", record, "--from=20", "--to=50", "--json", cwd=tmp_path).stdout
    )
    assert (found["start"], found["end"], found["clock"]) == (20, 50, "elapsed")
    assert not (tmp_path / "report.html").exists()
    assert "time of day is not known" in refusal("hrv", record, "--from=2026-03-01")
    assert "no samples" in refusal("report", record, "--from=101", "--json")
