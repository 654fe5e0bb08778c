"""What the web monitor shows: the streams of a store, or one recording under review."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Literal, NotRequired, Protocol, TypedDict

from streamecg.analysis.active_learning import ActiveLearner
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.review import Review
from streamecg.analysis.timeline import Timeline
from streamecg.events import LABELS, from_dict
from streamecg.protocol.messages import Label
from streamecg.protocol.requests import Requester
from streamecg.protocol.sockets import Security
from streamecg.service.store.analyzed import analyzed_stream
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import Lags, StreamRow, StreamState
from streamecg.utils.types import Array

_TIMELINES_KEPT = 16
_LABEL_TIMEOUT_SECONDS = 3.0


class Status(TypedDict):
    """A stream's row in the overview."""

    id: int
    name: str
    state: Literal["live", "stalled", "ended", "recording"]
    counts: dict[str, int]
    alarms: list[str]
    rate: int | None
    rhythm: str | None
    fault: str | None
    latency: float | None
    #: Seconds that the hub is behind with this stream.
    lag: NotRequired[int]
    relabelled: NotRequired[int]


class NoSuchStreamError(LookupError):
    pass


class StreamSource(Protocol):
    """Streams are known by a number, so that no name is ever part of a path. Beats are known by
    their index in the timeline."""

    def overview(self) -> list[Status]: ...
    def open_stream(
        self, stream: int
    ) -> AbstractContextManager[tuple[Status, AnalyzedRecording]]: ...
    def most_informative(self, stream: int, skipped: Collection[int]) -> int | None: ...
    def label(self, stream: int, index: int, label: str | None) -> None: ...


def _status(row: StreamRow, lags: Lags) -> Status:
    summary = row.summary
    is_live = row.state in (StreamState.OPEN, StreamState.CLOSING) and not row.stalled
    return {
        "id": row.id,
        "name": row.request.stream,
        "state": "ended" if row.state == StreamState.CLOSED else "live" if is_live else "stalled",
        "rate": round(summary.rate) if summary.rate else None,
        "rhythm": summary.rhythm,
        "fault": summary.fault,
        "alarms": summary.alarms,
        "counts": summary.counts,
        "latency": row.latency,
        "lag": lags.of(row.id),
    }


class _TimelineReader:
    """One stream's timeline, and how far it has been read."""

    def __init__(self, fs: float) -> None:
        self.timeline, self._after = Timeline(fs), 0

    def catch_up(self, store: StoreReader, stream: int) -> Timeline:
        self.timeline.extend(map(from_dict, store.events_of(stream, self._after, embedding=True)))
        self._after = store.event_ids()[1]
        return self.timeline


class StoreSource:
    """Each request reads the store afresh and briefly, so the hub's log can always be cut back."""

    def __init__(self, path: Path, preference: Array, address: str, security: Security) -> None:
        self._path, self._preference = path, preference
        self._address, self._security = address, security
        self._reader = lru_cache(_TIMELINES_KEPT)(lambda stream, fs: _TimelineReader(fs))

    def overview(self) -> list[Status]:
        with open_for_reading(self._path) as store:
            lags = store.lags()
            return [_status(row, lags) for row in store.latest_streams()]

    @contextmanager
    def open_stream(self, stream: int) -> Iterator[tuple[Status, AnalyzedRecording]]:
        with open_for_reading(self._path) as store:
            if not (row := store.stream(stream)):
                raise NoSuchStreamError
            timeline = self._reader(stream, row.request.fs).catch_up(store, stream)
            # A label's own event may still be on its way through the stages.
            for given in store.labels(stream):
                timeline.set_manual(given.beat["number"], given.label)
            yield _status(row, store.lags()), analyzed_stream(store, row, timeline)

    def most_informative(self, stream: int, skipped: Collection[int]) -> int | None:
        with self.open_stream(stream) as (_, recording):
            timeline = recording.timeline
        return ActiveLearner(timeline, self._preference).most_informative(timeline.manual, skipped)

    def label(self, stream: int, index: int, label: str | None) -> None:
        with self.open_stream(stream) as (_, recording):
            request = Label(recording.name, recording.timeline.first_number + index, label, stream)
        with closing(Requester(self._address, self._security)) as requester:
            requester.label(request, _LABEL_TIMEOUT_SECONDS)


class ReviewSource:
    STREAM = 1

    def __init__(self, review: Review) -> None:
        self._review = review

    def overview(self) -> list[Status]:
        name, labels = self._review.recording.name, self._review.recording.timeline.labels
        counts = {label: int((labels == label).sum()) for label in LABELS}
        status = Status(
            id=self.STREAM,
            name=name,
            state="recording",
            counts=counts,
            alarms=[],
            rate=None,
            rhythm=None,
            fault=None,
            latency=None,
        )
        return [status | {"relabelled": self._review.changed}]

    @contextmanager
    def open_stream(self, stream: int) -> Iterator[tuple[Status, AnalyzedRecording]]:
        if stream != self.STREAM:
            raise NoSuchStreamError
        yield self.overview()[0], self._review.recording

    def most_informative(self, stream: int, skipped: Collection[int]) -> int | None:
        return self._review.most_informative(skipped)

    def label(self, stream: int, index: int, label: str | None) -> None:
        self._review.answer(index, label)
