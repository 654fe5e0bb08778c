"""`streamecg export`"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli.console import printable
from streamecg.cli.event_text import clock
from streamecg.errors import StreamEcgError
from streamecg.io.writers import OutputFolder
from streamecg.service.store.export import export_stream
from streamecg.service.store.reader import open_for_reading


def export(
    store: Annotated[Path, typer.Argument(help="A store made by `serve` or `run --store`.")],
    streams: Annotated[
        list[str] | None, typer.Argument(metavar="[STREAM]...", help="[default: all]")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Without it the streams are listed."),
    ] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Write the samples as CSV, not WFDB.")
    ] = False,
) -> None:
    with open_for_reading(store) as reader:
        rows = [row for row in reader.streams() if not streams or row.request.stream in streams]
        if absent := set(streams or ()) - {row.request.stream for row in rows}:
            raise StreamEcgError(f"{store}: it has no stream {min(absent)!r}")
        folder = OutputFolder(out, [str(store)]) if out else None
        for row in rows:
            request, (first, end) = row.request, reader.span(row.id)
            opened = datetime.fromtimestamp(row.opened).astimezone().isoformat(" ", "seconds")
            line = f"{request.stream}  {opened}  {row.state}  {request.fs:g} Hz x {request.leads}"
            line += f"  {clock((end - first) / request.fs)} kept  {row.summary.beats} beats"
            if folder and first < end:
                line += f"  -> {export_stream(reader, row, folder, as_csv)}"
            print(printable(line))
