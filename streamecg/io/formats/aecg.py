"""HL7's annotated ECG, the XML format that drug trials send to regulators."""

import re
from array import array
from datetime import datetime
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.inputs import millivolts_in
from streamecg.io.contents import Channel, Contents, blocks_of
from streamecg.io.file import File
from streamecg.io.libraries import decoding, parse_xml
from streamecg.io.tables.dialect import SECONDS, compact_time
from streamecg.utils.types import Array

SUFFIXES = (".xml",)
#: Median beats lie deeper, in a `derivedSeries`.
_SEQUENCE_SETS = "{*}component/{*}series/{*}component/{*}sequenceSet"
#: A file's samples are all held in memory, where they take up to five times their text.
_MAX_BYTES = 2**30
#: Annotations and median beats are skipped, as they can be most of a long file's elements.
_UNREAD = ("subjectOf", "derivation")
_MAX_NUMBER = 100


class _Builder:
    """Builds the parts of the tree that are read, and turns digits into numbers as they come."""

    def __init__(self) -> None:
        self.samples: dict[Element, array[float]] = {}
        self._tree, self._unread_depth = TreeBuilder(), 0
        self._digits: array[float] | None = None
        self._unfinished = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]
        if self._unread_depth or name in _UNREAD:
            self._unread_depth += 1
            return
        element = self._tree.start(tag, attributes)
        if name == "digits":
            self._digits = self.samples[element] = array("d")

    def data(self, text: str) -> None:
        if self._digits is not None:
            numbers = (self._unfinished + text).split()
            self._unfinished = numbers.pop() if numbers and not text[-1:].isspace() else ""
            if len(self._unfinished) > _MAX_NUMBER:
                raise ValueError
            self._digits.extend(map(float, numbers))

    def end(self, tag: str) -> None:
        if self._unread_depth:
            self._unread_depth -= 1
            return
        self.data(" ")
        self._digits = None
        self._tree.end(tag)

    def close(self) -> Element:
        return self._tree.close()


class _SequenceSet(NamedTuple):
    channels: list[Channel]
    leads: list[Array]
    start: datetime | None


def recognises(file: File) -> bool:
    return bool(re.search(r"<(\w+:)?AnnotatedECG\b", file.head_text))


def _lead(value: Any, builder: _Builder) -> tuple[Array, str]:
    origin, scale = value.find("{*}origin"), value.find("{*}scale")
    unit = scale.get("unit", "")
    offset = 0.0 if origin is None else float(origin.get("value"))
    if offset and (origin_mv := millivolts_in(origin.get("unit"))):
        offset *= origin_mv / (millivolts_in(unit) or origin_mv)
    samples = np.frombuffer(builder.samples[value.find("{*}digits")])
    samples *= float(scale.get("value"))
    samples += offset
    return samples, unit


def _sequence_set(element: Any, builder: _Builder) -> _SequenceSet:
    channels, leads, fs, start = [], [], None, None
    for sequence in element.iterfind("{*}component/{*}sequence"):
        code, value = sequence.find("{*}code").get("code"), sequence.find("{*}value")
        if not code.startswith("TIME_"):
            samples, unit = _lead(value, builder)
            channels.append(Channel(code.replace("MDC_ECG_LEAD_", "ECG "), unit, None))
            leads.append(samples)
        elif (step := value.find("{*}increment")) is not None:
            fs = round(1 / (float(step.get("value")) * SECONDS[step.get("unit", "s")]), 4)
            if code == "TIME_ABSOLUTE" and (head := value.find("{*}head")) is not None:
                start = compact_time(head.get("value", ""))
    return _SequenceSet([channel._replace(fs=fs) for channel in channels], leads, start)


def read(file: File) -> Contents:
    file.require_size(_MAX_BYTES, "HL7 aECG")
    root = parse_xml(file, "HL7 aECG", builder := _Builder())
    with decoding("HL7 aECG", "defusedxml"):
        found = (_sequence_set(element, builder) for element in root.iterfind(_SEQUENCE_SETS))
        sets = [one for one in found if one.leads]
    if not sets:
        raise StreamEcgError("it is an HL7 aECG file with no waveform")
    if len(sets) > 1:
        file.warn(f"it has {len(sets)} sets of waveforms; only the longest is read")
    longest = max(sets, key=lambda one: max(map(len, one.leads)))
    return Contents("HL7 aECG", longest.channels, blocks_of(longest.leads), start=longest.start)
