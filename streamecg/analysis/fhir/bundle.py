"""Puts the Bundle together, from the summary and from the report's choice of strips."""

import json
import time
import uuid
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, cast

from streamecg.analysis.fhir import codes
from streamecg.analysis.fhir.codes import concept, quantity
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.report.contents import Contents
from streamecg.analysis.report.gallery import Figure
from streamecg.analysis.report.strips import STRIP_SECONDS
from streamecg.analysis.report.summary import summary
from streamecg.inputs import MAX_SAMPLE, is_unix_time
from streamecg.utils.atomic import atomic_write
from streamecg.utils.dates import utc_datetime
from streamecg.utils.types import Array, JsonObject
from streamecg.utils.version import VERSION

_NOTICE = "Made by research software, not by a medical device. No person has confirmed it."
_UNKNOWN = {
    "url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason",
    "valueCode": "unknown",
}
_FINDINGS = {"pause": "Pause", "V run": "Ventricular run", "S run": "Supraventricular run"}
_SUBJECTS = {"alarm": "Alarm", "quality": "Unusable signal"}


def _instant(seconds: float) -> str:
    return utc_datetime(seconds).isoformat(timespec="milliseconds")


def _component(text: str, value: float, unit: str) -> JsonObject:
    return {"code": concept(text), "valueQuantity": quantity(value, unit)}


def _sampled(values: Array, fs: float, millivolts: float | None) -> JsonObject:
    scale = millivolts or 1
    cells = (f"{x * scale:.7g}" if abs(x) < MAX_SAMPLE else "E" for x in values.tolist())
    return {
        "origin": quantity(0, "mV") if millivolts else {"value": 0},
        "period": 1000 / fs,
        "factor": 1,
        "dimensions": 1,
        "data": " ".join(cells),
    }


class _Bundle:
    def __init__(self, recording: AnalyzedRecording) -> None:
        self._recording, self._contents = recording, Contents(recording)
        self._summary, self._entries = summary(self._contents.findings), list[JsonObject]()
        self._start, self._end = map(recording.time_of, (recording.first, recording.end))
        self._subject = {"type": "Patient", "identifier": {"value": recording.name}}
        self._device = self._add(self._software())

    def whole(self) -> JsonObject:
        now, observations = _instant(time.time()), (self._figures, self._episodes, self._strips)
        results = [self._add(each) for kind in observations for each in kind()]
        said = (f"{each.title}: {' '.join(each.lines)}" for each in self._contents.key_findings)
        report = {
            "resourceType": "DiagnosticReport",
            "status": "preliminary",
            "category": [codes.ELECTROCARDIAC],
            "code": codes.ECG_STUDY,
            "subject": self._subject,
            "effectivePeriod": self._period(self._start, self._end),
            "issued": now,
            "result": results,
            "conclusion": "\n".join([*said, _NOTICE]),
        }
        # In R4 a report's performer cannot be a device, so a Provenance names the software.
        made = {"target": [self._add(report)], "recorded": now, "agent": [{"who": self._device}]}
        self._add({"resourceType": "Provenance", **made})
        return {
            "meta": {"source": "streamecg"},  # first, as our files are known by their first bytes
            "resourceType": "Bundle",
            "type": "collection",
            "timestamp": now,
            "entry": self._entries,
        }

    def _add(self, resource: JsonObject) -> JsonObject:
        """Add a resource to the Bundle, and return a reference to it."""
        identity = uuid.uuid4()
        self._entries.append(
            {"fullUrl": identity.urn, "resource": resource | {"id": str(identity)}}
        )
        return {"reference": identity.urn}

    def _software(self) -> JsonObject:
        versions = {"software": VERSION, "model": self._recording.model_name}
        return {
            "resourceType": "Device",
            "deviceName": [{"name": "streamecg", "type": "model-name"}],
            "version": [{"type": concept(kind), "value": v} for kind, v in versions.items() if v],
            "note": [{"text": _NOTICE}],
        }

    def _period(self, start: float, end: float) -> JsonObject:
        """FHIR has no time of day without a zone, so such a time is given as its date."""
        clock = self._recording.clock_name
        if clock == "elapsed" or not (is_unix_time(start) and is_unix_time(end)):
            return {"extension": [_UNKNOWN]}
        length = len("2026-03-01") if clock == "local" else None
        return {"start": _instant(start)[:length], "end": _instant(max(start, end))[:length]}

    def _observation(self, code: JsonObject, start: float, end: float, **more: Any) -> JsonObject:
        return {
            "resourceType": "Observation",
            "status": "preliminary",
            "category": [codes.PROCEDURE],
            "code": code,
            "subject": self._subject,
            "effectivePeriod": self._period(start, end),
            "device": self._device,
            **more,
        }

    def _onset(self, start: float) -> JsonObject:
        return _component("Time since the report's start", round(start - self._start, 3), "s")

    def _figures(self) -> Iterator[JsonObject]:
        for figure in codes.figures(self._recording.qtc):
            value = reduce(getitem, figure.path.split("."), cast(Any, self._summary))
            if value is not None:
                is_rate = figure.loinc == codes.HEART_RATE
                yield self._observation(
                    concept(figure.text, codes.LOINC, figure.loinc),
                    self._start,
                    self._end,
                    category=[codes.VITAL_SIGNS if is_rate else codes.PROCEDURE],
                    valueQuantity=quantity(value, figure.unit),
                )

    def _episodes(self) -> Iterator[JsonObject]:
        for episode in self._summary["episodes"]:
            kind, name = episode["type"], episode["name"]
            words, snomed = codes.RHYTHMS.get(name) or (_FINDINGS.get(name, name), None)
            parts = [self._onset(episode["start"])]
            parts += [_component("Duration", episode["duration_s"], "s")]
            parts += [_component("Rate", episode["bpm"], "/min")] if episode["bpm"] else []
            yield self._observation(
                concept(_SUBJECTS[kind]) if kind in _SUBJECTS else codes.ARRHYTHMIA,
                episode["start"],
                episode["end"],
                valueCodeableConcept=concept(words, codes.SNOMED, snomed),
                component=parts,
            )

    def _stretches(self) -> Iterator[tuple[str, int, int]]:
        recording = self._recording
        if self._contents.is_short:
            yield "The whole recording", recording.first, recording.end
        length = round(STRIP_SECONDS * recording.fs)
        for figure in (entry for entry in self._contents.gallery if isinstance(entry, Figure)):
            title = "; ".join(e.title + " (uncertain)" * (not e.confident) for e in figure.examples)
            for row in figure.strip["rows"]:
                yield title, row["start"], min(row["start"] + length, recording.end)

    def _strips(self) -> Iterator[JsonObject]:
        recording = self._recording
        for title, first, end in self._stretches():
            if first == end:
                continue
            frames = recording.read(first, end)
            leads = [
                {
                    "code": codes.lead(name),
                    "valueSampledData": _sampled(values, recording.fs, recording.millivolts),
                }
                for name, values in zip(recording.lead_names, frames.T, strict=True)
            ]
            start = recording.time_of(first)
            yield self._observation(
                codes.lead(None),
                start,
                recording.time_of(end),
                note=[{"text": title}],
                component=[*leads, self._onset(start)],
            )


def bundle(recording: AnalyzedRecording) -> JsonObject:
    return _Bundle(recording).whole()


def write_bundle(recording: AnalyzedRecording, path: Path) -> None:
    text = json.dumps(bundle(recording), allow_nan=False)
    with atomic_write(path) as partial:
        partial.write_text(f"{text}\n", encoding="ascii")
