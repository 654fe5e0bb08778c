"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import accumulate, pairwise
from typing import Any

import edfio
import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import BLOCK, MAX_SECONDS, Channel, Contents, blank
from streamecg.io.file import File
from streamecg.io.libraries import decoding
from streamecg.utils.types import Array

SUFFIXES = (".edf", ".bdf", ".rec")
_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
#: The fixed header has this many bytes, as has each signal's. Its fields lie at these slices.
_FIXED = 256
_HEADER_BYTES, _VARIANT, _RECORDS = slice(184, 192), slice(192, 197), slice(236, 244)
_DURATION, _SIGNALS = slice(244, 252), slice(252, 256)
#: The widths of a signal's fields. Each field is given for all signals before the next one.
_FIELD_BYTES, _LABEL, _COUNT = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), 0, 8
_MAX_RECORD_BYTES = 2**28
#: A data record's annotations begin with the seconds at which it starts.
_ONSET = re.compile(rb"([-+]\d{1,12}(\.\d*)?)\x14\x14")
#: Programs round those onsets, so a gap shorter than this is ignored.
_MIN_GAP_SECONDS = 0.002
#: What the standard puts in place of a date that has been removed.
_NO_DATE = date(1985, 1, 1)


def recognises(file: File) -> bool:
    return file.head.startswith((_EDF, _BDF)) and b"\n" not in file.head[:_FIXED]


@dataclass(frozen=True)
class _Signal:
    fields: list[bytes]
    #: The signal's bytes within a data record.
    place: slice

    @property
    def is_annotations(self) -> bool:
        return self.fields[_LABEL][1:].startswith(b"DF Annotations")


@dataclass(frozen=True)
class _Records:
    """edfio loads a BDF file whole, so it is handed a few records of a few signals at a time."""

    file: File
    fixed: bytes
    signals: list[_Signal]
    #: Where the annotations lie that tell each record's onset.
    timekeeping: slice
    first_byte: int
    record_bytes: int
    records: int

    def load(self, start: int, count: int) -> Array:
        count = min(count, self.records - start)
        offset = self.first_byte + start * self.record_bytes
        content = np.fromfile(self.file.path, np.uint8, count * self.record_bytes, offset=offset)
        return content.reshape(-1, self.record_bytes)

    def decode(self, records: Array, signals: list[_Signal]) -> Any:
        content = bytearray(self.fixed)
        content[_HEADER_BYTES] = b"%-8d" % (_FIXED * (len(signals) + 1))
        content[_VARIANT] = b" " * 5
        content[_RECORDS], content[_SIGNALS] = b"%-8d" % len(records), b"%-4d" % len(signals)
        content += b"".join(map(b"".join, zip(*(signal.fields for signal in signals), strict=True)))
        content += np.hstack([records[:, signal.place] for signal in signals]).tobytes()
        parse = edfio.read_bdf if self.fixed.startswith(_BDF) else edfio.read_edf
        return parse(bytes(content), header_encoding="latin-1")

    def onset(self, record: Array) -> float | None:
        found = _ONSET.match(record[self.timekeeping].tobytes())
        return float(found[1]) if found else None

    def blocks(self, chosen: list[int]) -> Iterator[Array]:
        signals, step = [self.signals[k] for k in chosen], max(16 * BLOCK // self.record_bytes, 1)
        duration, due = float(self.fixed[_DURATION]), None
        for start in range(0, self.records, step):
            records = self.load(start, step)
            # edfio warns of a signal with no calibration and returns its counts, which we can use.
            with decoding("EDF", "edfio"):
                block = np.column_stack([one.data for one in self.decode(records, signals).signals])
            per_record, done = len(block) // len(records), 0
            for index, record in enumerate(records if self.fixed[_VARIANT][3:] == b"+D" else ()):
                if (onset := self.onset(record)) is None:
                    raise StreamEcgError(f"its data record {start + index + 1} has no time")
                delay, due = 0.0 if due is None else onset - due, onset + duration
                if delay < -_MIN_GAP_SECONDS:
                    self.file.warn("its time goes backwards; the data records are taken in order")
                elif delay > _MIN_GAP_SECONDS:
                    yield block[done : index * per_record]
                    done = index * per_record
                    yield from blank(delay / duration * per_record, len(chosen))
            yield block[done:]


def _signals(header: bytes, count: int, sample_bytes: int) -> list[_Signal]:
    starts = list(accumulate((width * count for width in _FIELD_BYTES), initial=0))
    fields = [
        [header[at + k * n : at + (k + 1) * n] for at, n in zip(starts, _FIELD_BYTES, strict=False)]
        for k in range(count)
    ]
    edges = accumulate((int(own[_COUNT]) * sample_bytes for own in fields), initial=0)
    return [_Signal(own, slice(*place)) for own, place in zip(fields, pairwise(edges), strict=True)]


def _open(file: File) -> _Records:
    with file.path.open("rb") as content:
        fixed = content.read(_FIXED)
        claimed, count = int(fixed[_RECORDS]), int(fixed[_SIGNALS])
        header = content.read(_FIXED * max(count, 0))
    every = _signals(header, count, 3 if fixed.startswith(_BDF) else 2)
    record_bytes, first_byte = every[-1].place.stop, _FIXED + len(header)
    signals = [one for one in every if not one.is_annotations and one.place.stop != one.place.start]
    if not signals:
        raise StreamEcgError("it is an EDF file with annotations and no signal")
    if not (
        all(one.place.start <= one.place.stop for one in every)
        and record_bytes <= _MAX_RECORD_BYTES
        and 0 < float(fixed[_DURATION]) * max(claimed, 1) <= MAX_SECONDS
    ):
        raise StreamEcgError("its EDF header claims impossible sizes")
    present = (file.path.stat().st_size - first_byte) // record_bytes
    if present <= 0:
        raise StreamEcgError("it ends before its first data record does")
    if present < claimed:
        file.warn(f"cut short, with {present} of its {claimed} data records")
    timekeeping = next((one.place for one in every if one.is_annotations), slice(0))
    records = min(present, claimed) if claimed > 0 else present
    return _Records(file, fixed, signals, timekeeping, first_byte, record_bytes, records)


def _start(edf: Any, onset: float | None) -> datetime | None:
    # edfio warns if the header's two dates differ, and raises if the date was removed.
    with (
        warnings.catch_warnings(action="ignore"),
        suppress(ValueError, LookupError, ArithmeticError),
    ):
        if edf.startdate != _NO_DATE:
            stated = datetime.combine(edf.startdate, edf.starttime)
            return stated + timedelta(seconds=onset or 0)
    return None


def read(file: File) -> Contents:
    try:
        records = _open(file)
        first = records.load(0, 1)
        edf = records.decode(first, records.signals)
        channels = [
            Channel(signal.label, signal.physical_dimension, signal.sampling_frequency)
            for signal in edf.signals
        ]
    except StreamEcgError:
        raise
    except (ValueError, IndexError, ArithmeticError) as error:
        raise StreamEcgError("its EDF header is damaged") from error
    name = "BDF" if file.head.startswith(_BDF) else "EDF"
    return Contents(name, channels, records.blocks, start=_start(edf, records.onset(first[0])))
