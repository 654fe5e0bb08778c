"""Decodes the log's entries: the protocol's messages, and the cluster's own two packets."""

from contextlib import suppress
from typing import NamedTuple, cast

from streamecg.event_dicts import EventDict
from streamecg.events import LABELS
from streamecg.protocol import messages, parsing
from streamecg.protocol.messages import Close, Label, Limits, Open, RequestError, Samples
from streamecg.service.cluster import subjects
from streamecg.service.cluster.log import Entry
from streamecg.utils.names import is_name

_MAX_EMBEDDING_BYTES = 256
_BEAT_FIELDS = ("sample", "number", "label", "probability", "time", "traits")
#: The code and message that refuse each type of request that only a bridge takes.
_NOT_FOR_THE_LOG = {
    "fetch": ("malformed", f"events are read from {subjects.EVENTS}, and not fetched"),
    "delete": ("unsupported", "streams are deleted at a bridge, and not in the log"),
    "acknowledge": ("unsupported", "alarms are acknowledged at a bridge, and not in the log"),
    "annotate": ("unsupported", "`annotate` goes to a bridge, and not to the log"),
    "read": ("unsupported", "`read` goes to a bridge, and not to the log"),
    "webhook": ("unsupported", "a webhook is a bridge's, and not the log's"),
}


class Idle(NamedTuple):
    """A worker's note that no packet came after this sequence for a long time. The note goes
    through the log so that every worker flushes the stream at the same place."""

    after: int


class LabelPacket(NamedTuple):
    """A label that brings its beat's event with it, since a worker keeps no past beats."""

    stream: str
    label: str | None
    previous: str
    beat: EventDict


class Packet(NamedTuple):
    request: Open | Samples | Close | Limits | LabelPacket | Idle
    session: str | None = None
    #: For `open`: the sample and beat number at which a worker begins a stream that is new to it.
    place: tuple[int, int] = (0, 0)

    def is_for(self, request: Open) -> bool:
        """Whether the packet is of the session that `request` opened, or names no session."""
        return self.session is None or self.session == request.session


def _label_packet(request: Label, fields: messages.RawMessage) -> Packet:
    beat = fields.get("beat")
    if not (
        isinstance(beat, dict)
        and all(type(beat.get(name)) is int for name in ("sample", "number"))
        and all(type(beat.get(name)) in (int, float) for name in ("probability", "time"))
        and beat["number"] == request.number
        and beat.get("label") in tuple(LABELS)
        and (previous := fields.get("previous", beat["label"])) in tuple(LABELS)
        and isinstance(embedding := beat.get("traits", b""), bytes)
        and len(embedding) <= _MAX_EMBEDDING_BYTES
        and is_name(session := beat.get("session", fields.get("session")))
    ):
        raise RequestError("malformed", "`beat` must be that beat's event, as it was published")
    given = {name: beat.get(name) for name in _BEAT_FIELDS} | {"type": "beat", "rr": None}
    return Packet(
        LabelPacket(request.stream, request.label, previous, cast(EventDict, given)), session
    )


def _check_subject(name: str, entry: Entry) -> None:
    if (token := subjects.token_of(name)) != subjects.last_token(entry.subject):
        raise RequestError("malformed", f"this stream's subject is {subjects.INBOUND}.{token}")


def decode(entry: Entry) -> Packet:
    usual = None
    with suppress(RequestError):
        usual = parsing.decode_request(entry.data)
    if isinstance(usual, Samples):
        _check_subject(usual.stream, entry)
        return Packet(usual, usual.session)
    fields = parsing.unpack(entry.data)
    is_idle = fields.get("type") == "idle" and isinstance(fields.get("after"), int)
    if is_idle and subjects.is_token(subjects.last_token(entry.subject)):
        return Packet(Idle(fields["after"]))
    request = parsing.parse_request(fields)
    if not isinstance(request, Open | Samples | Close | Limits | Label):
        raise RequestError(*_NOT_FOR_THE_LOG[fields["type"]])
    _check_subject(request.stream, entry)
    if isinstance(request, Label):
        return _label_packet(request, fields)
    index, number = (fields.get(name, 0) for name in ("index", "number"))
    if isinstance(request, Open) and all(
        type(x) is int and 0 <= x < 2**53 for x in (index, number)
    ):
        return Packet(request, request.session, (index, number))
    return Packet(request, fields.get("session"))
