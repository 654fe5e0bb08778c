"""What the web monitor shows: the streams of a store, or one recording under review."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Protocol

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.report.findings import Findings
from streamecg.analysis.timeline import Timeline
from streamecg.events import LABELS, Beat
from streamecg.pages.endpoints import NoSuchStreamError
from streamecg.protocol.messages import Label
from streamecg.protocol.requests import Requester
from streamecg.protocol.sockets import Security
from streamecg.review.edits import Answer
from streamecg.review.session import Review
from streamecg.review.single_beats import SingleBeats
from streamecg.service.store.reader import open_for_reading
from streamecg.service.store.timelines import TimelineReader
from streamecg.service.web.reference_score import ScoreReader
from streamecg.service.web.status import Status, brief_status, full_status
from streamecg.utils.types import Array

HUB_TIMEOUT_SECONDS = 3.0
_TIMELINES_KEPT = 16


class StreamSource(Protocol):
    """Streams are known by a number, so that no name is ever part of a path."""

    def overview(self) -> list[Status]: ...
    def open_stream(
        self, stream: int
    ) -> AbstractContextManager[tuple[Status, AnalyzedRecording]]: ...
    def most_informative(self, timeline: Timeline, skipped: Collection[int]) -> int | None: ...
    def fingerprint(self, recording: AnalyzedRecording) -> str: ...
    def label(self, recording: AnalyzedRecording, beat: Beat, label: str | None) -> None: ...


class StoreSource:
    """Each request opens the store briefly, so that the hub can always shorten SQLite's log."""

    def __init__(self, path: Path, preference: Array, address: str, security: Security) -> None:
        self._path, self._preference = path, preference
        self._address, self._security = address, security
        self._reader = lru_cache(_TIMELINES_KEPT)(TimelineReader)
        self._scorer = lru_cache(_TIMELINES_KEPT)(ScoreReader)

    def overview(self) -> list[Status]:
        with open_for_reading(self._path) as store:
            lags, late_counts = store.lags(), store.late.counts()
            return [brief_status(row, lags, late_counts) for row in store.latest_streams()]

    @contextmanager
    def open_stream(self, stream: int) -> Iterator[tuple[Status, AnalyzedRecording]]:
        with open_for_reading(self._path) as store:
            if not (row := store.stream(stream)):
                raise NoSuchStreamError
            reader = self._reader(stream, row.request.fs)
            reader.catch_up(store)
            recording = reader.recording(store, row)
            status = full_status(store, row, store.lags())
            status["score"] = self._scorer(stream, row.request.fs).describe(store, row)
            yield status, recording

    def most_informative(self, timeline: Timeline, skipped: Collection[int]) -> int | None:
        return SingleBeats(timeline, self._preference).most_informative(timeline.manual, skipped)

    def fingerprint(self, recording: AnalyzedRecording) -> str:
        return recording.identity

    def label(self, recording: AnalyzedRecording, beat: Beat, label: str | None) -> None:
        request = Label(recording.name, beat.number, label, recording.numbers[0])
        with closing(Requester(self._address, self._security)) as requester:
            requester.label(request, HUB_TIMEOUT_SECONDS)


class ReviewSource:
    STREAM = 1

    def __init__(self, review: Review) -> None:
        self._review = review

    def overview(self) -> list[Status]:
        name, found = self._review.recording.name, Findings(self._review.recording)
        counts = {label: found.count(label, found.first, found.end) for label in LABELS}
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
            relabelled=len(self._review.changed),
        )
        return [status]

    @contextmanager
    def open_stream(self, stream: int) -> Iterator[tuple[Status, AnalyzedRecording]]:
        if stream != self.STREAM:
            raise NoSuchStreamError
        yield self.overview()[0], self._review.recording

    def most_informative(self, timeline: Timeline, skipped: Collection[int]) -> int | None:
        return self._review.most_informative(skipped)

    def fingerprint(self, recording: AnalyzedRecording) -> str:
        return self._review.fingerprint

    def label(self, recording: AnalyzedRecording, beat: Beat, label: str | None) -> None:
        self._review.add([Answer(beat.sample, label)])
