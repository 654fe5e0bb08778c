"""The hub's side of the protocol for users' labels."""

from streamecg.event_dicts import EventDict, add_utc
from streamecg.protocol.messages import Label, RequestError, no_such_stream
from streamecg.service.engine.stream import event_without_stages
from streamecg.service.hub.backend import Backend
from streamecg.service.hub.intake import Intake
from streamecg.service.store.late import FIRST_LATE_NUMBER
from streamecg.service.store.rows import StreamRow, StreamState
from streamecg.service.store.writer import Store


def take_label(request: Label, store: Store, intake: Intake, backend: Backend, now: float) -> None:
    """Store a label with its position among the samples, where a recovery will replay it."""
    _, number, label, recording = request
    if not (row := store.recording_of(request.stream, recording)):
        raise no_such_stream("no_beat")
    if not (beat := store.beat(row.id, number)):
        raise RequestError("no_beat", f"the store has no beat {number} of this stream")
    given = store.label_of(row.id, number)
    if given == label:
        return
    if number >= FIRST_LATE_NUMBER:
        _label_late_beat(store, row, label, given or beat["label"], beat)
        return
    current = intake.streams.get(row.request.stream)
    if row.state == StreamState.CLOSING and not (current and current.row.id == row.id):
        raise RequestError("no_beat", "that recording is being closed; try again")
    stream, previous = intake.stream_of(row, now), given or beat["label"]
    stream.add_label(store.add_label(row.id, stream.received, label, previous, beat), now)
    if not stream.is_closed:
        backend.wake(stream)


def _label_late_beat(
    store: Store, row: StreamRow, label: str | None, previous: str, beat: EventDict
) -> None:
    """Label a beat of late data. The live stages never saw it, so only late data learns from it."""
    event = event_without_stages(store.add_label(row.id, 0, label, previous, beat), beat["stream"])
    store.add_late_event(row, add_utc(event, row.request.start))
    store.late.recount(row.id, beat["number"], previous, event["label"])
