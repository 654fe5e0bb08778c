"""Opens a file of any supported format, or standard input, as a recording."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.inputs import check_stream
from streamecg.io.contents import Channel, Contents
from streamecg.io.file import File, Warner
from streamecg.io.leads import choose, find_ecg
from streamecg.io.recognition import read_contents
from streamecg.io.tables import text
from streamecg.utils.types import Array

STANDARD_INPUT = "-"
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

    @property
    def start(self) -> float | None:
        """The Unix time of the first sample, if the source has it."""
        return self.contents.start

    def blocks(self) -> Iterator[Array]:
        """Float arrays of (n, leads), in which NaN is a missing sample."""
        with _naming_source(self.source):
            empty = True
            for block in self.contents.blocks(self.chosen):
                if len(block):
                    empty = False
                    yield block
            if empty:
                raise StreamEcgError("it has no samples")

    def read(self) -> Array:
        return np.concatenate(list(self.blocks()))


def _shown(source: str) -> str:
    return "standard input" if source == STANDARD_INPUT else source


@contextmanager
def _naming_source(source: str) -> Iterator[None]:
    shown = _shown(source)
    try:
        yield
    except StreamEcgError as error:
        raise StreamEcgError(f"{shown}: {error}") from error
    except OSError as error:
        raise StreamEcgError(f"{shown}: {error.strerror or error}") from error


def with_leads(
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


def read_recording(
    source: str, path: Path | None, leads: str | None, fs: float | None
) -> Recording:
    """Open the file at `path`, or with None, standard input. Errors begin with `source`."""
    with _naming_source(source):
        warn = Warner(_shown(source))
        contents = read_contents(File(path, path, warn)) if path else text.read_standard_input(warn)
        return with_leads(source, path.stem if path else "stdin", contents, leads, fs)
