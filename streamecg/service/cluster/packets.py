"""The protocol's messages as they lie in the log, with the two that only the cluster has."""

from typing import NamedTuple

from streamecg.events import LABELS
from streamecg.protocol import messages
from streamecg.protocol.messages import Close, Fetch, Label, Open, RequestError, Samples
from streamecg.service.cluster import subjects
from streamecg.service.cluster.log import Entry

_MAX_EMBEDDING_BYTES = 256


class Idle(NamedTuple):
    """A worker's note that no packet came after this sequence for a long time. It goes through
    the log so that every worker flushes the stream at the same place."""

    after: int


class Packet(NamedTuple):
    request: Open | Samples | Close | Label | Idle
    #: The whole message, for the fields that the hub's protocol lacks.
    fields: messages.RawMessage

    def is_for(self, request: Open | None) -> bool:
        """Tell if the packet belongs to this session. One that names no session always does."""
        return bool(request and self.fields.get("session") in (None, request.session))


def _check_beat(fields: messages.RawMessage) -> None:
    beat = fields.get("beat")
    kinds = {"sample": int, "number": int, "probability": float | int, "time": float | int}
    if not (
        isinstance(beat, dict)
        and all(isinstance(beat.get(name), kind) for name, kind in kinds.items())
        and beat["number"] == fields["number"]
        and beat.get("label") in tuple(LABELS)
        and fields.get("previous", "N") in tuple(LABELS)
        and isinstance(embedding := beat.get("traits", b""), bytes)
        and len(embedding) <= _MAX_EMBEDDING_BYTES
        and messages.is_name(beat.get("session", fields.get("session")))
    ):
        raise RequestError("malformed", "`beat` must be that beat's event, as it was published")


def decode(entry: Entry) -> Packet:
    fields = messages.unpack(entry.data)
    is_idle = fields.get("type") == "idle" and isinstance(fields.get("after"), int)
    if is_idle and subjects.is_token(subjects.last_token(entry.subject)):
        return Packet(Idle(fields["after"]), fields)
    request = messages.parse_request(fields)
    if isinstance(request, Fetch):
        raise RequestError("malformed", f"events are read from {subjects.EVENTS}, and not fetched")
    if (token := subjects.token_of(request.stream)) != subjects.last_token(entry.subject):
        raise RequestError("malformed", f"this stream's subject is {subjects.INBOUND}.{token}")
    if isinstance(request, Label):
        _check_beat(fields)
    return Packet(request, fields)
