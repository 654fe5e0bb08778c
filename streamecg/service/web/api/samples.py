"""Pages of a stream's samples."""

from collections.abc import Iterator
from functools import partial
from typing import TypedDict

from streamecg.analysis.recording import AnalyzedRecording, ClockName
from streamecg.analysis.time_range import TimeRange
from streamecg.service.store.analyzed import chosen_rows
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.timelines import TimelineReader
from streamecg.service.web.api.queries import SamplesQuery

#: A page has at most this many values, so that making it holds up no WebSocket for long.
_MOST_VALUES = 2**18


class SamplePage(TypedDict):
    """Successive samples of one recording, from its sample `index`, which was taken at `start`.

    `data` has a row for each sample and a number for each lead, or null for a missing one.
    Give `last` as `after` for the next page. `more` says whether that has any samples yet.
    """

    stream: str
    recording: int
    fs: float
    unit: str | None
    lead_names: list[str]
    clock: ClockName
    start: float
    end: float
    index: int
    data: list[list[float | None]]
    last: str
    more: bool


def _parts(store: StoreReader, query: SamplesQuery) -> Iterator[AnalyzedRecording]:
    """What each recording has after the query's `after`, up to one sample more than a page."""
    rows, times = chosen_rows(store, query.stream, query.recording), query.times()
    number, index = map(int, (query.after or "0:0").split(":"))
    for row in [row for row in rows if row.id >= number] or rows[-1:]:
        reader = partial(TimelineReader, row.id, row.request.fs, embedding=False)
        first, received = store.span(row.id)
        if row.id <= number:
            first = min(max(index, first), received) if row.id == number else received
        elif query.start is not None:
            first = reader().read_times(store, row, TimeRange(times.start, times.start)).first
        end = min(first + _MOST_VALUES // row.request.leads + 1, received)
        yield times.cut(reader().read_samples(store, row, first, end))


def sample_page(store: StoreReader, query: SamplesQuery) -> SamplePage:
    """The next page. With no samples it is empty, and says where the next samples will be."""
    for part in (parts := _parts(store, query)):
        if part.first < part.end:
            break
    end = min(part.end, part.first + _MOST_VALUES // len(part.lead_names))
    return {
        "stream": part.name,
        "recording": part.numbers[0],
        "fs": part.fs,
        "unit": part.unit,
        "lead_names": part.lead_names,
        "clock": part.clock_name,
        "start": round(part.time_of(part.first), 6),
        "end": round(part.time_of(end), 6),
        "index": part.first,
        "data": part.read(part.first, end).tolist(),  # the encoder turns NaN into null
        "last": f"{part.numbers[0]}:{end}",
        "more": end < part.end or any(later.first < later.end for later in parts),
    }
