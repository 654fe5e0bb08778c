"""HL7's annotated ECG, the XML format that drug trials send to regulators."""

import re
from typing import Any, NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import Channel, Contents, blocks_of
from streamecg.io.file import File
from streamecg.io.libraries import decoding, optional
from streamecg.io.tables.dialect import SECONDS, compact_time
from streamecg.utils.types import Array

SUFFIXES = (".xml",)
#: Median beats lie deeper, in a `derivedSeries`.
_SEQUENCE_SETS = "{*}component/{*}series/{*}component/{*}sequenceSet"
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}


class _SequenceSet(NamedTuple):
    channels: list[Channel]
    leads: list[Array]
    start: float | None


def recognises(file: File) -> bool:
    return bool(re.search(r"<(\w+:)?AnnotatedECG\b", file.head_text))


def _lead(value: Any) -> tuple[Array, str]:
    origin, scale = value.find("{*}origin"), value.find("{*}scale")
    unit = scale.get("unit", "")
    offset = 0.0 if origin is None else float(origin.get("value"))
    if offset and origin.get("unit") in _VOLTS and unit in _VOLTS:
        offset *= _VOLTS[origin.get("unit")] / _VOLTS[unit]
    digits = np.array(value.findtext("{*}digits").split(), float)
    return offset + float(scale.get("value")) * digits, unit


def _sequence_set(element: Any) -> _SequenceSet:
    channels, leads, fs, start = [], [], None, None
    for sequence in element.iterfind("{*}component/{*}sequence"):
        code, value = sequence.find("{*}code").get("code"), sequence.find("{*}value")
        if not code.startswith("TIME_"):
            samples, unit = _lead(value)
            channels.append(Channel(code.replace("MDC_ECG_LEAD_", "ECG "), unit, None))
            leads.append(samples)
        elif (step := value.find("{*}increment")) is not None:
            fs = round(1 / (float(step.get("value")) * SECONDS[step.get("unit", "s")]), 4)
            if code == "TIME_ABSOLUTE" and (head := value.find("{*}head")) is not None:
                start = compact_time(head.get("value", ""))
    return _SequenceSet([channel._replace(fs=fs) for channel in channels], leads, start)


def read(file: File) -> Contents:
    defusedxml = optional("defusedxml", "HL7 aECG")
    with decoding("HL7 aECG", "defusedxml"):
        try:
            root = optional("defusedxml.ElementTree", "HL7 aECG").parse(file.path).getroot()
        except defusedxml.DefusedXmlException:
            raise StreamEcgError("its XML declares entities, which are not read") from None
        sets = [one for one in map(_sequence_set, root.iterfind(_SEQUENCE_SETS)) if one.leads]
    if not sets:
        raise StreamEcgError("it is an HL7 aECG file with no waveform")
    if len(sets) > 1:
        file.warn(f"it has {len(sets)} sets of waveforms; only the longest is read")
    longest = max(sets, key=lambda one: max(map(len, one.leads)))
    return Contents("HL7 aECG", longest.channels, blocks_of(longest.leads), start=longest.start)
