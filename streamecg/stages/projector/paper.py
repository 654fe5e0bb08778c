"""The projector of a paper's model: the default one, which the rhythm needs, and its features."""

from collections.abc import Iterator

import numpy as np

from streamecg.alarm_limits import MIN_PAUSE_SECONDS
from streamecg.models import Paper
from streamecg.models.paper import BeatContext
from streamecg.stages import snapshots
from streamecg.stages.batches import MARK, SEGMENT, Batch, MarkKind
from streamecg.stages.features import PROJECTION
from streamecg.stages.paper_rows import row_dtype
from streamecg.stages.projector.beat_context import INTERVALS, context_of
from streamecg.stages.projector.stage import Projector
from streamecg.utils.types import Array


class BeatWalker:
    """Gives each mark, with its projections and its `BeatContext` if it is a beat.

    With `looks_ahead` a beat is held until the next mark, which is at most a short pause away.
    """

    def __init__(self, projector: Projector, leads: int, looks_ahead: bool) -> None:
        self._projector, self._looks_ahead = projector, looks_ahead
        self._intervals = np.zeros(1, INTERVALS)
        held = [("mark", MARK), ("segments", SEGMENT, (leads,)), ("own", PROJECTION, (leads,))]
        self._held = np.zeros(1, [("is_held", "?"), *held])

    def walk(self, batch: Batch) -> Iterator[tuple[np.void, Array, BeatContext | None]]:
        held, intervals = self._held[0], self._intervals[0]
        for mark, segments, own in zip(*batch, self._projector.push(batch).leads, strict=True):
            is_beat = mark["kind"] == MarkKind.BEAT
            if held["is_held"]:
                held["is_held"], held["mark"]["known_at"] = False, mark["known_at"]
                context = context_of(intervals, held["segments"], held["own"])
                if is_beat and not mark["follows_gap"]:
                    context = context._replace(after=float(np.exp(own["timing"]["interval"][0])))
                elif mark["kind"] == MarkKind.SILENCE:
                    context = context._replace(after=MIN_PAUSE_SECONDS)
                yield held["mark"].copy(), held["own"].copy(), context
            if is_beat and self._looks_ahead:
                self._held[0] = (True, mark, segments, own)
            else:
                yield mark, own, context_of(intervals, segments, own) if is_beat else None

    def snapshot(self) -> snapshots.Snapshot:
        own = snapshots.save(intervals=self._intervals, held=self._held)
        return {"arrays": self._projector.snapshot()["arrays"] | own["arrays"]}

    def restore(self, snapshot: snapshots.Snapshot) -> None:
        snapshots.load(snapshot, intervals=self._intervals, held=self._held)
        self._projector.restore(snapshot)


class PaperProjector(BeatWalker):
    def __init__(self, paper: Paper, projector: Projector, leads: int) -> None:
        self._method, self._type, self._leads = paper.method, row_dtype(paper), leads
        super().__init__(projector, leads, self._method.looks_ahead)

    def push(self, batch: Batch) -> Batch:
        walked = list(self.walk(batch))
        marks, rows = np.zeros(len(walked), MARK), np.zeros((len(walked), self._leads), self._type)
        for index, (mark, own, context) in enumerate(walked):
            marks[index], rows["own"][index] = mark, own
            if context:
                rows["paper"][index, 0] = self._method.features(context)
        return Batch(marks, rows)
