"""Turns one stream's packets into events. It uses neither NATS nor a clock, so replays agree."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from streamecg.analysis.summary import StreamSummary
from streamecg.events import Event, EventDict, beat_from_dict, label_event, shifted, to_stored_dict
from streamecg.protocol.messages import Close, Label, Open, RawMessage, RequestError, Samples
from streamecg.service import ordering
from streamecg.service.cluster.log import Entry
from streamecg.service.cluster.packets import Idle, Packet
from streamecg.service.config import PipelineConfig
from streamecg.service.store.rows import Chunk
from streamecg.stages.chain import Stages
from streamecg.stages.classifier.personal import MAX_USER_LABELS
from streamecg.stages.state_table import Snapshot

_SAMPLES_AT_ONCE = 2**16
_BEAT_FIELDS = ("sample", "number", "label", "probability", "time", "traits")
_log = logging.getLogger(__name__)


@dataclass
class _Progress:
    """Snapshots keep these fields by name. `sequence` is that of the last packet processed."""

    sequence: int = 0
    received: int = 0
    is_closed: bool = False
    #: The sequence of the last samples, or 0 once they have been flushed.
    unflushed: int = 0
    waiting_since: float | None = None
    #: What the stages call sample 0 and beat 0.
    origin: int = 0
    first_number: int = 0
    #: The latest labels, to know a repeat and to be replayed after a reset.
    labels: list[tuple[EventDict, str | None]] = field(default_factory=list)
    #: The events that a reset of the stages gives, which go out with the next packet's.
    owed: list[EventDict] = field(default_factory=list)


class StreamSnapshot(TypedDict):
    """One stream in the cluster's bucket of snapshots. The keys are those of format version 1."""

    sequence: int
    maker: str  # the fingerprint
    request: Open | None
    progress: dict[str, Any]  # the fields of `_Progress`
    tally: dict[str, Any]  # the fields of `StreamSummary`
    early: list[Chunk]
    stages: dict[str, Snapshot] | None


