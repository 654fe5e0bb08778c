"""WFDB headers, as header(5) defines them.

The wfdb package misreads a rate such as `3.6e2` and a unit such as `µV`, and refuses the date
`0/0/0`, which stands for "unknown".
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import starmap
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.io.contents import MAX_SECONDS
from streamecg.io.decoding import detect_encoding

#: This stands in place of a name for a segment that is a gap, or a signal that has no file.
NO_FILE = "~"
#: A header has no field for a time zone, so our own records say it in a comment.
UTC_COMMENT = "time zone: UTC"
_DEFAULT_FS, _DEFAULT_GAIN, _DEFAULT_UNIT = 250.0, 200.0, "mV"
_MAX_BYTES, _MAX_SAMPLES_PER_FRAME = 2**24, 4096
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(?:\(([-+]?\d+)\))?(?:/(.*))?")
_INTEGER = re.compile(r"[-+]?\d{1,18}")
_RATE = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(?:[/(].*)?")
_SEGMENT = re.compile(r"(\S+)\s+([-+]?\d{1,18})(?:\s.*)?")


class Signal(NamedTuple):
    file: str
    format: str
    samples_per_frame: int
    skew: int
    byte_offset: int
    gain: float
    baseline: int
    unit: str
    initial_value: int
    name: str


class Segment(NamedTuple):
    name: str
    frames: int


class Header(NamedTuple):
    """A header has either `signals` or `segments`. `frames` is 0 if the header does not give it."""

    path: Path
    fs: float
    frames: int
    start: datetime | None
    signals: list[Signal]
    segments: list[Segment]
    comments: list[str]


class _HeaderError(Exception):
    """A fault in a header. The message quotes nothing, as a header may hold a patient's name."""


def _field(text: str, pattern: re.Pattern[str], what: str) -> re.Match[str]:
    if not (found := pattern.fullmatch(text)):
        hint = "; use a decimal point" if re.match(r"\d+,\d", text) else ""
        raise _HeaderError(f"{what} is missing or not a number{hint}")
    return found


def _signal(number: int, line: str) -> Signal:
    file, *rest = line.split()
    layout = rest.pop(0) if rest else ""
    form = _field(
        layout, _FORMAT, f"the format of signal {number}, after a file name with no spaces,"
    )
    has_gain = rest and re.match(r"[-+.]?\d", rest[0])
    scale = _field(rest[0], _GAIN, f"the gain of signal {number}") if has_gain else None
    gain, baseline, unit = scale.groups() if scale else (None, None, None)
    rest, integers = rest[bool(scale) :], list[int]()
    # Resolution, ADC zero, initial value, checksum and block size. The last ones may be left out.
    while rest and len(integers) < 5 and _INTEGER.fullmatch(rest[0]):
        integers.append(int(rest.pop(0)))
    zero = integers[1] if len(integers) > 1 else 0
    return Signal(
        file=PureWindowsPath(file).name,
        format=form[1],
        samples_per_frame=int(form[2] or 0) or 1,
        skew=int(form[3] or 0),
        byte_offset=int(form[4] or 0),
        gain=float(gain or 0) or _DEFAULT_GAIN,
        baseline=zero if baseline is None else int(float(baseline)),
        unit=unit or _DEFAULT_UNIT,
        initial_value=integers[2] if len(integers) > 2 else zero,
        name=" ".join(rest),
    )


def _start(time: str, date: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        parts = enumerate(reversed(time.split(":")))
        since_midnight = timedelta(seconds=sum(float(part) * 60**place for place, part in parts))
        return datetime.strptime(date, "%d/%m/%Y") + since_midnight
    return None


def _segments(count: int, described: list[str], frames: int) -> list[Segment]:
    segments = []
    for number, line in enumerate(described[:count], 1):
        name, length = _field(line, _SEGMENT, f"the length of segment {number}").groups()
        segments.append(Segment(PureWindowsPath(name).name, int(length)))
    # Too high a count is forgiven if the listed segments make up the whole length.
    if len(segments) < count and not 0 < frames == sum(segment.frames for segment in segments):
        raise _HeaderError(f"it states {count} segments and lists {len(segments)}")
    return segments


def _signals(count: int, described: list[str]) -> list[Signal]:
    """A header that only dates a record's annotations has no line for any signal."""
    signals = list(starmap(_signal, enumerate(described[:count], 1)))
    # An uncounted signal in the same file would shift the samples of all the others.
    files = {line.split()[0] for line in described[:count]}
    present = len(signals) + sum(line.split()[0] in files for line in described[count:])
    if described and present != count:
        raise _HeaderError(
            f"it does not describe its signals: it states {count} and lists {present}"
        )
    return signals


def _parse(path: Path, lines: list[str]) -> Header:
    comments = [line.strip(" \t#") for line in lines if line.startswith("#")]
    record, *described = [line for line in lines if line and not line.startswith("#")] or [""]
    name, count, fs, frames, time, date = [*record.split(), *[""] * 6][:6]
    _field(count, _INTEGER, "the number of signals, after a record name with no spaces,")
    rate = float(_field(fs, _RATE, "the sampling rate")[1]) if fs else _DEFAULT_FS
    length = int(_field(frames or "0", _INTEGER, "the number of samples")[0])
    # A slash may also follow a folder, as in `mitdb/100`. The lines then name signal files.
    parts = re.fullmatch(r".*/(\d{1,18})", name)
    if any(re.match(r"\S+\.(dat|mat)\s|\S+\s+\S+\s+[^#]", line) for line in described[:1]):
        parts = None
    start = _start(time, date)
    return Header(
        path,
        rate,
        length,
        start.replace(tzinfo=UTC) if start and UTC_COMMENT in comments else start,
        [] if parts else _signals(int(count), described),
        _segments(int(parts[1]), described, length) if parts else [],
        comments,
    )


def parse_header(path: Path) -> Header:
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES)
    text = content.decode(detect_encoding(content), "replace").replace("\0", " ")
    try:
        header = _parse(path, [line.strip("\x1a").strip() for line in text.splitlines()])
    except (_HeaderError, ValueError, OverflowError) as error:
        cause = error if isinstance(error, _HeaderError) else "a number in it is malformed"
        raise StreamEcgError(f"{path.name} is not a valid WFDB header: {cause}") from None
    lengths = [header.frames, *(segment.frames for segment in header.segments)]
    longest = max(header.frames, sum(lengths[1:]))
    if not (0 < header.fs < 1e9 and min(lengths) >= 0 and longest <= MAX_SECONDS * header.fs):
        raise StreamEcgError(f"{path.name} claims an impossible rate or length")
    if any(signal.samples_per_frame > _MAX_SAMPLES_PER_FRAME for signal in header.signals):
        raise StreamEcgError(f"{path.name} claims an impossible number of samples per frame")
    return header


def header_of(path: Path) -> Path | None:
    """Find the header of the record that `path` names, or that has `path` among its files."""
    if path.suffix == ".hea":
        return path if path.is_file() else None
    if not path.is_file():
        header = path.with_name(f"{path.name}.hea")
        return header if header.is_file() else None
    # A signal file may have another stem than its header: `mixedsignals_e.dat`.
    stems = [path.stem, *(path.stem[: part.start()] for part in re.finditer("[_-]", path.stem))]
    for header in (path.with_name(f"{stem}.hea") for stem in stems):
        words = re.split(rb"[\s/\\]+", header.read_bytes()) if header.is_file() else []
        if path.name.encode(errors="replace") in words:
            return header
    return None
