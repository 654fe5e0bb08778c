"""Stores a stream's events and state, and queues them for the hub to publish."""

from streamecg.events import EventDict
from streamecg.service.hub.streams import PendingEvents, Stream
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamState
from streamecg.service.store.writer import Store

#: The true rate is trusted once the sender's clock has run this long, and if it is this close.
_SETTLING_SECONDS = 20.0
_MAX_RATE_ERROR = 0.05


def _date(event: EventDict, stream: Stream, store: StoreReader) -> None:
    """Set an event's time from stored data alone, so that a recovery gives the same time."""
    row, fs = stream.row, stream.row.request.fs
    event["stream"] = stream.name
    seconds = event["sample"] / fs
    if row.clock_start is not None and row.clock_time is not None:
        sample, stamp = store.clock_before(row.id, event["sample"]) or (0, None)
        if stamp is not None:
            nominal, elapsed = (sample - row.clock_start) / fs, stamp - row.clock_time
            seconds += elapsed - nominal
            settled = nominal > _SETTLING_SECONDS
            if (rr := event.get("rr")) and settled and abs(elapsed / nominal - 1) < _MAX_RATE_ERROR:
                event["rr"] = rr * (elapsed / nominal)
    event["time"] = round(seconds, 6)


def store_events(
    stream: Stream, events: list[EventDict], store: Store, pending: PendingEvents
) -> None:
    row = stream.row
    for event in events:
        _date(event, stream, store)
        row.summary.add(event)
        if event["type"] == "beat":
            row.last_beat = event["sample"]
    if events:
        store.add_events(row.id, events)
        store.update(row)
        pending.events.append((stream, events))


def store_state(stream: Stream, state: StreamState, store: Store, pending: PendingEvents) -> None:
    stream.row.state = state
    store.update(stream.row)
    if state == StreamState.CLOSED:
        store.drop_state(stream.row.id)
        pending.closed.append(stream)
