"""Opens several sources, so that one bad file does not stop the rest."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from streamecg.errors import StreamEcgError
from streamecg.files.outputs import variants
from streamecg.files.sources import STANDARD_INPUT, Recording, open_recording

_log = logging.getLogger(__name__)


class SourceBatch:
    """Iterates over the sources that open, each under a stream name of its own."""

    def __init__(self, sources: Sequence[str], leads: str | None, fs: float | None) -> None:
        if list(sources).count(STANDARD_INPUT) > 1:
            raise StreamEcgError("standard input can be read only once")
        self._sources, self._leads, self._fs = sources, leads, fs
        self.failures = 0

    def __iter__(self) -> Iterator[Recording]:
        taken: set[str] = set()
        for source in self._sources:
            recording = None
            with self.surviving():
                recording = open_recording(source, self._leads, self._fs)
            if recording:
                # A stream's name travels as UTF-8 in a message, and a file's name may not be that.
                plain = "".join(c if c.isprintable() else "_" for c in recording.name[:100])
                name = next(name for name in variants(plain) if name not in taken)
                taken.add(name)
                yield replace(recording, name=name)

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """Report bad input met in this block, and go on."""
        try:
            yield
        except StreamEcgError as error:
            _log.error("%s", error)
            self.failures += 1
