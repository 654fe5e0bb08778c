"""Makes a report or an export in a process of its own, which yields the cores to live streams."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec

from streamecg.analysis.fhir.bundle import write_bundle
from streamecg.analysis.report.clock import find_time_zone
from streamecg.analysis.report.page import write_report
from streamecg.errors import StreamEcgError
from streamecg.io.writers import OutputFolder
from streamecg.protocol.messages import RequestError
from streamecg.service.processes import command_of_child, end_with_supervisor
from streamecg.service.store.analyzed import chosen_rows, read_range
from streamecg.service.store.export import export_stream
from streamecg.service.store.reader import open_for_reading
from streamecg.service.web.api.queries import ExportQuery, ReportQuery

_FILE, _NICENESS = "download.zip", 10


class _Job(msgspec.Struct):
    store: str
    folder: str
    query: ReportQuery | ExportQuery


def _export(path: Path, query: ExportQuery, file: Path) -> bool:
    folder, as_csv = OutputFolder(files := file.with_suffix("")), query.format == "csv"
    with open_for_reading(path) as store:
        rows = chosen_rows(store, query.stream, query.recording)
        stems = [export_stream(store, row, folder, as_csv, query.times()) for row in rows]
    shutil.make_archive(str(files), "zip", files)
    return any(stems)


def _write(store: Path, query: ReportQuery | ExportQuery, file: Path) -> bool:
    """Write the report or the export, and return whether the range has any samples."""
    if isinstance(query, ExportQuery) and query.format != "fhir":
        return _export(store, query, file)
    zone = find_time_zone(query.time_zone) if isinstance(query, ReportQuery) else None
    recording = read_range(store, query.stream, query.recording, query.times(zone))
    if zone and recording.start_is_local:  # local times stay as they were written
        recording = read_range(store, query.stream, query.recording, query.times())
    if recording.first == recording.end:
        return False
    if isinstance(query, ReportQuery):
        write_report(recording, file, zone)
    else:
        write_bundle(recording, file)
    return True


def make_download(store: Path, query: ReportQuery | ExportQuery, folder: Path) -> Path:
    """Have a child write the file. The query goes by stdin, since a command line is public."""
    command, environment = command_of_child(__name__)
    done = subprocess.run(
        command,
        input=msgspec.json.encode(_Job(str(store), str(folder), query)),
        stdout=subprocess.PIPE,
        env=environment,
    )
    if done.returncode:
        raise StreamEcgError(f"the file could not be made (exit code {done.returncode})")
    if done.stdout:
        raise RequestError(*msgspec.json.decode(done.stdout, type=tuple[str, str]))
    return folder / _FILE


def _main() -> None:
    end_with_supervisor()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        job = msgspec.json.decode(sys.stdin.buffer.read(), type=_Job)
        if not _write(Path(job.store), job.query, Path(job.folder, _FILE)):
            raise RequestError("no_samples", "the stream has no samples in that range of time")
    except (StreamEcgError, OSError) as error:
        code = error.code if isinstance(error, RequestError) else "store_failed"
        sys.stdout.buffer.write(msgspec.json.encode([code, str(error)]))


if __name__ == "__main__":
    _main()
