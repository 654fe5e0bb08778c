"""`streamecg classify`"""

import logging
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console, options
from streamecg.cli.printing import Tally, print_events
from streamecg.events import Event, final_beats, to_record

if TYPE_CHECKING:
    from streamecg.files.sources import Recording

_log = logging.getLogger(__name__)


def _label(recording: "Recording", model: str) -> Iterator[list[Event]]:
    from streamecg.monitor import Monitor

    monitor = Monitor(recording.fs, len(recording.leads), model)
    for block in recording.blocks():
        yield monitor.push(block)
    yield monitor.flush()


def _events(
    recording: "Recording", model: str, tally: Tally, jsonl: bool | None
) -> Iterator[Event]:
    """Counts the events as they pass, and prints them unless `jsonl` is None."""
    for events in _label(recording, model):
        records = [to_record(event, recording.name, recording.fs) for event in events]
        for record in records:
            tally.add(record)
        if jsonl is not None:
            print_events(records, jsonl)
        yield from events


def classify(
    sources: options.Sources,
    jsonl: options.JsonLines = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write NAME.csv and WFDB annotations NAME.secg here."),
    ] = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
) -> None:
    """Label the beats of recordings, in one process."""
    from streamecg.files.batch import SourceBatch
    from streamecg.files.outputs import OutputFolder, write_beats
    from streamecg.models import load_model

    load_model(model)  # a bad model is one error, not one for each source
    folder = OutputFolder(out, sources) if out else None
    batch = SourceBatch(sources, leads, fs)
    for recording in batch:
        console.announce_compiling()
        with batch.surviving():
            tally = Tally()
            events = _events(recording, model, tally, None if folder and not jsonl else jsonl)
            where = ""
            if folder:
                stem = folder.claim(recording.name)
                write_beats(stem, final_beats(events), recording.fs)
                where = f"; wrote {stem}.csv and .secg"
            else:
                deque(events, maxlen=0)
            _log.info("%s%s", tally.summary(recording.name), where)
            tally.warn_if_implausible(recording.name)
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)
