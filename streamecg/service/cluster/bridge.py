"""A hub whose streams the cluster labels, so that every client of a hub works with a cluster.

The bridge forwards its gateways' packets, and acknowledges them only once JetStream has. It also
copies every other stream of the log into its store, for `tail`, the monitor and reports. Workers
keep no past samples, so late samples are stored and labelled here.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import cast

from streamecg.alarm_limits import AlarmLimits
from streamecg.event_dicts import EventDict
from streamecg.models import load_model
from streamecg.protocol.messages import Close, Open, RequestError, Samples, encode
from streamecg.protocol.parsing import unpack
from streamecg.service.cluster import deletion, packets, subjects
from streamecg.service.cluster.connection import NatsConfig
from streamecg.service.cluster.log import Entry
from streamecg.service.cluster.nats_thread import NatsThread, PacketBatch
from streamecg.service.cluster.new_log import COPIED, FORWARDED, adopt_new_log
from streamecg.service.cluster.resources import LogConfig
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.chunks import joined
from streamecg.service.engine.in_process import Engine
from streamecg.service.engine.scheduler import Scheduler
from streamecg.service.engine.state import StreamSnapshot
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.statistics import Statistics
from streamecg.service.hub.streams import StoredStream
from streamecg.service.server import Server, ServerConfig
from streamecg.service.store.rows import StreamRow, StreamState
from streamecg.service.store.writer import Store

_BATCH_VALUES = 2**14
#: `open` is repeated this often, so that a bridge that starts later can learn of the stream.
_REOPEN_SECONDS = 60


@dataclass
class _Relay:
    """How far one stream has been passed on to the cluster."""

    stream: StoredStream
    #: Whether the stream is copied from the log, because its sender is not at this bridge.
    is_copy: bool
    #: How many of the stream's samples the log has, and the id of the last label in the log.
    position: int
    label: int
    is_sending: bool = False
    has_closed: bool = False
    opened: float = -math.inf


def _packet(request: Open, kind: str, **fields: object) -> bytes:
    """A message for the cluster's log, about the session that `request` opened."""
    return encode(kind, stream=request.stream, session=request.session, **fields)


