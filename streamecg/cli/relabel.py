"""`streamecg relabel`"""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import console, options
from streamecg.cli.compiling import compile_kernels
from streamecg.cli.options import argument, option
from streamecg.errors import StreamEcgError
from streamecg.models import load_model
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.in_process import Engine
from streamecg.service.relabel.recording import relabel_recording
from streamecg.service.store.analyzed import chosen_rows
from streamecg.service.store.reader import open_for_reading
from streamecg.service.store.rows import StreamRow
from streamecg.service.store.writer import Store


def _outcome(store: Store, row: StreamRow, engine: Engine, again: bool) -> str:
    first, end = store.span(row.id)
    if row.model_name == engine.config.model.name and not again:
        return "already labelled by this model"
    if first == end:
        return "no samples are kept"
    engine.config.model.check_leads(row.request.leads)
    return "{} beats; {} changed, {} added, {} removed".format(
        *relabel_recording(store, row, engine)
    )


def relabel(
    path: Annotated[Path, argument("STORE", "The store. Stop its server first.")],
    model: options.ModelName = "default",
    stream: Annotated[str | None, option("--stream NAME", "Only this stream.")] = None,
    again: Annotated[
        bool, option("--again", "Also the recordings that this model has labelled.")
    ] = False,
    alarms: options.Alarms = None,
) -> None:
    config = PipelineConfig(load_model(model), options.parse_alarms(alarms))
    with open_for_reading(path) as reader:  # a writer would make a missing store
        numbers = [row.id for row in (chosen_rows(reader, stream) if stream else reader.streams())]
    compile_kernels()
    with closing(Store(path, None)) as store:
        engine, has_failed = Engine(config), False
        for unfinished in store.unfinished():
            store.update(unfinished)
        store.commit()
        for row in filter(None, map(store.stream, numbers)):
            title = f"{console.printable(row.request.stream)}, recording {row.id}"
            try:
                row.server_limits = options.parse_alarms(alarms, row.server_limits)
                print(f"{title}: {_outcome(store, row, engine, again)}", flush=True)
            except (StreamEcgError, sqlite3.Error) as error:
                console.report(f"{title}: left as it was: {error}")
                store.rollback()
                engine, has_failed = Engine(config), True
    if has_failed:
        raise typer.Exit(console.BAD_INPUT)
