"""`read`, and turning whatever a caller has into a recording."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

from streamecg.datasets.sources import open_recording
from streamecg.errors import StreamEcgError
from streamecg.io import recording as files
from streamecg.library.in_memory import contents_of
from streamecg.utils.types import Array

#: Names or numbers of leads, or one of them.
Leads: TypeAlias = str | int | Sequence[str | int] | None


class Recording:
    """An ECG, as `read` returns it. Its file is read only when the samples are needed.

    `leads` has the leads' names, and `unit` is None unless they all state the same one. `start` is
    the first sample's time in Unix seconds, or None. If the file states no time zone,
    `start_is_local` is true, and `start` counts the time that was written as if it were in UTC.
    """

    def __init__(self, _opened: files.Recording) -> None:
        self._opened = _opened
        self.name, self.fs, self.start = _opened.name, _opened.fs, _opened.start
        self.start_is_local = _opened.start_is_local
        self.leads, self.unit = _opened.lead_names, _opened.unit

    @cached_property
    def samples(self) -> Array:
        """An array of (n, leads), in which NaN is a missing sample."""
        return self._opened.read()

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {', '.join(self.leads)} at {self.fs:g} Hz>"


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Reword errors to name Python arguments, such as `fs=`, in place of flags such as `--fs`."""
    try:
        yield
    except StreamEcgError as error:
        error.args = (re.sub(r"--(fs|leads|stream|recording)\b", r"\1=", str(error)),)
        raise


def lead_choice(leads: Leads) -> str | None:
    if leads is None or isinstance(leads, str):
        return leads
    return ",".join(map(str, leads)) if isinstance(leads, Sequence) else str(leads)


def read(
    source: str | os.PathLike[str], *, leads: Leads = None, fs: float | None = None
) -> Recording:
    """Open an ECG file of any format that streamecg reads, or a record such as "mitdb/208".

    By default it takes all the ECG leads. `fs` is for a file that does not state its rate.

        recording = streamecg.read("holter.edf")
        recording.samples.shape, recording.fs, recording.leads  # (450000, 2), 250.0, ["II", "V5"]
    """
    if not isinstance(source, str | os.PathLike):
        raise StreamEcgError(f"give a file's path, not {source!r:.40}")
    with naming_arguments():
        return Recording(open_recording(os.fspath(source), lead_choice(leads), fs))


def opened(source: Any, fs: float | None, leads: Leads) -> files.Recording:
    """Open a path, a `Recording`, or samples in memory."""
    if isinstance(source, str | os.PathLike):
        return read(source, leads=leads, fs=fs)._opened
    with naming_arguments():
        if not isinstance(source, Recording):
            return files.with_leads("samples", "ECG", contents_of(source), lead_choice(leads), fs)
        own = source._opened
        if leads is not None or fs not in (None, source.fs):
            raise StreamEcgError("give `leads` and `fs` to `read`, and not again with its result")
        if "samples" not in vars(source):
            return own
        # The caller may have changed `source.samples`, as by filtering, so the file is not read.
        contents = contents_of(source.samples)
        if len(contents.channels) != len(own.leads):
            raise StreamEcgError(f"its samples must have {len(own.leads)} leads, as they had")
        contents = replace(own.contents, channels=own.leads, blocks=contents.blocks)
        return replace(own, contents=contents, chosen=list(range(len(own.leads))))
