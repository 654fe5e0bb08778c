"""EDF, EDF+ and BDF, through edfio."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import BLOCK, MAX_SECONDS, Channel, Contents, unix_time
from streamecg.io.file import File, Warner
from streamecg.utils.types import Array

SUFFIXES = (".edf", ".bdf", ".rec")
_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
#: Fields of the fixed header, which is as long as each signal's own.
_FIXED = 256
_VARIANT, _RECORDS = slice(192, 197), slice(236, 244)
_DURATION, _SIGNALS = slice(244, 252), slice(252, 256)
_BYTES_BEFORE_COUNTS = 216
_MAX_RECORD_BYTES = 2**28
#: What the standard puts in place of a date that has been removed.
_NO_DATE = date(1985, 1, 1)


def recognises(file: File) -> bool:
    return file.head.startswith((_EDF, _BDF)) and b"\n" not in file.head[:_FIXED]


@dataclass(frozen=True)
class _Records:
    """edfio loads a BDF file whole, so it is handed a few data records at a time."""

    path: Path
    header: bytes
    record_bytes: int
    records: int

    def load(self, start: int, count: int) -> Any:
        count = min(count, self.records - start)
        content = bytearray(self.header)
        content[_RECORDS] = f"{count:<8}".encode()
        with self.path.open("rb") as file:
            file.seek(len(self.header) + start * self.record_bytes)
            content += file.read(count * self.record_bytes)
        parse = edfio.read_bdf if self.header.startswith(_BDF) else edfio.read_edf
        return parse(bytes(content), header_encoding="latin-1")

    def blocks(self, chosen: list[int]) -> Iterator[Array]:
        step = max(16 * BLOCK // self.record_bytes, 1)
        for start in range(0, self.records, step):
            signals = self.load(start, step).signals
            # edfio warns of a signal with no calibration and returns its counts, which will do.
            with warnings.catch_warnings(action="ignore"):
                block = np.column_stack([signals[index].data for index in chosen])
            yield block


def _open(path: Path, warn: Warner) -> _Records:
    with path.open("rb") as file:
        header = file.read(_FIXED)
        if header[_VARIANT] in (b"EDF+D", b"BDF+D"):
            raise StreamEcgError("discontinuous EDF+ (EDF+D) is not read; convert it to EDF+C")
        claimed, signals = int(header[_RECORDS]), int(header[_SIGNALS])
        header += file.read(_FIXED * max(signals, 0))
    start = _FIXED + _BYTES_BEFORE_COUNTS * signals
    counts = [int(header[start + 8 * k : start + 8 * k + 8]) for k in range(signals)]
    record_bytes = sum(counts) * (3 if header.startswith(_BDF) else 2)
    if not (
        min(counts) > 0
        and record_bytes <= _MAX_RECORD_BYTES
        and 0 < float(header[_DURATION]) * max(claimed, 1) <= MAX_SECONDS
    ):
        raise StreamEcgError("its EDF header claims impossible sizes")
    present = (path.stat().st_size - len(header)) // record_bytes
    if present <= 0:
        raise StreamEcgError("it ends before its first data record does")
    if present < claimed:
        warn(f"cut short, with {present} of its {claimed} data records")
    return _Records(path, header, record_bytes, min(present, claimed) if claimed > 0 else present)


def _start(edf: Any) -> float | None:
    # edfio warns if the header's two dates differ, and raises if the date was removed.
    with (
        warnings.catch_warnings(action="ignore"),
        suppress(ValueError, LookupError, ArithmeticError),
    ):
        if edf.startdate != _NO_DATE:
            return unix_time(datetime.combine(edf.startdate, edf.starttime))
    return None


def read(file: File) -> Contents:
    try:
        records = _open(file.path, file.warn)
        first = records.load(0, 1)
        channels = [
            Channel(signal.label, signal.physical_dimension, signal.sampling_frequency)
            for signal in first.signals
        ]
    except StreamEcgError:
        raise
    except (ValueError, IndexError, ArithmeticError) as error:
        raise StreamEcgError("its EDF header is damaged") from error
    name = "BDF" if records.header.startswith(_BDF) else "EDF"
    return Contents(name, channels, records.blocks, start=_start(first))
