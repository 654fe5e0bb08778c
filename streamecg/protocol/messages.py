"""Version 1 of the messages between gateways, the hub and subscribers. See docs/protocol.md."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, TypeAlias, TypedDict, cast

import msgpack
import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from streamecg.alarm_limits import ALARMS, AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.events import LABELS, EventDict
from streamecg.inputs import check_stream, is_unix_time

VERSION = 1

MAX_MESSAGE_BYTES = 256 * 1024
MAX_NESTING = 4
MAX_ITEMS = 64
MAX_NAME = 128
MAX_PACKETS = 1000
#: The most events in one reply, unless a `fetch` has a `limit`, and the highest limit that counts.
PAGE, MAX_PAGE = 1000, 10_000
#: A `fetch` with nothing to deliver is answered, empty, after this long.
FETCH_SECONDS = 1.0
MAX_JUMP_SECONDS = 24 * 3600
#: A name passes to another sender once its own has been silent for this long.
NAME_HELD_SECONDS = 10.0
#: A sender keeps at most this many bytes of one stream's samples sent and unacknowledged.
WINDOW_BYTES = 2**20
SampleFormat: TypeAlias = Literal["int16", "float32", "float64"]
FORMATS: dict[SampleFormat, np.dtype[Any]] = {
    "int16": np.dtype("<i2"),
    "float32": np.dtype("<f4"),
    "float64": np.dtype("<f8"),
}
SAMPLE_BYTES = {name: dtype.itemsize for name, dtype in FORMATS.items()}
MISSING_INT16 = -32768
#: After these the sender opens the stream again and resends. Any other error is final.
TRANSIENT_ERRORS = frozenset({"not_open", "overflow", "store_failed"})
#: When each event's deciding packet passed these points, for a stream opened with `stamps`.
STAMPS = ("arrived", "fed", "segmenter", "projector", "classifier")
_MAX_WHOLE, _MAX_SECONDS = 2**53, 1e12
_JITTER_SECONDS = 1.0

#: A map from the wire whose fields have not been checked yet.
RawMessage: TypeAlias = dict[str, Any]
#: Some alarms' new limits by their names, with None to turn one off.
LimitChanges: TypeAlias = dict[str, float | None]


class RequestError(StreamEcgError):
    """A refused request, with the `code` and `stream` of the `error` message that reports it."""

    def __init__(self, code: str, message: str, stream: str | None = None) -> None:
        super().__init__(message)
        self.code, self.stream = code, stream


class Open(NamedTuple):
    stream: str
    session: str
    fs: float
    leads: int
    unit: str | None = None
    lead_names: list[str] | None = None
    stamps: bool = False
    #: Unix seconds of sample 0.
    start: float | None = None
    #: Whether the sender knows `kept`, and so may send samples from before sample 0.
    late: bool = False
    alarms: LimitChanges | None = None


class Samples(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A packet. The types let msgspec check a well-formed one far faster than Python could."""

    stream: Annotated[str, Meta(min_length=1, max_length=MAX_NAME)]
    index: Annotated[int, Meta(ge=0, le=_MAX_WHOLE)]
    format: SampleFormat
    data: bytes
    time: Annotated[float, Meta(gt=-_MAX_SECONDS, lt=_MAX_SECONDS)] | None = None
    #: Only a cluster looks at this.
    session: str | None = None


class Packets(NamedTuple):
    """Packets of any streams, and the refusals of those in the message that were not valid."""

    packets: list[Samples]
    refusals: Sequence[RequestError] = ()


class _SamplesMessage(Samples, tag_field="type", tag="samples", kw_only=True):
    v: Literal[1]


class _PacketsMessage(Struct, tag_field="type", tag="packets", forbid_unknown_fields=True):
    v: Literal[1]
    packets: Annotated[list[Samples], Meta(max_length=MAX_PACKETS)]


class _UncheckedPackets(Struct):
    """A `packets` message that may have anything in each packet, and fields that we lack."""

    type: Literal["packets"]
    v: Literal[1]
    packets: Annotated[list[msgspec.Raw], Meta(max_length=MAX_PACKETS)]


class Close(NamedTuple):
    stream: str


class Label(NamedTuple):
    stream: str
    number: int
    label: str | None
    recording: int | None = None


class Limits(NamedTuple):
    stream: str
    alarms: LimitChanges


class Delete(NamedTuple):
    stream: str


class Fetch(NamedTuple):
    after: int | None
    stream: str | None
    limit: int = PAGE
    late: bool = False


Request: TypeAlias = Open | Samples | Close | Label | Limits | Delete | Fetch


class Reply(TypedDict, total=False):
    """A message from the hub. Its `type` decides which other keys it has."""

    type: str
    stream: str | None
    next: int  # opened, ack and closed
    received: int  # opened
    max_packets: int
    kept: list[list[int]]  # ack
    streams: dict[str, int]  # acks
    after: int | None  # events
    last: int
    events: list[EventDict]
    alarms: LimitChanges  # limits
    recordings: int  # deleted
    code: str  # error
    message: str


