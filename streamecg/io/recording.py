"""Opens a file of any supported format, or standard input, as a recording."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.inputs import check_stream, default_lead_name
from streamecg.io import archives
from streamecg.io.contents import Channel, Contents, unix_time
from streamecg.io.fast_heart import warning_of_fast_heart
from streamecg.io.file import File, Warner
from streamecg.io.lead_choice import Choice, LeadChooser
from streamecg.io.leads import choose, describe
from streamecg.io.lsl import inlet
from streamecg.io.recognition import read_contents, recording_suffixes
from streamecg.io.tables import text
from streamecg.utils.types import Array

STANDARD_INPUT = "-"
#: If names do not tell which channels of a live source are ECG, this much of it is examined first.
_LIVE_EXCERPT_SECONDS = 10
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    """The ECG leads of a source. `chosen` indexes `contents.channels`."""

    source: str
    name: str
    fs: float
    contents: Contents
    chosen: list[int]
    why_chosen: str
    warn: Warner

    @property
    def leads(self) -> list[Channel]:
        return [self.contents.channels[index] for index in self.chosen]

    @property
    def lead_names(self) -> list[str]:
        return [lead.name or default_lead_name(index) for index, lead in enumerate(self.leads)]

    @property
    def stated_fs(self) -> float | None:
        """The rate that the source itself gives, which `fs` may override."""
        return self.leads[0].fs

    @property
    def start(self) -> float | None:
        """The Unix time of the first sample, if the source has it."""
        return unix_time(self.contents.start)

    @property
    def start_is_local(self) -> bool:
        """Whether `start` is the reading of a clock in an unknown zone, counted as if in UTC."""
        return self.start is not None and getattr(self.contents.start, "tzinfo", None) is None

    def blocks(self) -> Iterator[Array]:
        """Float arrays of (n, leads), in which NaN is a missing sample."""
        with _naming_source(self.source):
            empty = True
            blocks = self.contents.blocks(self.chosen)
            for block in warning_of_fast_heart(blocks, self.fs, self.warn):
                if len(block):
                    empty = False
                    yield block
            if empty:
                raise StreamEcgError("it has no samples")

    @property
    def unit(self) -> str | None:
        """The unit that all the leads state, or None if they differ or state none."""
        units = {lead.unit for lead in self.leads}
        return (units.pop() or None) if len(units) == 1 else None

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
    except MemoryError:
        advice = "split it, or save it as EDF, which is read in parts"
        raise StreamEcgError(f"{shown}: there is not enough memory to read it; {advice}") from None


def _hold_start(contents: Contents, samples: float) -> tuple[Contents, Contents]:
    """Return a live source's first `samples`, which can be read repeatedly, and all of it."""
    source, held = contents.blocks(list(range(len(contents.channels)))), []
    while samples > 0 and (block := next(source, None)) is not None:
        held.append(block)
        samples -= len(block)
    return (
        replace(contents, blocks=lambda chosen: (part[:, chosen] for part in held)),
        replace(contents, blocks=lambda chosen: (part[:, chosen] for part in chain(held, source))),
    )


def _find_leads(contents: Contents, fs: float | None, warn: Warner) -> tuple[Contents, Choice]:
    chooser = LeadChooser(contents, fs, warn)
    if chooser.by_name:
        _rate(contents, chooser.by_name, fs)  # nothing can be examined without a good rate
    if contents.is_live and chooser.is_in_doubt:
        if len(contents.channels) == 1 and chooser.by_name:
            return contents, Choice([0], "it is the only channel")
        samples = _LIVE_EXCERPT_SECONDS * _rate(contents, [0], fs)
        chooser.contents, contents = _hold_start(contents, samples)
    return contents, chooser.choose()


def _rate(contents: Contents, chosen: list[int], fs: float | None) -> float:
    rate = contents.channels[chosen[0]].fs if fs is None else fs
    if rate is None:
        raise StreamEcgError(f"{contents.why_no_rate}; give the rate with --fs")
    check_stream(rate, len(chosen))
    return float(rate)


def with_leads(
    source: str, name: str, contents: Contents, leads: str | None, fs: float | None
) -> Recording:
    channels, warn = contents.channels, Warner(_shown(source))
    if not channels:
        raise StreamEcgError("it has no signal, only times, counters or constants")
    if leads is None:
        contents, (chosen, reason) = _find_leads(contents, fs, warn)
    else:
        chosen, reason = choose(channels, leads), "given by --leads"
    if len(set(map(contents.device_of, chosen))) > 1:
        raise StreamEcgError("the channels in --leads are of different devices")
    if contents.devices:
        contents = replace(contents, start=contents.devices[chosen[0]].start)
    rate, stated = _rate(contents, chosen, fs), channels[chosen[0]].fs
    if stated and not math.isclose(rate, stated, rel_tol=0.01):
        warn(f"--fs {rate:g} overrides the file's own {stated:g} Hz")
    if leads is None and len(chosen) < len(channels):
        _log.info("%s: using channel %s (%s)", warn.source, describe(channels, chosen), reason)
    return Recording(source, name, rate, contents, chosen, reason, warn)


def _stem(path: Path) -> str:
    """`holter.csv.gz` is named as `holter.csv` is."""
    inner = Path(path.stem)
    is_packed = path.suffix.lower() in archives.SUFFIXES
    return inner.stem if is_packed and inner.suffix.lower() in recording_suffixes() else path.stem


def read_lsl_stream(source: str, leads: str | None, fs: float | None) -> Recording:
    name = source.removeprefix(inlet.PREFIX)
    with _naming_source(source):
        return with_leads(source, name, inlet.read_lsl(name, fs), leads, fs)


def read_recording(
    source: str, path: Path | None, leads: str | None, fs: float | None
) -> Recording:
    """Open the file at `path`, or with None, standard input. Errors begin with `source`."""
    with _naming_source(source):
        warn = Warner(_shown(source))
        contents = read_contents(File.at(path, warn)) if path else text.read_standard_input(warn)
        return with_leads(source, _stem(path) if path else "stdin", contents, leads, fs)
