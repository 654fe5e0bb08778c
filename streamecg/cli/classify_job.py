"""Labels one of the sources of `classify`, and writes its files."""

import hashlib
import logging
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.analyze import as_analyzed, spilling
from streamecg.analysis.cohort import cohort_row
from streamecg.analysis.fhir.bundle import write_bundle
from streamecg.analysis.report.findings import Findings
from streamecg.analysis.report.summary import summary
from streamecg.analysis.summary import StreamSummary
from streamecg.analysis.timeline import Timeline
from streamecg.analysis.waves import Delineation
from streamecg.cli.event_text import print_events, summarise
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import add_utc, to_dict
from streamecg.events import RELABEL_WINDOW, BlockedP, Event, Waves, final_beats
from streamecg.io.episode_files import write_episodes
from streamecg.io.recording import Recording
from streamecg.io.wave_files import write_intervals, write_waves
from streamecg.io.writers import FHIR_SUFFIX, RESULT_SUFFIXES, steady_clock, write_beats
from streamecg.models import Model
from streamecg.models.estimator import Estimator
from streamecg.monitor import Monitor
from streamecg.numerics.jit import source_digest
from streamecg.utils.types import Array, JsonObject
from streamecg.utils.version import VERSION

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    model_source: str
    model: Model
    alarms: AlarmLimits
    qtc: str
    shows_waves: bool
    jsonl: bool
    fhir: bool
    hrv_window: float
    fine_symbols: bool
    interrupted: threading.Event = field(default_factory=threading.Event)


@dataclass
class Job:
    """Labels one recording. Events go to `text` and results to the files at `stem`, if given."""

    recording: Recording
    settings: Settings
    text: IO[str] | None
    stem: Path | None
    #: The fingerprint of an earlier run, whose files are kept if nothing has changed since.
    earlier_fingerprint: str | None = None
    #: The recording's row of the cohort's table. It stays empty if the recording is skipped.
    row: JsonObject = field(default_factory=dict)
    error: StreamEcgError | None = None

    def __post_init__(self) -> None:
        self._tally, self._length, self._samples = StreamSummary(), 0, hashlib.sha256()

    def run(self) -> "Job":
        try:
            if not self.stem:
                for events in self._label(self.recording.blocks()):
                    self._show(events)
            elif not self._is_done(self.stem):
                with TemporaryFile() if self.settings.fhir else nullcontext() as spill:
                    self._write(self.stem, spill)
        except StreamEcgError as error:
            self.error = error
        return self

    def report(self) -> None:
        if self.text and self.text is not sys.stdout:
            with self.text:
                self.text.seek(0)
                shutil.copyfileobj(self.text, sys.stdout)
        if self.error:
            raise self.error
        if self.stem and not self.row:
            _log.info("%s: skipped, as %s.csv is up to date", self.recording.name, self.stem)
            return
        *others, last = self._suffixes
        where = f"; wrote {self.stem}{', '.join(others)} and {last}" if self.stem else ""
        summarise(self.recording.name, self._tally, where)

    @property
    def _suffixes(self) -> list[str]:
        return [*RESULT_SUFFIXES, *[FHIR_SUFFIX] * self.settings.fhir]

    def _counted_and_hashed(self, blocks: Iterator[Array]) -> Iterator[Array]:
        self._length, self._samples = 0, hashlib.sha256()
        for block in blocks:
            if self.settings.interrupted.is_set():
                raise KeyboardInterrupt
            self._length += len(block)
            if self.stem:  # only written results get a fingerprint
                self._samples.update(np.ascontiguousarray(block).data)
            yield block

    def _fingerprint(self, stem: Path) -> str:
        """Hash the samples read so far, the settings, the code and the written files."""
        own, settings, digest = self.recording, self.settings, self._samples.copy()
        source = own.name, own.fs, own.leads, own.start, own.start_is_local
        makers = VERSION, source_digest(), settings.model.name, settings.alarms, settings.qtc
        digest.update(repr((source, makers, settings.fine_symbols)).encode(errors="replace"))
        for suffix in self._suffixes:
            with stem.with_suffix(suffix).open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return f"sha256:{digest.hexdigest()[:16]}"

    def _is_done(self, stem: Path) -> bool:
        """Tell whether the files of an earlier run are what this run would write."""
        if self.text or self.recording.contents.is_live or not self.earlier_fingerprint:
            return False
        if isinstance(self.settings.model.labeller, Estimator):  # a user's code may have changed
            return False
        if not all(stem.with_suffix(suffix).is_file() for suffix in self._suffixes):
            return False
        for _ in self._counted_and_hashed(self.recording.blocks()):
            pass
        return self._fingerprint(stem) == self.earlier_fingerprint

    def _label(self, blocks: Iterator[Array]) -> Iterator[list[Event]]:
        settings, leads = self.settings, self.recording.leads
        monitor = Monitor(
            self.recording.fs,
            len(leads),
            settings.model_source,
            alarms=settings.alarms,
            unit=self.recording.unit,
            waves=settings.shows_waves or bool(self.stem),
            qtc=settings.qtc,
            hrv=settings.hrv_window,
        )
        yield from map(monitor.push, self._counted_and_hashed(blocks))
        yield monitor.flush()

    def _show(self, events: list[Event]) -> None:
        name, fs, start = self.recording.name, self.recording.fs, self.recording.start
        if not self.settings.shows_waves:
            events = [event for event in events if not isinstance(event, Waves | BlockedP)]
        as_dicts = [add_utc(to_dict(event, name, fs), start) for event in events]
        for event_dict in as_dicts:
            self._tally.add(event_dict)
        if self.text:
            print_events(as_dicts, self.settings.jsonl, self.text)

    def _write(self, stem: Path, spill: IO[bytes] | None) -> None:
        """Write the files. Samples and embeddings take much room, so only FHIR keeps them."""
        own, settings, fs = self.recording, self.settings, self.recording.fs
        timeline, waves, utc = Timeline(fs), Delineation(fs), steady_clock(own.start, fs)

        def gathered() -> Iterator[Event]:
            for events in self._label(spilling(own, spill) if spill else own.blocks()):
                self._show(events)
                waves.extend(events)
                known = max(len(timeline) - RELABEL_WINDOW, 0)
                timeline.extend(events)
                if not spill:
                    timeline.embedding[known:] = [None] * (len(timeline) - known)
                yield from events

        write_beats(stem, final_beats(gathered()), fs, utc, settings.fine_symbols)
        write_episodes(stem, timeline.episodes, fs, self._length, utc)
        write_intervals(stem, waves.intervals, fs, utc)
        write_waves(stem, waves.as_wave_marks(), fs)
        analyzed = as_analyzed(
            own, timeline, self._length, spill, settings.model, settings.qtc, settings.alarms
        )
        if spill:
            write_bundle(analyzed, stem.with_suffix(FHIR_SUFFIX))
        self.row = cohort_row(summary(Findings(analyzed)))
        self.row["fingerprint"] = self._fingerprint(stem)
