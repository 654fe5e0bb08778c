"""Applies the log's entries for one stream name, without NATS or a clock, so replays agree."""

from streamecg.event_dicts import EventDict
from streamecg.protocol.messages import Close, Limits, Open, RequestError, Samples, changed_limits
from streamecg.service.cluster.log import Entry
from streamecg.service.cluster.packets import Idle, LabelPacket, Packet
from streamecg.service.cluster.stream import ClusterStream, SavedName
from streamecg.service.engine.scheduler import Scheduler
from streamecg.service.engine.state import StreamSnapshot, UserLabel
from streamecg.service.engine.stream import event_without_stages


class NameProcessor:
    """For each entry call `take`, run the engine until it has no work, and call `events`.

    One run of the engine may serve other names too. In every replay an entry gives the same events.
    """

    def __init__(self, scheduler: Scheduler, saved: SavedName | None) -> None:
        self._scheduler, self._output = scheduler, list[EventDict]()
        self.sequence = saved.sequence if saved else 0
        self.stream: ClusterStream | None = None
        if saved and saved.stream:
            self.stream = ClusterStream.restored(saved.stream, self._output)

    @property
    def unflushed(self) -> int:
        return self.stream.unflushed if self.stream else 0

    def take(self, entry: Entry, packet: Packet) -> None:
        """Apply one entry of the log. If this raises `RequestError`, nothing has changed."""
        if entry.sequence <= self.sequence:
            return
        request, stream = packet.request, self.stream
        if isinstance(request, Open):
            self._open(request, *packet.place, entry.time)
        elif isinstance(request, LabelPacket):
            self._label(request, packet, entry)
        elif isinstance(request, Idle):
            if stream and stream.unflushed and request.after == stream.unflushed:
                stream.go_idle(entry.time)
                self._scheduler.wake(stream)
        elif not (stream and packet.is_for(stream.request)):
            raise RequestError("not_open", "publish `open` first")
        elif isinstance(request, Limits):
            own = stream.own_limits.alarms if stream.own_limits else self._scheduler.config.alarms
            stream.set_limits(changed_limits(own, request.alarms))
        elif isinstance(request, Close):
            self._close(entry.time)
        else:
            self._samples(stream, request, entry)
        self.sequence = entry.sequence

    def events(self) -> list[EventDict]:
        """Remove and return the last entry's events, each with its `id`."""
        events = self._output.copy()
        self._output.clear()
        for place, event in enumerate(events):
            event["id"] = [self.sequence, place]
        return events

    def saved(self) -> SavedName:
        return SavedName(self.sequence, self.stream.saved() if self.stream else None)

    def _open(self, request: Open, index: int, number: int, now: float) -> None:
        """Give the name to the newest session, since a restarted device cannot be told to wait."""
        if self.stream and self.stream.request.session == request.session:
            self.stream.check_reopening(request)
            return
        config = self._scheduler.config
        if config.model.leads not in (None, request.leads):
            raise RequestError("conflict", f"the model is for {config.model.leads} leads")
        limits = changed_limits(config.alarms, request.alarms) if request.alarms else None
        self._close(now)
        start = StreamSnapshot(config.fingerprint, index, origin=index, first_number=number)
        self.stream = ClusterStream(request, start, self._output)
        if limits:
            self.stream.set_limits(limits)

    def _samples(self, stream: ClusterStream, packet: Samples, entry: Entry) -> None:
        chunk = stream.chunk_of(packet)
        if stream.accept(chunk, entry.time):
            stream.unflushed = entry.sequence
            stream.release_early(entry.time, read_until=entry.time)
            if stream.has_backlog:
                self._scheduler.wake(stream)
        elif any(start < chunk.end and chunk.start < end for start, end in stream.holes):
            raise RequestError("unsupported", "only a bridge stores and labels late samples")

    def _close(self, now: float) -> None:
        if self.stream:
            self.stream.close(now)
            self._scheduler.wake(self.stream)

    def _label(self, request: LabelPacket, packet: Packet, entry: Entry) -> None:
        stream = self.stream if self.stream and packet.is_for(self.stream.request) else None
        position = stream.received if stream else 0
        label = UserLabel(entry.sequence, position, request.label, request.previous, request.beat)
        if not stream:
            event = event_without_stages(label, request.stream)
            self._output.append(event | {"session": packet.session or ""})
            return
        stream.add_label(label, entry.time)
        if stream.has_backlog:
            self._scheduler.wake(stream)