def _as_builtin(value: object) -> object:
    """msgspec packs no subclass of a basic type, and so none of NumPy's scalars."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str):
        return str(value)
    raise StreamEcgError(f"a message cannot hold {value!r:.40}")


_pack = msgspec.msgpack.Encoder(enc_hook=_as_builtin).encode
_decode_packets = msgspec.msgpack.Decoder(_SamplesMessage | _PacketsMessage).decode
_decode_unchecked = msgspec.msgpack.Decoder(_UncheckedPackets).decode
_UNDECODABLE = (msgspec.DecodeError, ValueError, RecursionError)
decode_reply: Callable[[bytes], Reply] = msgspec.msgpack.Decoder().decode


def encode(kind: str, **fields: object) -> bytes:
    return _pack({"v": VERSION, "type": kind, **fields})


def encode_ack(stream: str, position: int) -> bytes:
    return _pack({"v": VERSION, "type": "ack", "stream": stream, "next": position})


def encode_error(refusal: RequestError) -> bytes:
    return encode("error", stream=refusal.stream, code=refusal.code, message=str(refusal))


def encode_packets(packets: list[Samples]) -> bytes:
    """A lone packet goes as `samples`, which every hub knows."""
    if len(packets) > 1:
        return _pack(_PacketsMessage(1, packets))
    (only,) = packets
    return _pack(_SamplesMessage(only.stream, only.index, only.format, only.data, only.time, v=1))


def to_frames(data: bytes, sample_format: SampleFormat, leads: int) -> NDArray[np.float64]:
    """A packet's samples as (n, leads), with NaN for the missing ones."""
    values = np.frombuffer(data, FORMATS[sample_format])
    if sample_format == "int16":
        frames = values.astype(np.float64)
        if values.min(initial=0) == MISSING_INT16:
            frames[values == MISSING_INT16] = np.nan
    else:
        with np.errstate(invalid="ignore"):  # a signalling NaN is only another missing sample
            frames = values.astype(np.float64)
    return frames.reshape(-1, leads)


def changed_limits(limits: AlarmLimits, changes: LimitChanges) -> AlarmLimits:
    try:
        return replace(limits, **changes)
    except StreamEcgError as error:
        raise RequestError("malformed", str(error)) from error


def has_jumped(elapsed: float, nominal: float) -> bool:
    """Tell a jump of a sender's clock from jitter and a wrong rate. Both are in seconds."""
    return not -_JITTER_SECONDS < elapsed < 1.5 * nominal + _JITTER_SECONDS


