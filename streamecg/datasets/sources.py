"""Opens sources: paths, PhysioNet names such as `mitdb/208`, or `-` for standard input."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from streamecg.datasets import physionet
from streamecg.errors import StreamEcgError
from streamecg.io.annotations import Annotations
from streamecg.io.beat_tables import read_beats, require_signal
from streamecg.io.lsl.inlet import PREFIX as LSL_PREFIX
from streamecg.io.recording import STANDARD_INPUT, Recording, read_lsl_stream, read_recording
from streamecg.io.wfdb_header import header_of, parse_header
from streamecg.io.writers import numbered_names
from streamecg.utils.names import look_of

_log = logging.getLogger(__name__)


class SourceBatch:
    """Iterates over the sources that open, each under a stream name of its own."""

    def __init__(
        self, sources: Sequence[str], leads: str | None, fs: float | None, name: str | None = None
    ) -> None:
        if list(sources).count(STANDARD_INPUT) > 1:
            raise StreamEcgError("standard input can be read only once")
        self._sources, self._leads, self._fs, self._name = sources, leads, fs, name
        self.failures = 0
        #: Why each source failed, if `reporting_errors` was given its name.
        self.causes: dict[str, str] = {}

    def __iter__(self) -> Iterator[Recording]:
        taken: set[str] = set()
        for source in self._sources:
            recording = None
            with self.reporting_errors(source):
                recording = self._open(source)
            if recording:
                # A stream's name is sent as UTF-8, and a file's name may not be valid UTF-8.
                plain = "".join(c if c.isprintable() else "_" for c in recording.name[:100])
                names = numbered_names(self._name or (plain if look_of(plain) else "_"))
                name = next(one for one in names if look_of(one) not in taken)
                taken.add(look_of(name))
                yield replace(recording, name=name)

    def _open(self, source: str) -> Recording:
        return open_recording(source, self._leads, self._fs)

    @contextmanager
    def reporting_errors(self, source: str | None = None) -> Iterator[None]:
        """Report bad input met in this block, and go on."""
        try:
            yield
        except StreamEcgError as error:
            _log.error("%s", error)
            self.failures += 1
            if source:
                self.causes[source] = str(error)


class ReplayBatch(SourceBatch):
    """A batch whose sources may also be LSL streams, which never end."""

    def _open(self, source: str) -> Recording:
        if source.startswith(LSL_PREFIX):
            return read_lsl_stream(source, self._leads, self._fs)
        return super()._open(source)


def is_live(source: str) -> bool:
    """Tell whether a source keeps its own time, and can be read only once."""
    return source == STANDARD_INPUT or source.startswith(LSL_PREFIX)


def locate(source: str) -> Path:
    """Return the file that a source stands for. For a WFDB record that is its header."""
    path = Path(source)
    if path.name and (header := header_of(path)):
        return header
    if path.is_file():
        return path
    if path.exists():
        kind = "a folder; name the files in it" if path.is_dir() else "not a file; pipe it into -"
        raise StreamEcgError(f"{source}: it is {kind}")
    if physionet.is_physionet_name(source):
        stored = physionet.data_folder() / f"{source}.hea"
        # If the source's folder exists here, the source is a mistyped path, and is not downloaded.
        if stored.is_file() or not path.parent.is_dir():
            return physionet.fetch(source)
    if source.startswith(LSL_PREFIX):
        raise StreamEcgError(f"{source}: only `run` and `replay` read LSL streams")
    raise StreamEcgError(f"{source}: no such file or WFDB record")


def annotation_path(source: str, annotator: str = "atr") -> Path:
    record = locate(source)
    return record.with_name(f"{record.stem}.{annotator}")


def annotated_rate(source: str) -> float:
    """The rate of a WFDB record, whose signal need not be there."""
    return parse_header(locate(source)).fs


def open_recording(source: str, leads: str | None = None, fs: float | None = None) -> Recording:
    """Open a source. `leads` and `fs` override what the file says."""
    if source == STANDARD_INPUT:
        return read_recording(source, None, leads, fs)
    path = locate(source)
    if leads is None:
        require_signal(path, by_values=False)
    try:
        return read_recording(source, path, leads, fs)
    except StreamEcgError:
        if leads is None and fs is None:
            require_signal(path, by_values=True)
        raise


def read_reference(source: str, annotator: str = "atr") -> Annotations:
    """Read the annotations that lie beside a record."""
    return read_beats(annotation_path(source, annotator))
