"""A hub whose streams the cluster labels, so that all that speaks to a hub works with a cluster.

It forwards its own gateways' packets, and acknowledges them only once JetStream has. It also
copies every other stream of the log into its store, for `tail`, the monitor and reports.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from streamecg.protocol.messages import Close, Open, RefusalError, Samples, encode, unpack
from streamecg.service.cluster import packets, subjects
from streamecg.service.cluster.log import Entry
from streamecg.service.cluster.nats_thread import Link, Parcel
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.results import keep_events, keep_state
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import Backlog, News, Stream
from streamecg.service.store.rows import SnapshotRow, State, joined
from streamecg.service.store.writer import Store

#: In place of a snapshot's maker: whether a stream came through this bridge or is a copy.
_FORWARDED, _COPIED = "bridge", "copy"
_PLACE_IN_LOG = "cluster"
_PARCEL_VALUES, _PARCEL_CHUNKS = 2**14, 64
#: `open` is repeated, so that a bridge that starts later can learn of the stream.
_REOPEN_SECONDS = 60


@dataclass
class _Route:
    stream: Stream
    is_copy: bool
    #: The samples, and the id of the last label, that are in the log.
    secured: int
    label: int
    is_sending: bool = False
    has_closed: bool = False
    opened: float = -math.inf


class BridgeConnector:
    maker, leads = _FORWARDED, None

    def __init__(self, link: Link) -> None:
        self._link, self.inlet = link, link.doorbell.fileno()

    def start(self, store: Store, statistics: Statistics) -> "Bridge":
        self._link.restart(store.cursor(_PLACE_IN_LOG))
        return Bridge(self._link, store, statistics)


class Bridge:
    def __init__(self, link: Link, store: Store, statistics: Statistics) -> None:
        self._link, self._store, self._statistics = link, store, statistics
        self.news = News([], [])
        self._routes: dict[int, _Route] = {}
        self._waiting: dict[int, _Route] = {}

    def restart(self, streams: Iterable[Stream]) -> None:
        for stream in streams:
            route, identity = self._route(stream), stream.row.id
            chunks = () if route.is_copy else self._store.chunks(identity, route.secured)
            labels = (label for label in self._store.labels(identity) if label.id > route.label)
            stream.backlog = Backlog.merged(chunks, labels, stream.heard)
            stream.acknowledged = self.secured(stream)
            self.wake(stream)

    def wake(self, stream: Stream) -> None:
        self._waiting[stream.row.id] = self._route(stream)

    def secured(self, stream: Stream) -> int:
        route = self._routes.get(stream.row.id)
        return route.secured if route and not route.is_copy else stream.received

    def lag(self, now: float) -> float:
        backlogs = (route.stream.backlog for route in self._waiting.values())
        return now - min((backlog.waiting_since for backlog in backlogs if backlog), default=now)

    def feed(self, now: float) -> None:
        for identity, route in list(self._waiting.items()):
            if route.is_sending:
                continue
            stream = route.stream
            if outgoing := self._packets(route, now):
                route.is_sending = True
                self._link.send(Parcel(identity, subjects.token_of(stream.name), outgoing))
            elif not stream.backlog:
                self._waiting.pop(identity, None)
                if stream.idle and stream.row.state == State.OPEN:  # a worker will flush it
                    stream.idle = False
                    self._release(stream, State.IDLE)

    def collect(self, intake: Intake, now: float) -> None:
        for arrival in self._link.arrivals():
            if isinstance(arrival, Parcel):
                self._note_sent(arrival.stream)
                continue
            self._statistics.stages_answered = now
            for entry in arrival:
                with suppress(RefusalError):  # a worker tells the sender of a bad packet
                    if entry.subject.startswith(subjects.EVENTS):
                        self._keep_event(entry, intake, now)
                    else:
                        self._copy(packets.decode(entry), intake, now)
            if arrival:
                self._store.set_cursor(_PLACE_IN_LOG, arrival[-1].sequence)

    def _route(self, stream: Stream) -> _Route:
        route = self._routes.get(stream.row.id)
        if not route or route.stream is not stream:
            saved = self._store.snapshot(stream.row.id)
            stream.fed, stream.fed_label = saved.position, saved.label
            route = _Route(stream, saved.maker == _COPIED, saved.position, saved.label)
            self._routes[stream.row.id] = route
        return route

    def _packets(self, route: _Route, now: float) -> list[bytes]:
        stream, request = route.stream, route.stream.row.request
        own, outgoing = {"stream": stream.name, "session": request.session}, []
        chunks = stream.backlog.take(_PARCEL_VALUES // request.leads, _PARCEL_CHUNKS)
        if chunks:
            stream.fed = chunks[-1].end
        if chunks and route.is_copy:
            self._save_place(route)
        elif chunks:
            if now - route.opened > _REOPEN_SECONDS:
                route.opened = now
                outgoing.append(encode("open", **request._asdict()))
            outgoing += [
                encode(
                    "samples",
                    **own,
                    index=part.start,
                    format=part.format,
                    data=part.data,
                    time=part.time,
                )
                for part in joined(chunks)
                if part.data
            ]
        if label := stream.backlog.take_label():
            stream.fed_label, given = (
                label.id,
                {"number": label.beat["number"], "label": label.label},
            )
            outgoing.append(
                encode("label", **own, **given, beat=label.beat, previous=label.previous)
            )
        if stream.row.state == State.CLOSING and not (
            stream.backlog or route.has_closed or route.is_copy
        ):
            route.has_closed = True
            outgoing += [encode("close", **own)] if stream.received else []
            if not stream.received:  # the cluster has never heard of it
                self._release(stream, State.CLOSED)
        return outgoing

    def _note_sent(self, identity: int) -> None:
        if route := self._routes.get(identity):
            route.is_sending = False
            self._save_place(route)

    def _save_place(self, route: _Route) -> None:
        route.secured, route.label = route.stream.fed, route.stream.fed_label
        maker = _COPIED if route.is_copy else _FORWARDED
        place = SnapshotRow(route.secured, 0, 0, 0, route.label, maker, None)
        self._store.save_snapshot(route.stream.row.id, place)

    def _copy(self, packet: packets.Packet, intake: Intake, now: float) -> None:
        request = packet.request
        if isinstance(request, Open):
            if not self._store.find(request.stream, request.session):
                intake.start(request, _COPIED, now)
            return
        if not isinstance(request, Samples | Close):
            return
        stream = intake.streams.get(request.stream)
        if not stream and (row := self._store.find(request.stream)):
            stream = intake.stream_of(row, now)
        if stream and packet.is_for(stream.row.request) and self._is_copy(stream):
            intake.copy(stream, request, now)

    def _is_copy(self, stream: Stream) -> bool:
        route = self._routes.get(stream.row.id)
        return route.is_copy if route else self._store.snapshot(stream.row.id).maker == _COPIED

    def _keep_event(self, entry: Entry, intake: Intake, now: float) -> None:
        event = unpack(entry.data)
        event.pop("id", None)  # a store gives its own
        name, session = event.get("stream", ""), event.pop("session", "")
        stream = intake.streams.get(name)
        if not stream or stream.row.request.session != session:
            if not (row := self._store.find(name, session)):
                return
            route = self._routes.get(row.id)
            stream = route.stream if route else intake.stream_of(row, now)
        if event["type"] == "closed":
            self._release(stream, State.CLOSED)
        else:
            keep_events(stream, [event], self._store, self.news)

    def _release(self, stream: Stream, state: State) -> None:
        self._routes.pop(stream.row.id, None)
        self._waiting.pop(stream.row.id, None)
        keep_state(stream, state, self._store, self.news)
