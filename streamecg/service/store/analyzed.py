"""A patient's stored recordings over a range of time, as one `AnalyzedRecording`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamecg.analysis.joining import joined
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.time_range import ALL_TIME, TimeRange
from streamecg.errors import StreamEcgError
from streamecg.protocol.messages import RequestError
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import StreamRow
from streamecg.service.store.timelines import MARGIN_SECONDS, TimelineReader
from streamecg.utils.types import Array

_log = logging.getLogger(__name__)


def chosen_rows(store: StoreReader, name: str, number: int | None = None) -> list[StreamRow]:
    """All the recordings under a name, or the one of them with this number."""
    if not (rows := store.recordings(store.known_name(name))):
        raise RequestError("no_stream", f"there is no stream {name!r:.120}")
    if not (rows := [row for row in rows if number in (None, row.id)]):
        raise RequestError("no_stream", f"{name!r:.120} has no recording {number}")
    return rows


def _may_reach(store: StoreReader, row: StreamRow, times: TimeRange) -> bool:
    """Rule out, without reading their events, the recordings that lie far from the range."""
    first, end = (sample / row.request.fs for sample in store.span(row.id))
    earliest, latest = row.began + min(first, 0), row.began + max(end, row.summary.seconds)
    return times.start < latest + MARGIN_SECONDS and earliest - MARGIN_SECONDS < times.end


def _read_briefly(path: Path, row: StreamRow, start: int, stop: int) -> Array:
    """Connect for each read, since the hub cannot shorten SQLite's log while a reader is open."""
    with open_for_reading(path) as store:
        return store.frames(row, start, stop)


def read_rows(
    store: StoreReader, path: Path, rows: Sequence[StreamRow], times: TimeRange, embedding: bool
) -> AnalyzedRecording:
    parts = []
    for row in (row for row in rows if _may_reach(store, row, times)):
        part = TimelineReader(row.id, row.request.fs, embedding).read_times(store, row, times)
        if part.first < part.end:
            parts.append(replace(part, read=partial(_read_briefly, path, row)))
    if parts:
        return joined(parts)
    last = rows[-1]
    nothing = TimelineReader(last.id, last.request.fs).recording(store, last)
    return replace(nothing, first=0, end=0, read=partial(_read_briefly, path, last), numbers=())


def read_range(
    path: Path, name: str, number: int | None, times: TimeRange, embedding: bool = True
) -> AnalyzedRecording:
    """Join what a name's recordings have in the range. The result may be empty."""
    with open_for_reading(path) as store:
        return read_rows(store, path, chosen_rows(store, name, number), times, embedding)


def _choose(
    store: StoreReader, name: str | None, number: int | None, path: Path
) -> list[StreamRow]:
    name = name and store.known_name(name)
    if number is not None:
        if not (row := store.stream(number)) or name not in (None, row.request.stream):
            whose = f" of {name!r}" if name else ""
            raise StreamEcgError(
                f"{path}: it has no recording {number}{whose}; `export` lists them"
            )
        return [row]
    names = [row.request.stream for row in store.latest_streams()]
    name = name or (names[0] if len(names) == 1 else None)
    if not name or name not in names:
        known = ", ".join(map(repr, names[:10])) or "none"
        raise StreamEcgError(f"{path}: choose one of its streams with --stream: {known}")
    return store.recordings(name)


def open_stored_stream(
    path: Path, name: str | None, number: int | None = None, times: TimeRange | None = None
) -> AnalyzedRecording:
    """Open a name's latest recording, or with `times`, all its recordings in that range."""
    with open_for_reading(path) as store:
        rows = _choose(store, name, number, path)
        if times:
            return read_rows(store, path, rows, times.counted_from(rows[0].began), embedding=True)
        if earlier := [str(row.id) for row in rows[:-1]]:
            _log.info(
                "%s: using its latest recording; --recording takes %s",
                rows[0].request.stream,
                ", ".join(earlier[-10:]),
            )
        return read_rows(store, path, rows[-1:], ALL_TIME, embedding=True)
