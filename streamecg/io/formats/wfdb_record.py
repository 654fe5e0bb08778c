"""WFDB records, through the wfdb package."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io import lazy_wfdb as wfdb
from streamecg.io.contents import BLOCK, MAX_SECONDS, Channel, Contents, unix_time
from streamecg.io.file import File
from streamecg.utils.types import Array

SUFFIXES = (".hea",)
_RECORD_LINE = re.compile(rb"[-\w]+(/\d+)?[ \t]+\d+([ \t]|$)")
_MAX_SAMPLES_PER_FRAME = 4096
#: Bytes a sample. FLAC is compressed, so its size says nothing.
_SAMPLE_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_SAMPLE_BYTES |= {"310": 4 / 3, "311": 4 / 3}
#: Each call to wfdb parses the header again, so its blocks are larger than other readers'.
_BLOCK = 8 * BLOCK


def recognises(file: File) -> bool:
    """A header has no mark of its own, and the standard fixes its name."""
    return file.path.suffix == ".hea"


def header_of(path: Path) -> Path | None:
    """The header of the record that `path` is the name of, or one of the files of."""
    if path.suffix == ".hea":
        return path if path.is_file() else None
    if not path.is_file():
        header = path.with_name(f"{path.name}.hea")
        return header if header.is_file() else None
    # A signal file may have another stem than its header: `mixedsignals_e.dat`.
    stems = [path.stem, *(path.stem[: part.start()] for part in re.finditer("[_-]", path.stem))]
    for header in (path.with_name(f"{stem}.hea") for stem in stems):
        if header.is_file() and path.name.encode(errors="replace") in header.read_bytes().split():
            return header
    return None


def parse_header(header: Path) -> Any:
    lines = (line.strip() for line in header.read_bytes().splitlines())
    first = next((line for line in lines if line and not line.startswith(b"#")), b"")
    try:
        if not _RECORD_LINE.match(first.removeprefix(b"\xef\xbb\xbf")):
            raise ValueError
        record = wfdb.rdheader(str(header.absolute().with_suffix("")))
    except Exception as error:  # its message may quote the header, and so the patient's name
        raise StreamEcgError(f"{header.name} is not a valid WFDB header") from error
    if not record.fs > 0 or (record.sig_len or 0) > MAX_SECONDS * record.fs:
        raise StreamEcgError(f"{header.name} claims an impossible rate or length")
    return record


def _frames_on_disk(header: Path, record: Any) -> int | None:
    """How many frames the signal files hold, or None if they are compressed."""
    files = record.file_name or []
    if not files or len(files) != record.n_sig:
        raise StreamEcgError(f"{header.name} does not describe its signals")
    if not all(1 <= count <= _MAX_SAMPLES_PER_FRAME for count in record.samps_per_frame):
        raise StreamEcgError(f"{header.name} claims an impossible number of samples per frame")
    frames = []
    for name in sorted(set(files) - {"~"}):
        file = header.with_name(name)
        if not file.is_file():
            raise StreamEcgError(f"its signal file {name} is missing")
        first = files.index(name)
        if record.fmt[first] in _SAMPLE_BYTES:
            samples = sum(
                n for n, f in zip(record.samps_per_frame, files, strict=True) if f == name
            )
            size = file.stat().st_size - (record.byte_offset[first] or 0)
            frames.append(max(int(size / _SAMPLE_BYTES[record.fmt[first]] / samples + 1e-9), 0))
    return min(frames, default=None)


def _layout(header: Path, record: Any) -> Any:
    """The header that names a multi-segment record's signals: its first that is no gap."""
    segments = [header.with_name(f"{name}.hea") for name in record.seg_name if name != "~"]
    parsed = []
    for segment in segments:
        if not segment.is_file():
            raise StreamEcgError(f"its segment header {segment.name} is missing")
        parsed.append(parse_header(segment))
        if hasattr(parsed[-1], "seg_name"):
            raise StreamEcgError(f"its segment {segment.name} has segments of its own")
        _frames_on_disk(segment, parsed[-1])
    if not parsed:
        raise StreamEcgError("all of its segments are gaps")
    return parsed[0]


def read(file: File) -> Contents:
    header = file.path
    record = layout = parse_header(header)
    frames = record.sig_len
    if hasattr(record, "seg_name"):
        layout, frames = _layout(header, record), sum(record.seg_len)
    elif (present := _frames_on_disk(header, record)) is not None:
        if frames and present < frames:
            file.warn(f"cut short, with {present} of its {frames} frames")
        frames = min(frames or present, present)
    channels = [
        Channel(name or "", unit or "", record.fs * count)
        for name, unit, count in zip(
            layout.sig_name, layout.units, layout.samps_per_frame, strict=True
        )
    ]
    # wfdb can read only the whole of a record whose header has no length.
    step = max(_BLOCK // max(layout.samps_per_frame), 1) if record.sig_len else None
    blocks = partial(_blocks, header, frames, step)
    return Contents("WFDB", channels, blocks, start=unix_time(record.base_datetime))


def _blocks(header: Path, frames: int, step: int | None, chosen: list[int]) -> Iterator[Array]:
    name = str(header.absolute().with_suffix(""))
    spans = [(at, min(at + step, frames)) for at in range(0, frames, step)] if step else [(0, None)]
    for start, stop in spans:
        try:
            part = wfdb.rdrecord(name, start, stop, channels=chosen, smooth_frames=False)
            block = np.column_stack(part.e_p_signal)
        except Exception as error:  # wfdb raises whatever its decoders run into
            raise StreamEcgError(f"its signal cannot be read from frame {start}") from error
        yield block
