"""FHIR Observations with SampledData, alone or in a Bundle, as JSON, NDJSON or XML."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.inputs import MAX_FS
from streamecg.io.contents import Channel, Contents, Strip, blocks_of_strips, unix_time
from streamecg.io.file import File, Warner
from streamecg.io.formats import json_values
from streamecg.io.lead_codes import LEAD_CODE, LEAD_NUMBERS, POTENTIAL_CODE
from streamecg.io.libraries import decoding, parse_xml
from streamecg.io.pieces import PieceClock
from streamecg.io.tables import cells
from streamecg.io.tables.columns import MAX_COLUMNS
from streamecg.io.tables.dialect import SECONDS, stated_time, stated_unit
from streamecg.utils.types import Array

SUFFIXES = (".json", ".ndjson", ".xml")
_JSON_MARK = re.compile(r'"valueSampledData"|"resourceType"\s*:\s*"(Observation|Bundle|Diagnos)')
_XML_MARK = re.compile(r"""[\s\ufeff]*(?=<).*xmlns=["']http://hl7\.org/fhir["']""", re.S)
_MAX_XML_BYTES = 2**28
_LEAD_NAMES = {
    str(base + number): f"ECG {name}"
    for base in (LEAD_CODE, POTENTIAL_CODE)
    for name, number in LEAD_NUMBERS.items()
}
#: These letters stand for an error, and for a value below or above the range of the device.
_NO_VALUE = ("E", "L", "U")
#: A watch states a slightly different rate for each recording.
_SAME_RATE = 0.01


class _Series(NamedTuple):
    channel: Channel
    samples: Array
    seconds: float


class _Take(NamedTuple):
    """The series of the Observations that begin at one time, and the duration that they state."""

    start: datetime | None
    seconds: float | None
    series: list[_Series]


def recognises(file: File) -> bool:
    is_json = json_values.recognises(file) and _JSON_MARK.search(file.head_text)
    return bool(is_json or _XML_MARK.match(file.head_text))


def _as_json(element: Any) -> Any:
    if "value" in element.attrib:
        return element.get("value")
    fields: dict[str, list[Any]] = {}
    for child in element:
        fields.setdefault(child.tag.rpartition("}")[2], []).append(_as_json(child))
    return {name: values if values[1:] else values[0] for name, values in fields.items()}


def _listed(value: Any) -> list[Any]:
    """Return the value as a list, since XML gives a list of one item as the bare item."""
    return value if isinstance(value, list) else [value] * (value is not None)


def _sampled_parts(resource: dict[str, Any]) -> list[dict[str, Any]]:
    parts = (resource, *_listed(resource.get("component")))
    return [part for part in parts if isinstance(part, dict) and "valueSampledData" in part]


def _observations(value: Any) -> Iterator[dict[str, Any]]:
    """Yield the Observations that have samples, however deeply they are nested."""
    if isinstance(value, dict) and _sampled_parts(value):
        if value.get("status") != "entered-in-error":
            yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _observations(inner)


def _name(concept: dict[str, Any]) -> str:
    codings = _listed(concept.get("coding"))
    codes = [str(coding.get("code")) for coding in codings]
    leads = (_LEAD_NAMES[code] for code in codes if code in _LEAD_NAMES)
    wordings = (concept.get("text"), *(coding.get("display") for coding in codings))
    name = str(next(filter(None, (*leads, *wordings)), ""))
    name = re.sub(r"MDC_ECG_(ELEC_POTL|LEAD)_?", "ECG ", name).strip()
    return f"ECG {name}".strip() if str(POTENTIAL_CODE) in codes and "ECG" not in name else name


def _rate(sampled: dict[str, Any], warn: Warner) -> float:
    """Release 5 has `interval` with a unit, where earlier ones have `period` in milliseconds."""
    step = float(sampled.get("interval") or sampled.get("period") or 0)
    unit = sampled.get("intervalUnit", "ms")
    if not (step > 0 and unit in SECONDS):
        raise StreamEcgError("its SampledData states no regular period of time")
    if "period" in sampled and 1 / (step * SECONDS[unit]) > 2 * MAX_FS:
        warn("its period is too short for milliseconds, and is taken as seconds")
        unit = "s"
    fs = 1 / (step * SECONDS[unit])
    return float(round(fs)) if math.isclose(fs, round(fs), rel_tol=2e-4) else round(fs, 4)


def _numbers(data: str, warn: Warner) -> Array:
    words = ["nan" if word in _NO_VALUE else word for word in data.replace(",", " ").split()]
    try:
        return np.array(words, float)
    except ValueError:
        warn("it has text where a number belongs")
        return np.array([cells.number(word, ".") for word in words], float)


def _series(part: dict[str, Any], warn: Warner) -> Iterator[_Series]:
    sampled = part["valueSampledData"]
    if not len(numbers := _numbers(sampled.get("data", ""), warn)):
        return
    origin, dimensions = sampled.get("origin", {}), int(sampled.get("dimensions", 1))
    if not 0 < dimensions <= MAX_COLUMNS:
        raise StreamEcgError("its SampledData claims an impossible number of dimensions")
    values = float(origin.get("value", 0)) + float(sampled.get("factor", 1)) * numbers
    units = [str(origin.get(field) or "") for field in ("code", "unit")]
    unit, fs = next(filter(None, map(stated_unit, units)), units[1]), _rate(sampled, warn)
    for at in range(dimensions):
        name = _name(part.get("code", {})) + f" ({at + 1})" * (dimensions > 1)
        samples = values[at::dimensions]
        yield _Series(Channel(name.strip(), unit, fs), samples, len(samples) / fs)


def _take(observation: dict[str, Any], warn: Warner) -> _Take:
    period = observation.get("effectivePeriod", {})
    stated = observation.get("effectiveDateTime") or observation.get("effectiveInstant")
    start, end = (
        stated_time([text or ""]) for text in (stated or period.get("start"), period.get("end"))
    )
    times = unix_time(start), unix_time(end)
    seconds = times[1] - times[0] if times[0] and times[1] else None
    series = [one for part in _sampled_parts(observation) for one in _series(part, warn)]
    return _Take(start if times[0] else None, seconds, series)


def _merged(takes: list[_Take]) -> list[_Take]:
    """Join Observations that hold different leads of one time, or share a stated time."""
    if all(take.start for take in takes):
        takes = sorted(takes, key=lambda take: unix_time(take.start) or 0)
    merged = takes[:1]
    for take in takes[1:]:
        last = merged[-1]
        repeated = (a.channel == b.channel for a in take.series for b in last.series)
        if take.start == last.start and (take.start or not any(repeated)):
            last.series.extend(take.series)
        else:
            merged.append(take)
    return merged


def _are_consecutive(alike: list[_Series], take: _Take) -> bool:
    """Whether series of one name are the parts of one lead, as Apple Health's exporters cut it."""
    if alike[0].channel.name in _LEAD_NAMES.values():
        return True
    if take.seconds:
        return take.seconds > 0.75 * sum(one.seconds for one in alike)
    return len({len(one.samples) for one in alike}) > 1


def _placed(take: _Take) -> Iterator[tuple[float, _Series]]:
    """Yield each series with the second of the take at which it begins."""
    for channel, count in Counter(one.channel for one in take.series).items():
        alike, begins = [one for one in take.series if one.channel == channel], 0.0
        is_one_lead = count == 1 or _are_consecutive(alike, take)
        for number, one in enumerate(alike, 1):
            name = channel.name if is_one_lead else f"{channel.name} ({number})".strip()
            yield begins, one._replace(channel=channel._replace(name=name))
            begins += one.seconds * is_one_lead


def _index_of(channel: Channel, channels: list[Channel]) -> int:
    """Find the channel among those so far, or add it."""
    for index, known in enumerate(channels):
        is_same_rate = math.isclose(known.fs or 0, channel.fs or 0, rel_tol=_SAME_RATE)
        if is_same_rate and (known.name, known.unit) == (channel.name, channel.unit):
            return index
    channels.append(channel)
    return len(channels) - 1


def _contents(takes: list[_Take], warn: Warner) -> Contents:
    is_rounded = not any(take.start and take.start.microsecond for take in takes)
    clock = PieceClock(warn, "Observations", 0.999 if is_rounded else 0.01, may_overlap=True)
    channels, strips, end = list[Channel](), list[Strip](), 0.0
    for take in takes:
        begins = clock.place(unix_time(take.start) or math.nan, end)
        for offset, series in _placed(take):
            index = _index_of(series.channel, channels)
            fs = channels[index].fs or 0
            strips.append(Strip(index, first := round((begins + offset) * fs), series.samples))
            end = max(end, (first + len(series.samples)) / fs)
    return Contents("FHIR", channels, blocks_of_strips(strips), start=takes[0].start)


def read(file: File) -> Contents:
    with decoding("FHIR", "defusedxml"):
        if json_values.recognises(file):
            resources = json_values.parse(file)
        else:
            file.require_size(_MAX_XML_BYTES, "FHIR")
            resources = _as_json(parse_xml(file, "FHIR"))
        observations = list(_observations(resources))
        if len({one.get("subject", {}).get("reference") for one in observations} - {None}) > 1:
            raise StreamEcgError("it has the Observations of several patients; save each as a file")
        takes = [take for one in observations if (take := _take(one, file.warn)).series]
        if not takes:
            raise StreamEcgError("it is a FHIR resource with no samples in a SampledData")
        return _contents(_merged(takes), file.warn)
