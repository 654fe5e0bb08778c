"""Runs the stages over all of a stored recording, with its late samples in their places."""

from collections import deque

from msgspec.structs import replace

from streamecg.analysis.timeline import SAME_BEAT_SECONDS, Timeline
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict, from_dict, shifted
from streamecg.service.engine.chunks import Chunk
from streamecg.service.engine.in_process import Engine
from streamecg.service.engine.memory_stream import MemoryStream
from streamecg.service.engine.state import OwnLimits, StreamSnapshot, UserLabel
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamRow


class _StoredSignal(MemoryStream):
    """This stream's positions count from the first sample that the store still has."""

    __slots__ = ("_chunks", "_to_teach", "_zero", "timeline")

    def __init__(self, store: StoreReader, row: StreamRow, old: Timeline, fingerprint: str) -> None:
        self._zero, end = span = store.span(row.id)
        request = row.request._replace(waves=False, hrv=0)
        super().__init__(request, StreamSnapshot(fingerprint), end - self._zero, 0.0)
        self._chunks, self.timeline = store.chunks_covering(row.id, span), Timeline(request.fs)
        given = (old.beat(index) for index in sorted(old.manual))
        self._to_teach = deque((beat.sample - self._zero, beat.label) for beat in given)
        self.own_limits = OwnLimits(0, row.alarms) if row.alarms else None
        self.close(0.0)

    def reread(self) -> list[Chunk]:
        return [replace(chunk, start=chunk.start - self._zero) for chunk in next(self._chunks)]

    def publish(self, event: EventDict) -> None:
        if "previous" not in event:
            self.timeline.add(from_dict(shifted(event, self._zero, 0)))
        if event["type"] == "beat":
            self._teach(event)

    def _teach(self, beat: EventDict) -> None:
        """Give the stages the user's label for this beat, so that they learn from it again."""
        reach = SAME_BEAT_SECONDS * self.request.fs
        while self._to_teach and self._to_teach[0][0] <= beat["sample"] + reach:
            sample, label = self._to_teach.popleft()
            if sample >= beat["sample"] - reach and self.fed < self.received:
                self._labels.append(
                    UserLabel(len(self._labels) + 1, self.fed, label, beat["label"], beat)
                )
                self.add_label(self._labels[-1], 0.0)


def label_stored(store: StoreReader, row: StreamRow, old: Timeline, engine: Engine) -> Timeline:
    """Label the recording. The stages learn again from the user's labels, which `old` has."""
    engine.wake(signal := _StoredSignal(store, row, old, engine.config.fingerprint))
    engine.run(0.0)
    if signal.last_snapshot().position < signal.received:  # a good run ends with a snapshot
        raise StreamEcgError("the model has failed on it")
    return signal.timeline
