"""Opens a SOURCE: a file of any supported format, a PhysioNet name, or `-`."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.files import physionet
from streamecg.files.leads import choose, find_ecg
from streamecg.files.readers import edf, ishne, movesense, npy, wfdb_record
from streamecg.files.readers.contents import Channel, Contents
from streamecg.files.readers.text import table
from streamecg.inputs import check_stream
from streamecg.utils.arrays import Array

STANDARD_INPUT = "-"
_READERS = (edf, ishne, npy, movesense)
_HEAD_BYTES = 4096
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    """The ECG leads of a source. `chosen` indexes `contents.channels`."""

    source: str
    name: str
    fs: float
    contents: Contents
    chosen: list[int]

    @property
    def leads(self) -> list[Channel]:
        return [self.contents.channels[index] for index in self.chosen]

    def blocks(self) -> Iterator[Array]:
        """Float arrays of (n, leads), in which NaN is a missing sample."""
        with _blamed_on(self.source):
            empty = True
            for block in self.contents.blocks(self.chosen):
                if len(block):
                    empty = False
                    yield block
            if empty:
                raise StreamEcgError("it has no samples")

    def read(self) -> Array:
        return np.concatenate(list(self.blocks()))


@contextmanager
def _blamed_on(source: str) -> Iterator[None]:
    shown = "standard input" if source == STANDARD_INPUT else source
    try:
        yield
    except StreamEcgError as error:
        raise StreamEcgError(f"{shown}: {error}") from error
    except OSError as error:
        raise StreamEcgError(f"{shown}: {error.strerror or error}") from error


def locate(source: str) -> Path:
    """The file that a source stands for: for a WFDB record, its header."""
    path = Path(source)
    if path.name and (header := wfdb_record.header_of(path)):
        return header
    if path.is_file():
        return path
    if path.exists():
        kind = "a folder; name the files in it" if path.is_dir() else "not a file; pipe it into -"
        raise StreamEcgError(f"{source}: it is {kind}")
    if physionet.is_physionet_name(source):
        stored = physionet.data_folder() / f"{source}.hea"
        # With a folder of that name here, this is a mistyped path and nothing to download.
        if stored.is_file() or not path.parent.is_dir():
            return physionet.fetch(source)
    raise StreamEcgError(f"{source}: no such file or WFDB record")


def annotation_path(source: str, annotator: str = "atr") -> Path:
    record = locate(source)
    return record.with_name(f"{record.stem}.{annotator}")


def annotated_rate(source: str) -> float:
    """The rate of a WFDB record, whose signal need not be there."""
    return float(wfdb_record.parse_header(locate(source)).fs)


def _read(path: Path) -> Contents:
    if path.suffix == ".hea":
        return wfdb_record.read(path)
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for reader in _READERS:
        if reader.recognises(head):
            contents: Contents = reader.read(path)
            return contents
    if table.recognises(head):
        return table.read(path)
    if path.with_suffix(".hea").is_file():  # one of the record's annotation files
        return wfdb_record.read(path.with_suffix(".hea"))
    if path.suffix in (".dat", ".mat"):
        raise StreamEcgError(f"its WFDB header {path.stem}.hea is missing")
    raise StreamEcgError("it is not an ECG in any format that streamecg reads")


def open_recording(source: str, leads: str | None = None, fs: float | None = None) -> Recording:
    """`leads` and `fs` are the command line's options, and override what the file says."""
    path = None if source == STANDARD_INPUT else locate(source)
    with _blamed_on(source):
        contents = _read(path) if path else table.read_standard_input()
        return choose_leads(source, path.stem if path else "stdin", contents, leads, fs)


def choose_leads(
    source: str, name: str, contents: Contents, leads: str | None, fs: float | None
) -> Recording:
    channels = contents.channels
    if not channels:
        raise StreamEcgError("it has no signal, only times, counters or constants")
    chosen = find_ecg(channels) if leads is None else choose(channels, leads)
    stated = channels[chosen[0]].fs
    if fs is not None and stated and not math.isclose(fs, stated, rel_tol=0.01):
        _log.warning("%s: --fs %g overrides the file's own %g Hz", source, fs, stated)
    rate = stated if fs is None else fs
    if rate is None:
        raise StreamEcgError(f"{contents.why_no_rate}; give the rate with --fs")
    check_stream(rate, len(chosen))
    return Recording(source, name, float(rate), contents, chosen)
