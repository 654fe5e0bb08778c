"""What the monitor shows: the streams of a store, or one recording under review."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from streamecg.analysis.active_learning import Review
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.review import Session
from streamecg.analysis.timeline import Timeline
from streamecg.events import LABELS, from_record
from streamecg.protocol.messages import Label
from streamecg.protocol.requests import Asker
from streamecg.protocol.sockets import Security
from streamecg.service.store.analyzed import analyzed_stream
from streamecg.service.store.reader import StoreReader, open_for_reading
from streamecg.service.store.rows import State, StreamRow
from streamecg.utils.arrays import Array

Status = dict[str, Any]
_TIMELINES_KEPT = 16
_LABEL_PATIENCE_SECONDS = 3.0


class NoSuchStreamError(LookupError):
    pass


class Ward(Protocol):
    """Streams are known by a number, so that no name is ever part of a path. Beats are known by
    their index in the timeline."""

    def overview(self) -> list[Status]: ...
    def visit(self, stream: int) -> AbstractContextManager[tuple[Status, AnalyzedRecording]]: ...
    def most_telling(self, stream: int, skipped: Collection[int]) -> int | None: ...
    def label(self, stream: int, index: int, label: str | None) -> None: ...


def _status(row: StreamRow) -> Status:
    tally, is_live = row.tally, row.state in (State.OPEN, State.CLOSING)
    state = (
        "ended"
        if row.state == State.CLOSED
        else "live"
        if is_live and not row.stalled
        else "stalled"
    )
    return {
        "id": row.id,
        "name": row.request.stream,
        "state": state,
        "rate": tally.rate and round(tally.rate),
        "rhythm": tally.rhythm,
        "fault": tally.fault,
        "alarms": tally.alarms,
        "counts": tally.counts,
        "latency": row.latency,
    }


class _Follower:
    """One stream's timeline, and how far it has been read."""

    def __init__(self, fs: float) -> None:
        self.timeline, self._after = Timeline(fs), 0

    def catch_up(self, store: StoreReader, stream: int) -> Timeline:
        self.timeline.extend(map(from_record, store.events_of(stream, self._after, traits=True)))
        self._after = store.event_ids()[1]
        return self.timeline


class StoreWard:
    """Each request reads the store afresh and briefly, so the hub's log can always be cut back."""

    def __init__(self, path: Path, preference: Array, address: str, security: Security) -> None:
        self._path, self._preference = path, preference
        self._address, self._security = address, security
        self._follower = lru_cache(_TIMELINES_KEPT)(lambda stream, fs: _Follower(fs))

    def overview(self) -> list[Status]:
        with open_for_reading(self._path) as store:
            return [_status(row) for row in store.latest_streams()]

    @contextmanager
    def visit(self, stream: int) -> Iterator[tuple[Status, AnalyzedRecording]]:
        with open_for_reading(self._path) as store:
            if not (row := store.stream(stream)):
                raise NoSuchStreamError
            timeline = self._follower(stream, row.request.fs).catch_up(store, stream)
            # A label's own event may still be on its way through the stages.
            for given in store.labels(stream):
                timeline.set_manual(given.beat["number"], given.label)
            yield _status(row), analyzed_stream(store, row, timeline)

    def most_telling(self, stream: int, skipped: Collection[int]) -> int | None:
        with self.visit(stream) as (_, case):
            timeline = case.timeline
        return Review(timeline, self._preference).most_telling(timeline.manual, skipped)

    def label(self, stream: int, index: int, label: str | None) -> None:
        with self.visit(stream) as (_, case):
            request = Label(case.name, case.timeline.first_number + index, label, stream)
        with closing(Asker(self._address, self._security)) as asker:
            asker.label(request, _LABEL_PATIENCE_SECONDS)


class SessionWard:
    STREAM = 1

    def __init__(self, session: Session) -> None:
        self._session = session

    def overview(self) -> list[Status]:
        case = self._session.case
        labels = case.timeline.labels
        counts = {label: int((labels == label).sum()) for label in LABELS}
        calm: Status = dict.fromkeys(("rate", "fault", "latency", "rhythm")) | {"alarms": []}
        own = {"id": self.STREAM, "name": case.name, "state": "recording", "counts": counts}
        return [calm | own | {"relabelled": self._session.changed}]

    @contextmanager
    def visit(self, stream: int) -> Iterator[tuple[Status, AnalyzedRecording]]:
        if stream != self.STREAM:
            raise NoSuchStreamError
        yield self.overview()[0], self._session.case

    def most_telling(self, stream: int, skipped: Collection[int]) -> int | None:
        return self._session.most_telling(skipped)

    def label(self, stream: int, index: int, label: str | None) -> None:
        self._session.answer(index, label)