class Bridge:
    fingerprint, leads = FORWARDED, None

    def __init__(self, nats_thread: NatsThread, config: PipelineConfig) -> None:
        self._config, self.alarms = config, config.alarms
        self._nats_thread, self.inlet = nats_thread, nats_thread.wakeup.fileno()

    def prepare(self, store: Store) -> None:
        store.model_name = self._config.model.name
        self._log_id = self._nats_thread.cluster.log_id
        self._cursor = f"cluster{self._log_id}"
        if not store.cursor(self._cursor):
            adopt_new_log(store)

    def start(self, store: Store, statistics: Statistics, streams: Iterable[StoredStream]) -> None:
        self._store, self._statistics = store, statistics
        self._relays: dict[int, _Relay] = {}
        self._waiting: dict[int, _Relay] = {}
        #: The recordings that the cluster has been asked to delete, and those that it has deleted.
        self._deleting, self._deleted = set[int](), dict[int, StreamRow]()
        self._engine = Engine(self._config)
        self._nats_thread.restart(self._log_id, store.cursor(self._cursor))
        for stream in streams:
            self.wake(stream)
            stream.acknowledged = self.durable_samples(stream)

    def wake(self, stream: StoredStream) -> None:
        self._waiting[stream.row.id] = self._relay_of(stream)

    def durable_samples(self, stream: StoredStream) -> int:
        relay = self._relays.get(stream.row.id)
        return relay.position if relay and not relay.is_copy else stream.received

    def scheduler_of(self, stream: StoredStream) -> None:
        return None

    def late_scheduler(self, name: str) -> Scheduler:
        return self._engine

    def check_deletion(self) -> None:
        if not self._nats_thread.has_workers:
            raise RequestError("store_failed", "a cluster deletes only while a worker is running")

    def delete_copies(self, recordings: Sequence[int], intake: Intake, now: float) -> bool:
        if not (left := [identity for identity in recordings if identity not in self._deleted]):
            return True
        relays = filter(None, map(self._relays.get, left))
        if self._deleting.isdisjoint(left) and not any(relay.is_sending for relay in relays):
            rows = list(filter(None, map(self._store.stream, left)))
            self._end(rows, intake, now)
            self._deleting.update(left)
            if rows:
                self._nats_thread.delete([row.request for row in rows])
        return not any(map(self._store.stream, left))

    def deleted_elsewhere(self) -> Iterable[StreamRow]:
        self._deleted = {key: row for key, row in self._deleted.items() if self._store.stream(key)}
        return self._deleted.values()

    def waiting(self) -> Iterable[tuple[StoredStream, float]]:
        streams = (relay.stream for relay in self._waiting.values())
        return ((stream, stream.waiting_since) for stream in streams if stream.has_backlog)

    def feed(self, now: float) -> None:
        if self._engine.has_work:
            self._engine.run_cycle(now)
        for identity, relay in list(self._waiting.items()):
            if relay.is_sending:
                continue
            stream = relay.stream
            if outgoing := self._packets(relay, now):
                relay.is_sending = True
                self._nats_thread.send(
                    PacketBatch(identity, subjects.token_of(stream.name), outgoing)
                )
            elif not stream.has_backlog:
                self._waiting.pop(identity, None)
                if stream.is_idle and stream.row.state == StreamState.OPEN:
                    self._release(stream, has_ended=False)  # a worker will flush the stream

    def collect(self, intake: Intake, now: float) -> None:
        for arrival in self._nats_thread.arrivals():
            if isinstance(arrival, PacketBatch):
                self._note_sent(arrival.stream)
                continue
            if isinstance(arrival, frozenset):
                self._note_deleted(arrival, intake, now)
                continue
            self._statistics.stages_answered = now
            for entry in arrival:
                with suppress(RequestError):  # a worker tells the sender of a bad packet
                    if entry.subject.startswith(subjects.EVENTS):
                        self._store_event(entry, intake, now)
                    else:
                        self._copy(packets.decode(entry), entry, intake, now)
            if arrival:
                self._store.set_cursor(self._cursor, arrival[-1].sequence)
        self._statistics.cluster_failure = self._failure()

    def _note_deleted(self, digests: frozenset[str], intake: Intake, now: float) -> None:
        rows = [row for row in self._store.streams() if deletion.digest_of(row.request) in digests]
        self._end(rows, intake, now)
        self._deleted = {row.id: row for row in rows}

    def _end(self, rows: list[StreamRow], intake: Intake, now: float) -> None:
        """Close recordings without waiting for a worker, which may have forgotten them."""
        for row in rows:
            if row.state != StreamState.CLOSED:
                relay = self._relays.get(row.id)
                self._release(relay.stream if relay else intake.stream_of(row, now), has_ended=True)

    def _failure(self) -> str | None:
        if not self._statistics.do_stages_answer:
            return "the cluster's log cannot be read"
        return None if self._nats_thread.has_workers else "no worker is running"

    def _relay_of(self, stream: StoredStream) -> _Relay:
        relay = self._relays.get(stream.row.id)
        if not relay or relay.stream is not stream:
            saved = self._store.snapshot(stream.row.id)
            stream.rewind(saved.position, saved.label)
            relay = _Relay(stream, saved.fingerprint == COPIED, saved.position, saved.label)
            self._relays[stream.row.id] = relay
        # After a restore, a bridge may have copied its own senders' streams from the log.
        relay.is_copy &= stream.client is None
        return relay

    def _packets(self, relay: _Relay, now: float) -> list[bytes]:
        stream, request = relay.stream, relay.stream.row.request
        outgoing = []
        chunks = stream.take_samples(_BATCH_VALUES // request.leads, now)
        if chunks and relay.is_copy:
            self._save_position(relay)
        elif chunks:
            if now - relay.opened > _REOPEN_SECONDS:
                relay.opened = now
                place = {"index": relay.position, "number": stream.row.summary.beats}
                outgoing.append(encode("open", **request._asdict(), **place))
            outgoing += self._new_limits(stream)
            outgoing += [
                _packet(
                    request, "samples", index=c.start, format=c.format, data=c.data, time=c.time
                )
                for c in joined(chunks)
                if c.data
            ]
        if relay.is_copy or relay.position:  # limits must follow the stream's `open`
            outgoing += self._new_limits(stream)
        if label := stream.take_label():
            given = {"number": label.beat["number"], "label": label.label}
            outgoing.append(
                _packet(request, "label", **given, beat=label.beat, previous=label.previous)
            )
        if stream.row.state == StreamState.CLOSING and not (
            stream.has_backlog or relay.has_closed or relay.is_copy
        ):
            relay.has_closed = True
            if stream.received:
                outgoing.append(_packet(request, "close"))
            else:  # the cluster has never heard of the stream
                self._release(stream, has_ended=True)
        return outgoing

    def _new_limits(self, stream: StoredStream) -> list[bytes]:
        if not (stream.has_new_limits and (limits := stream.take_limits())):
            return []
        return [_packet(stream.request, "limits", alarms=vars(limits))]

    def _note_sent(self, identity: int) -> None:
        if relay := self._relays.get(identity):
            relay.is_sending = False
            self._save_position(relay)

    def _save_position(self, relay: _Relay) -> None:
        relay.position = relay.stream.fed
        relay.label = relay.stream.fed_label
        fingerprint = COPIED if relay.is_copy else FORWARDED
        place = StreamSnapshot(fingerprint, relay.position, label=relay.label)
        relay.stream.save_snapshot(place)

    def _copy(self, packet: packets.Packet, entry: Entry, intake: Intake, now: float) -> None:
        request = packet.request
        if isinstance(request, Open):
            self._copy_open(request, entry, intake, now)
            return
        if not isinstance(request, Samples | Close):
            return
        stream = intake.streams.get(request.stream)
        if not stream and (row := self._store.find(request.stream)):
            stream = intake.stream_of(row, now)
        if stream and packet.is_for(stream.row.request) and self._is_copy(stream):
            if isinstance(request, Close):
                intake.close(stream, now)
            else:
                intake.accept(stream, stream.chunk_of(request), now)

    def _copy_open(self, request: Open, entry: Entry, intake: Intake, now: float) -> None:
        if row := self._store.find(request.stream, request.session):
            # After a long silence the cluster's snapshot expires, and beats count from 0 again.
            forgotten = entry.time - 3600 * self._nats_thread.cluster.log_config.hours
            if self._store.last_changed(row.id) > forgotten:
                return
            if not self._is_copy(stream := intake.stream_of(row, now)):
                return
            self._release(stream, has_ended=True)
            self._store.retire(stream.row)
        if not self._store.was_deleted(request):
            intake.start(request, COPIED, now)

    def _is_copy(self, stream: StoredStream) -> bool:
        relay = self._relays.get(stream.row.id)
        return relay.is_copy if relay else self._store.snapshot(stream.row.id).fingerprint == COPIED

    def _store_event(self, entry: Entry, intake: Intake, now: float) -> None:
        event = cast(EventDict, unpack(entry.data))
        event.pop("id", None)  # the store gives its own ids
        name, session = event.get("stream", ""), event.pop("session", "")
        stream = intake.streams.get(name)
        if not stream or stream.row.request.session != session:
            if not (row := self._store.find(name, session)):
                return
            relay = self._relays.get(row.id)
            stream = relay.stream if relay else intake.stream_of(row, now)
        if event["type"] == "closed":
            self._release(stream, has_ended=True)
        else:
            stream.emit(event)

    def _release(self, stream: StoredStream, has_ended: bool) -> None:
        self._relays.pop(stream.row.id, None)
        self._waiting.pop(stream.row.id, None)
        stream.release(has_ended)


def serve_bridge(config: ServerConfig, nats_config: NatsConfig, alarms: AlarmLimits) -> None:
    """Run a hub in front of a cluster until the process is ended."""
    pipeline = PipelineConfig(load_model(config.model), alarms)
    with closing(NatsThread(nats_config, LogConfig())) as nats_thread, ExitStack() as stack:
        server = Server(stack, config)
        server.start_hub(Bridge(nats_thread, pipeline))
        server.serve_forever()
