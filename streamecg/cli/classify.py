"""`streamecg classify`"""

import logging
import sys
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Annotated

import typer

from streamecg.cli import console, options
from streamecg.cli.classify_job import Job, Settings
from streamecg.cli.cohort_table import CohortTable
from streamecg.cli.compiling import compile_kernels
from streamecg.cli.options import option
from streamecg.datasets.sources import SourceBatch
from streamecg.errors import StreamEcgError
from streamecg.io.recording import Recording
from streamecg.io.writers import OutputFolder
from streamecg.models import load_model
from streamecg.stages.waves.settings import DEFAULT_QTC, check_qtc
from streamecg.utils.parallel import parallel_map

_log = logging.getLogger(__name__)


def _finish(table: CohortTable, batch: SourceBatch) -> None:
    for source, cause in batch.causes.items():
        table.add_failure(source, cause.removeprefix(f"{source}: "))
    table.save()
    rows, doubtful = table.counts
    if rows > 1:
        _log.info("%s sums up %d recordings, and says to check %d", table.path, rows, doubtful)


def classify(
    sources: options.Sources,
    jsonl: options.JsonLines = False,
    out: Annotated[
        Path | None, option("--out DIR", "Write each source's files, and summary.csv, here.")
    ] = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    alarms: options.Alarms = None,
    waves: options.Waves = False,
    hrv: options.Hrv = False,
    hrv_window: options.HrvWindow = None,
    qtc: options.Qtc = DEFAULT_QTC,
    fhir: Annotated[bool, option("--fhir", "Also write each result as a FHIR R4 Bundle.")] = False,
    fine_symbols: options.FineSymbols = False,
) -> None:
    check_qtc(qtc)
    limits = options.parse_alarms(alarms)
    if fhir and not out:
        raise StreamEcgError("--fhir needs --out, the folder to write to")
    window = options.parse_hrv(hrv, hrv_window)
    settings = Settings(
        model, load_model(model), limits, qtc, waves, jsonl, fhir, window, fine_symbols
    )
    table = CohortTable(out) if out else None
    folder = OutputFolder(out, sources, [table.path.stem]) if out and table else None
    batch = SourceBatch(sources, leads, fs)
    # In parallel, events are printed only when a recording ends, and standard input may never end.
    in_turn = len(sources) == 1 or "-" in sources

    def job(recording: Recording) -> Job:
        compile_kernels()
        text: IO[str] | None = None
        if jsonl or not folder:
            text = sys.stdout if in_turn else TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
        stem = folder.claim(recording.name) if folder else None
        earlier = table.fingerprint(stem.name) if table and stem else None
        return Job(recording, settings, text, stem, earlier)

    jobs, has_results = map(job, batch), False
    try:
        for done in map(Job.run, jobs) if in_turn else parallel_map(Job.run, jobs):
            with batch.reporting_errors(done.recording.source):
                done.report()
                if table and done.stem:
                    table.add(done.stem.name, done.recording.source, done.row)
                    has_results = True
    finally:
        settings.interrupted.set()
        if table and (has_results or table.path.exists()):
            _finish(table, batch)
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)
