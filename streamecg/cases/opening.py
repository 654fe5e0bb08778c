"""Makes a `Case` of a recording or of a stored stream."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from streamecg.analysis.timeline import Timeline
from streamecg.cases.case import Case
from streamecg.datasets.sources import open_recording
from streamecg.errors import StreamEcgError
from streamecg.events import from_record
from streamecg.io.recording import Recording
from streamecg.monitor import Monitor
from streamecg.store.reader import StoreReader, open_for_reading
from streamecg.store.rows import StreamRow
from streamecg.store.schema import is_database
from streamecg.utils.arrays import Array
from streamecg.utils.parallel import read_ahead


class Request(NamedTuple):
    """What the command line says of a SOURCE. `stream` is for a store, and the rest for a file."""

    source: str
    stream: str | None = None
    leads: str | None = None
    fs: float | None = None
    model: str = "default"


def _read_spilled(file: IO[bytes], leads: int, end: int, start: int, stop: int) -> Array:
    frames = np.full((max(stop - start, 0), leads), np.nan)
    first, last = min(max(start, 0), end), min(max(stop, 0), end)
    if first < last:
        kept = np.memmap(file, np.float32, "r", 4 * leads * first, (last - first, leads))
        frames[first - start : last - start] = kept
    return frames


def _spilling(recording: Recording, spill: IO[bytes]) -> Iterator[Array]:
    """The samples go to a file of their own, since few formats can be read from the middle."""
    for block in recording.blocks():
        with np.errstate(over="ignore"):
            spill.write(np.ascontiguousarray(block, np.float32).data)
        yield block


def _of_recording(recording: Recording, model: str, spill: IO[bytes]) -> Case:
    leads = recording.leads
    monitor = Monitor(recording.fs, len(leads), model)
    timeline, end = Timeline(recording.fs), 0
    for block in read_ahead(_spilling(recording, spill)):
        timeline.extend(monitor.push(block))
        end += len(block)
    timeline.extend(monitor.flush())
    spill.flush()
    names = [lead.name or f"ECG {number}" for number, lead in enumerate(leads, 1)]
    unit = leads[0].unit if len({lead.unit for lead in leads}) == 1 else None
    return Case(
        recording.name,
        f"file-{end}",
        timeline,
        names,
        unit,
        0,
        end,
        partial(_read_spilled, spill, len(leads), end),
    )


def of_stream(store: StoreReader, row: StreamRow, timeline: Timeline) -> Case:
    """It can be read for as long as `store` is open."""
    names, request = row.lead_names, row.request
    return Case(
        request.stream,
        f"stream-{row.id}-{row.opened:.0f}",
        timeline,
        names,
        request.unit,
        *store.span(row.id),
        partial(store.frames, row),
    )


def _choose(store: StoreReader, request: Request) -> StreamRow:
    rows = {row.request.stream: row for row in store.latest_streams()}
    name = request.stream or (next(iter(rows)) if len(rows) == 1 else None)
    if name not in rows:
        known = ", ".join(map(repr, list(rows)[:10])) or "none"
        raise StreamEcgError(f"{request.source}: choose with --stream one of its streams: {known}")
    return rows[name]


def _of_store(request: Request) -> Case:
    """The store is opened for each read, since a reader that stays makes the hub's log grow."""
    if request.leads or request.fs:
        raise StreamEcgError("a stored stream has its events, so --leads and --fs do not apply")
    path = Path(request.source)

    def read(start: int, stop: int) -> Array:
        with open_for_reading(path) as store:
            return store.frames(row, start, stop)

    with open_for_reading(path) as store:
        row = _choose(store, request)
        events = map(from_record, store.events_of(row.id, traits=True))
        return replace(of_stream(store, row, Timeline.of(events, row.request.fs)), read=read)


@contextmanager
def open_case(request: Request) -> Iterator[Case]:
    if is_database(Path(request.source)):
        yield _of_store(request)
    elif request.stream:
        cause = "not a store" if Path(request.source).exists() else "no such store"
        raise StreamEcgError(f"{request.source}: {cause}, and --stream needs one")
    else:
        recording = open_recording(request.source, request.leads, request.fs)
        with TemporaryFile() as spill:
            yield _of_recording(recording, request.model, spill)
