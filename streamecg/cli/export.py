"""`streamecg export`"""

from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Annotated

from streamecg.analysis.fhir.bundle import write_bundle
from streamecg.analysis.time_range import ALL_TIME
from streamecg.cli import analyzed_source, options
from streamecg.cli.console import printable
from streamecg.cli.event_text import time_of_day
from streamecg.cli.options import argument, option
from streamecg.errors import StreamEcgError
from streamecg.io.writers import FHIR_SUFFIX, OutputFolder
from streamecg.service.store.analyzed import read_rows
from streamecg.service.store.export import export_stream
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import StreamRow
from streamecg.utils.dates import precise_elapsed


def _chosen(
    reader: StoreReader, store: Path, streams: list[str], recordings: list[int]
) -> list[StreamRow]:
    streams = list(map(reader.known_name, streams))
    rows = [row for row in reader.streams() if not streams or row.request.stream in streams]
    if absent := set(streams) - {row.request.stream for row in rows}:
        raise StreamEcgError(f"{store}: it has no stream {min(absent)!r}")
    rows = [row for row in rows if not recordings or row.id in recordings]
    if unknown := set(recordings) - {row.id for row in rows}:
        whose = " of those streams" if streams else ""
        raise StreamEcgError(f"{store}: it has no recording {min(unknown)}{whose}")
    return rows


def _line(reader: StoreReader, row: StreamRow) -> str:
    request, (first, end) = row.request, reader.span(row.id)
    opened = datetime.fromtimestamp(row.opened).astimezone().isoformat(" ", "seconds")
    beats = sum(row.counts_with(reader.late.counts(row.id)).values())
    line = f"{request.stream}  {opened}  {row.state}  {request.fs:g} Hz x {request.leads}"
    line += f"  {precise_elapsed((end - first) / request.fs)} kept  {beats} beats"
    line += f"  recording {row.id}"
    if request.start is not None:
        line += f"  from {time_of_day(request.start, request.start_is_local)}"
    return printable(line)


def export(
    store: Annotated[Path, argument("STORE", "A store made by `serve` or `run --store`.")],
    streams: Annotated[
        list[str] | None, argument("[STREAM]...", "The streams to export. By default, all.")
    ] = None,
    out: Annotated[
        Path | None, option("--out DIR", "Write here. Without it, only list them.")
    ] = None,
    as_csv: Annotated[bool, option("--csv", "Write the samples as CSV instead of WFDB.")] = False,
    recordings: Annotated[
        list[int] | None,
        option(
            "--recording N", "Only the recording with this number. Repeatable.", min=1, max=2**53
        ),
    ] = None,
    start: analyzed_source.From = None,
    end: analyzed_source.To = None,
    fhir: Annotated[bool, option("--fhir", "Also write each stream as a FHIR R4 Bundle.")] = False,
    fine_symbols: options.FineSymbols = False,
) -> None:
    times = analyzed_source.parse_range(start, end) or ALL_TIME
    if not out and (fhir or times != ALL_TIME):
        raise StreamEcgError("--fhir, --from and --to need --out, the folder to write to")
    with open_for_reading(store) as reader:
        rows = _chosen(reader, store, streams or [], recordings or [])
        folder = OutputFolder(out, [str(store)]) if out else None
        by_name, stems = defaultdict[str, list[StreamRow]](list), dict[str, Path]()
        for row in rows:
            own = by_name[row.request.stream]
            own.append(row)
            own_times = times.counted_from(own[0].began)
            stem = folder and export_stream(reader, row, folder, as_csv, own_times, fine_symbols)
            if stem:
                stems.setdefault(row.request.stream, stem)
                print(f"{_line(reader, row)}  -> {printable(str(stem))}")
            elif times == ALL_TIME:
                print(_line(reader, row))
        if times != ALL_TIME and not stems:
            raise StreamEcgError(f"{store}: no samples lie between --from and --to")
        for name, stem in stems.items() if fhir else ():
            own = by_name[name]
            whole = read_rows(reader, store, own, times.counted_from(own[0].began), embedding=True)
            write_bundle(whole, path := stem.with_suffix(FHIR_SUFFIX))
            print(printable(f"{name}  -> {path}"))