def is_name(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= MAX_NAME and value.isprintable()


def _is_whole(value: Any) -> bool:
    # JavaScript's encoders write large integers as floats.
    return type(value) in (int, float) and 0 <= value <= _MAX_WHOLE and value == int(value)


def _is_number(value: object) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


_Rule: TypeAlias = tuple[Callable[[Any], bool], str]
_NAME: _Rule = (is_name, f"text of 1 to {MAX_NAME} printable characters")
_WHOLE: _Rule = (_is_whole, "a whole number from 0 to 2^53")
_INDEX: _Rule = (lambda value: _is_number(value) and _is_whole(abs(value)), "a whole number")
_NUMBER: _Rule = (_is_number, "a finite number")
_TIME: _Rule = (
    lambda value: _is_number(value) and abs(value) < _MAX_SECONDS,
    "a number of seconds",
)
_START: _Rule = (
    lambda value: _is_number(value) and is_unix_time(value),
    "a Unix time in seconds, not in milliseconds",
)
_NAMES: _Rule = (lambda value: type(value) is list and all(map(is_name, value)), "a list of names")
_FORMAT: _Rule = (lambda value: type(value) is str and value in FORMATS, " or ".join(FORMATS))
_LABEL: _Rule = (lambda value: value in tuple(LABELS), ", ".join(LABELS) + " or nil")
_LIMITS: _Rule = (
    lambda value: (
        type(value) is dict
        and all(name in ALARMS and (x is None or _is_number(x)) for name, x in value.items())
    ),
    f"a map from some of {', '.join(ALARMS)} to a number or nil",
)
_BINARY: _Rule = (lambda value: type(value) is bytes, "binary (msgpack's bin type)")


def _field(message: RawMessage, name: str, rule: _Rule, optional: bool = False) -> Any:
    value = message.get(name)
    if not ((optional and value is None) or rule[0](value)):
        raise StreamEcgError(f"`{name}` must be {rule[1]}")
    return value


def _open(message: RawMessage) -> Open:
    fs, leads = _field(message, "fs", _NUMBER), int(_field(message, "leads", _WHOLE))
    check_stream(fs, leads)
    names = _field(message, "lead_names", _NAMES, optional=True)
    if names is not None and len(names) != leads:
        raise StreamEcgError("`lead_names` must have one name for each lead")
    stream, session = _field(message, "stream", _NAME), _field(message, "session", _NAME)
    unit = _field(message, "unit", _NAME, optional=True)
    start = _field(message, "start", _START, optional=True)
    stamps, late = (message.get(flag) is True for flag in ("stamps", "late"))
    alarms = _field(message, "alarms", _LIMITS, optional=True)
    return Open(stream, session, float(fs), leads, unit, names, stamps, start, late, alarms)


def _samples(message: RawMessage) -> Samples:
    return Samples(
        _field(message, "stream", _NAME),
        int(_field(message, "index", _INDEX)),
        _field(message, "format", _FORMAT),
        _field(message, "data", _BINARY),
        _field(message, "time", _TIME, optional=True),
        None if message.get("session") is None else str(message["session"]),
    )


def _label(message: RawMessage) -> Label:
    if "label" not in message:
        raise StreamEcgError("`label` is missing; nil takes a label back")
    recording = _field(message, "recording", _WHOLE, optional=True)
    return Label(
        _field(message, "stream", _NAME),
        int(_field(message, "number", _WHOLE)),
        _field(message, "label", _LABEL, optional=True),
        None if recording is None else int(recording),
    )


def _fetch(message: RawMessage) -> Fetch:
    after = _field(message, "after", _WHOLE, optional=True)
    limit = min(int(_field(message, "limit", _WHOLE, optional=True) or PAGE), MAX_PAGE)
    stream, late = _field(message, "stream", _NAME, optional=True), message.get("late") is True
    return Fetch(None if after is None else int(after), stream, limit, late)


def _bad_packets(_: RawMessage) -> NoReturn:
    raise StreamEcgError(f"`packets` must be a list of at most {MAX_PACKETS}, and sent to a hub")


_PARSERS: dict[str, Callable[[RawMessage], Request]] = {
    "open": _open,
    "samples": _samples,
    "packets": _bad_packets,
    "close": lambda message: Close(_field(message, "stream", _NAME)),
    "label": _label,
    "limits": lambda m: Limits(
        _field(m, "stream", _NAME), _field(m, "alarms", _LIMITS, True) or {}
    ),
    "delete": lambda message: Delete(_field(message, "stream", _NAME)),
    "fetch": _fetch,
}


def too_large() -> RequestError:
    return RequestError("too_large", f"a message may have {MAX_MESSAGE_BYTES} bytes at most")


def unpack(frame: bytes) -> RawMessage:
    """Unpack a map within the limits. Any other frame raises `RequestError` and nothing else."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise too_large()
    containers = 0

    def count(container: object) -> object:
        # Stops a message of nothing but empty lists before it has cost much.
        nonlocal containers
        containers += 1
        if containers > MAX_ITEMS:
            raise ValueError
        return container

    try:
        message = msgpack.unpackb(
            frame,
            max_array_len=MAX_ITEMS,
            max_map_len=MAX_ITEMS,
            list_hook=count,
            object_hook=count,
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise RequestError(
            "malformed",
            f"not msgpack, or with over {MAX_ITEMS} lists and maps or items in one of them",
        ) from error
    if containers > MAX_NESTING and _depth(message) > MAX_NESTING:
        raise RequestError("malformed", f"nested more than {MAX_NESTING} deep")
    if not isinstance(message, dict):
        raise RequestError("malformed", "a message must be a msgpack map")
    return message


def _depth(value: object) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def decode_request(frame: bytes) -> Request | Packets:
    """Decode a request. Any other frame raises `RequestError` and nothing else."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise too_large()
    try:
        usual = _decode_packets(frame)
    except _UNDECODABLE:
        return _decode_unusual(frame)
    return usual if isinstance(usual, Samples) else Packets(usual.packets)


def _decode_unusual(frame: bytes) -> Request | Packets:
    """Check a message field by field, which forgives more and names what is wrong."""
    try:
        unchecked = _decode_unchecked(frame)
    except _UNDECODABLE:
        return parse_request(unpack(frame))
    packets, refusals = [], list[RequestError]()
    for raw in unchecked.packets:
        try:
            fields = unpack(bytes(raw)) | {"v": VERSION, "type": "samples"}
            packet = cast(Samples, parse_request(fields))
        except RequestError as refusal:
            refusals.append(refusal)
        else:
            # A stream's later packets would leave a hole where the refused one was.
            packets += [] if any(packet.stream == r.stream for r in refusals) else [packet]
    return Packets(packets, refusals)


def parse_request(message: RawMessage) -> Request:
    kind, is_ours = message.get("type"), message.get("v") == VERSION
    try:
        if not is_ours:
            raise StreamEcgError(f"`v` must be {VERSION}")
        if type(kind) is not str or kind not in _PARSERS:
            raise StreamEcgError(f"`type` must be one of {', '.join(_PARSERS)}")
        return _PARSERS[kind](message)
    except StreamEcgError as error:
        stream = message["stream"] if is_name(message.get("stream")) else None
        raise RequestError("malformed" if is_ours else "version", str(error), stream) from error