class StreamProcessor:
    def __init__(self, config: PipelineConfig, saved: StreamSnapshot | None) -> None:
        self._config, self.progress, self._summary = config, _Progress(), StreamSummary()
        self._request: Open | None = None
        self._stages: Stages | None = None
        self._out_of_order: dict[int, Chunk] = {}
        if saved:
            self._restore(saved)

    def take(self, entry: Entry, packet: Packet) -> list[EventDict]:
        """Return a packet's events, each with its `id`. A `RequestError` changes nothing."""
        if entry.sequence <= self.progress.sequence:
            return []
        events = list(self._handle(entry, packet))
        events, self.progress.owed = self.progress.owed + events, []
        self.progress.sequence = entry.sequence
        return [event | {"id": [entry.sequence, place]} for place, event in enumerate(events)]

    def snapshot(self) -> StreamSnapshot:
        return {
            "sequence": self.progress.sequence,
            "maker": self._config.fingerprint,
            "request": self._request,
            "progress": vars(self.progress),
            "tally": vars(self._summary),
            "early": list(self._out_of_order.values()),
            "stages": self._stages.snapshot() if self._stages else None,
        }

    def _restore(self, saved: StreamSnapshot) -> None:
        self.progress = _Progress(**saved["progress"])
        self._summary = StreamSummary(**saved["tally"])
        self._out_of_order = {chunk[0]: Chunk(*chunk) for chunk in saved["early"]}
        self._request = Open(*saved["request"]) if saved["request"] else None
        if not (self._request and saved["stages"]):
            return
        self._stages = self._new_stages(self._request)
        if saved["maker"] == self._config.fingerprint:
            self._stages.restore(saved["stages"])
            return
        _log.warning(
            "%s: its snapshot is of another configuration; starting afresh", self._request.stream
        )
        progress = self.progress
        progress.origin, progress.first_number = progress.received, self._summary.beats
        progress.owed += self._as_dicts(list(self._summary.clearing_events(0)))
        for beat, label in progress.labels:
            self._apply_label(beat, label)

    def _new_stages(self, request: Open) -> Stages:
        return Stages(self._config.model, request.fs, request.leads, self._config.alarms)

    def _handle(self, entry: Entry, packet: Packet) -> Iterator[EventDict]:
        request = packet.request
        if isinstance(request, Open):
            yield from self._open(request)
        elif isinstance(request, Label):
            yield from self._label(request, packet.fields)
        elif isinstance(request, Idle):
            yield from self._flush() if request.after == self.progress.unflushed else ()
        elif not (self._request and packet.is_for(self._request)):
            raise RequestError("not_open", "publish `open` first")
        elif isinstance(request, Close):
            yield from self._close()
        else:
            yield from self._samples(entry, request, self._request)

    def _open(self, request: Open) -> Iterator[EventDict]:
        """Give the name to the newest session, since a restarted device cannot be told to wait."""
        if self._request and self._request.session == request.session:
            if (self._request.fs, self._request.leads) != (request.fs, request.leads):
                raise RequestError("conflict", "this session opened it with another rate or leads")
            return
        if self._config.model.leads not in (None, request.leads):
            raise RequestError("conflict", f"the model is for {self._config.model.leads} leads")
        yield from self._close()
        self.progress, self._summary = _Progress(owed=self.progress.owed), StreamSummary()
        self._request, self._stages = request, self._new_stages(request)

    def _samples(self, entry: Entry, packet: Samples, request: Open) -> Iterator[EventDict]:
        progress, chunk = self.progress, ordering.chunk_of(packet, request)
        if chunk.end <= progress.received:
            return
        if progress.is_closed:
            raise RequestError("closed", "the stream is closed; open another, with a new session")
        ordering.check_jump(chunk, progress.received, request)
        ordering.hold(self._out_of_order, chunk)
        progress.unflushed = entry.sequence
        since = progress.waiting_since or entry.time
        too_many = len(self._out_of_order) > ordering.MAX_OUT_OF_ORDER
        yield from self._release(give_up=too_many or entry.time - since > ordering.REORDER_SECONDS)
        progress.waiting_since = since if self._out_of_order else None

    def _release(self, give_up: bool) -> Iterator[EventDict]:
        for chunk in ordering.release(self._out_of_order, self.progress.received, give_up):
            self.progress.received = chunk.end
            while chunk.length and self._stages and self._request:
                part, chunk = chunk.split(min(chunk.length, _SAMPLES_AT_ONCE))
                yield from self._as_dicts(self._stages.push(part.frames(self._request.leads)))

    def _flush(self) -> Iterator[EventDict]:
        if self._stages and self.progress.unflushed:
            yield from self._release(give_up=True)
            yield from self._as_dicts(self._stages.flush())
        self.progress.unflushed, self.progress.waiting_since = 0, None

    def _close(self) -> Iterator[EventDict]:
        if self._request and not self.progress.is_closed:
            yield from self._flush()
            self.progress.is_closed, self._stages = True, None
            yield {
                "type": "closed",
                "stream": self._request.stream,
                "session": self._request.session,
            }

    def _label(self, request: Label, fields: RawMessage) -> Iterator[EventDict]:
        session, progress = fields["beat"].get("session", fields.get("session")), self.progress
        given = cast(EventDict, {name: fields["beat"].get(name) for name in _BEAT_FIELDS})
        given |= {"type": "beat", "rr": None}
        relabel = label_event(beat_from_dict(given), request.label)
        event_dict = to_stored_dict(relabel, request.stream, 1)
        event_dict |= {"time": given["time"], "previous": fields.get("previous", given["label"])}
        if self._request and self._request.session == session:
            earlier = [label for beat, label in progress.labels if beat["number"] == request.number]
            if earlier[-1:] == [request.label]:  # resent, for want of an acknowledgement
                return
            progress.labels = [*progress.labels[1 - MAX_USER_LABELS :], (given, request.label)]
            if self._stages:
                self._apply_label(given, request.label)
        yield event_dict | {"session": session}

    def _apply_label(self, beat: EventDict, label: str | None) -> None:
        assert self._stages
        own = shifted(beat, -self.progress.origin, -self.progress.first_number)
        self._stages.classifier.label(beat_from_dict(own), label)

    def _as_dicts(self, events: Iterable[Event]) -> Iterator[EventDict]:
        assert self._request
        name, session, fs, *_ = self._request
        for event in events:
            event_dict = to_stored_dict(event, name, fs)
            event_dict = shifted(event_dict, self.progress.origin, self.progress.first_number)
            event_dict |= {"time": round(event_dict["sample"] / fs, 6), "session": session}
            self._summary.add(event_dict)
            yield event_dict
