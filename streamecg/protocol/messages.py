"""Version 1 of the messages between gateways, the hub and subscribers. See docs/protocol.md."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, TypedDict

import msgspec
import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from streamecg.alarm_limits import AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.utils.names import MAX_NAME

VERSION = 1

MAX_MESSAGE_BYTES = 256 * 1024
#: A larger frame gets no error: ZeroMQ and the WebSocket server drop its sender's connection.
MAX_FRAME_BYTES = 4 * MAX_MESSAGE_BYTES
MAX_NESTING = 4
MAX_ITEMS = 64
MAX_PACKETS = 1000
#: The most events in one reply, unless a `fetch` has a `limit`, and the highest limit that counts.
PAGE, MAX_PAGE = 1000, 10_000
#: A `fetch` with nothing to deliver is answered, empty, after this long.
FETCH_SECONDS = 1.0
MAX_JUMP_SECONDS = 24 * 3600
#: A name may pass to another sender once its present sender has been silent for this long.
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
#: After these errors the sender opens the stream again and resends. Any other error is final.
TRANSIENT_ERRORS = frozenset({"not_open", "overflow", "store_failed"})
#: With `stamps`, an event has the times at which the packet that decided it passed these points.
STAMPS = ("arrived", "fed", "segmenter", "projector", "classifier")
MAX_WHOLE, MAX_SECONDS = 2**53, 1e12
MIN_SPEED, MAX_SPEED = 1e-6, 1e9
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


def no_such_stream(code: str = "no_stream") -> RequestError:
    return RequestError(code, "the store has no such stream")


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
    #: Whether the sender understands `kept` in an `ack`, and so may send samples before sample 0.
    late: bool = False
    alarms: LimitChanges | None = None
    #: Whether each beat gets a `waves` event.
    waves: bool = False
    #: Whether `start` is the reading of a clock in an unknown zone, counted as if in UTC.
    start_is_local: bool = False
    #: How many times faster than real time the stream is played. Only `due` depends on this.
    speed: float = 1.0
    #: The seconds that each `hrv` event covers, or 0 for none.
    hrv: float = 0.0


_Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME)]
_Index: TypeAlias = Annotated[int, Meta(ge=-MAX_WHOLE, le=MAX_WHOLE)]
_Seconds: TypeAlias = Annotated[float, Meta(gt=-MAX_SECONDS, lt=MAX_SECONDS)]


class Samples(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A packet. msgspec checks its fields by these types, far faster than Python could."""

    stream: _Name
    index: _Index
    format: SampleFormat
    data: bytes
    time: _Seconds | None = None
    #: Only a cluster looks at this.
    session: str | None = None
    #: The Unix time at which the packet's first sample was due to be played.
    due: _Seconds | None = None


class Packets(NamedTuple):
    """Packets of any streams, and a refusal for each packet in the message that was not valid."""

    packets: list[Samples]
    refusals: Sequence[RequestError] = ()


class SamplesMessage(Samples, tag_field="type", tag="samples", kw_only=True):
    v: Literal[1]


class PacketsMessage(Struct, tag_field="type", tag="packets", forbid_unknown_fields=True):
    v: Literal[1]
    packets: Annotated[list[Samples], Meta(max_length=MAX_PACKETS)]


class ArrayMessage(Struct, tag_field="type", tag="array", omit_defaults=True):
    """Packets of one size and format, whose samples are the rows of `data`."""

    v: Literal[1]
    streams: Annotated[list[_Name], Meta(min_length=1, max_length=MAX_PACKETS)]
    indexes: list[_Index]
    format: SampleFormat
    data: bytes
    times: list[_Seconds | None] | None = None


class Annotate(NamedTuple):
    """Beats of the record's own annotations, in the order of time."""

    stream: str
    samples: list[int]
    labels: list[str]
    symbols: list[str]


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


class Acknowledge(NamedTuple):
    """A `stream` of None means every stream, and `alarms` of None means every kind of alarm."""

    stream: str | None
    #: The number of the latest alarm that the user has seen.
    until: int
    alarms: list[str] | None = None


class Delete(NamedTuple):
    stream: str


class WebhookRequest(NamedTuple):
    """Asks for the webhook's state, after any `action` on the events that are set aside."""

    stream: str | None
    action: Literal["resend", "discard"] | None = None


class SetAside(TypedDict):
    reason: str
    event: EventDict


class Fetch(NamedTuple):
    after: int | None
    stream: str | None
    limit: int = PAGE
    late: bool = False


class Read(NamedTuple):
    """A `sample` of None means new samples only, and a `recording` of None means the latest."""

    stream: str
    sample: int | None
    recording: int | None = None


Request: TypeAlias = (
    Open | Samples | Annotate | Close | Label | Limits | Acknowledge | Delete | Fetch | Read
) | WebhookRequest


class Reply(TypedDict, total=False):
    """A message from the hub. Its `type` decides which other keys it has."""

    type: str
    stream: str | None
    next: int  # opened, ack, annotated, closed and frames
    received: int  # opened
    max_packets: int
    arrays: bool
    kept: list[list[int]]  # ack
    streams: dict[str, int]  # acks
    after: int | None  # events
    last: int
    events: list[EventDict]
    alarms: LimitChanges  # limits
    more: bool  # acknowledged, events and frames
    asked: int | None  # frames, which also describes the recording
    index: int
    recording: int
    leads: int
    format: SampleFormat
    data: bytes
    recordings: int  # deleted
    waiting: int  # webhook
    set_aside: int
    refused: list[SetAside]
    problem: str | None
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
decode_reply: Callable[[bytes], Reply] = msgspec.msgpack.Decoder().decode


def encode(kind: str, **fields: object) -> bytes:
    return _pack({"v": VERSION, "type": kind, **fields})


def encode_ack(stream: str, position: int) -> bytes:
    return _pack({"v": VERSION, "type": "ack", "stream": stream, "next": position})


def encode_error(refusal: RequestError) -> bytes:
    return encode("error", stream=refusal.stream, code=refusal.code, message=str(refusal))


def _as_array(packets: list[Samples]) -> ArrayMessage | None:
    streams, indexes, formats, rows, times, _, dues = zip(*map(astuple, packets), strict=True)
    count = len(packets)
    are_alike = formats.count(formats[0]) == count and len(set(map(len, rows))) == 1
    if not are_alike or dues.count(None) < count:
        return None
    given = list(times) if times.count(None) < count else None
    return ArrayMessage(1, list(streams), list(indexes), formats[0], b"".join(rows), given)


def encode_packets(packets: list[Samples], allows_array: bool) -> bytes:
    """A lone packet goes as `samples`, which every hub knows."""
    if len(packets) > 1:
        return _pack((allows_array and _as_array(packets)) or PacketsMessage(1, packets))
    (only,) = packets
    fields = only.stream, only.index, only.format, only.data, only.time
    return _pack(SamplesMessage(*fields, due=only.due, v=1))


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


def samples_skipped(elapsed: float, nominal: float, fs: float) -> int:
    """The gap where a sender's clock jumped ahead, or 0. Over a day means the clock was set."""
    is_gap = has_jumped(elapsed, nominal) and 0 < elapsed < MAX_JUMP_SECONDS
    return round((elapsed - nominal) * fs) if is_gap else 0
