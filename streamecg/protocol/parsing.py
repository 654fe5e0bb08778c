"""Checks a client's message, and turns it into a request or into an error that names the cause."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise, repeat
from typing import Annotated, Any, Literal, NoReturn, TypeAlias, cast

import msgpack
import msgspec
import numpy as np
from msgspec import Meta, Struct

from streamecg.alarm_limits import ALARMS
from streamecg.errors import StreamEcgError
from streamecg.events import LABELS, REFERENCE_LABELS
from streamecg.inputs import check_stream, is_unix_time
from streamecg.protocol.messages import (
    FORMATS,
    MAX_ITEMS,
    MAX_MESSAGE_BYTES,
    MAX_NESTING,
    MAX_PACKETS,
    MAX_PAGE,
    MAX_SPEED,
    MAX_WHOLE,
    MIN_SPEED,
    PAGE,
    VERSION,
    Acknowledge,
    Annotate,
    ArrayMessage,
    Close,
    Delete,
    Fetch,
    Label,
    Limits,
    Open,
    Packets,
    PacketsMessage,
    RawMessage,
    Read,
    Request,
    RequestError,
    Samples,
    SamplesMessage,
    WebhookRequest,
)
from streamecg.utils.names import MAX_NAME, is_name, look_of
from streamecg.variability.settings import live_window


class _UncheckedPackets(Struct, tag_field="type", tag="packets"):
    """A `packets` message whose packets are not yet checked, and which may have unknown fields."""

    v: Literal[1]
    packets: Annotated[list[msgspec.Raw], Meta(max_length=MAX_PACKETS)]


class _UncheckedArray(Struct, tag_field="type", tag="array"):
    v: Literal[1]
    streams: Annotated[list[str], Meta(min_length=1, max_length=MAX_PACKETS)]
    indexes: list[int | float]
    format: str
    data: bytes
    times: list[float | None] | None = None


_decode_packets = msgspec.msgpack.Decoder(SamplesMessage | PacketsMessage | ArrayMessage).decode
_decode_unchecked = msgspec.msgpack.Decoder(_UncheckedPackets | _UncheckedArray).decode
_ARRAY_WORDS = (
    f"an `array` goes to a hub, with 1 to {MAX_PACKETS} `streams`. For each it has a number in "
    "`indexes` and in any `times`, and an equal part of the binary `data`"
)
_UNDECODABLE = (msgspec.DecodeError, ValueError, RecursionError)


def _is_whole(value: Any) -> bool:
    # JavaScript's encoders write large integers as floats.
    return type(value) in (int, float) and 0 <= value <= MAX_WHOLE and value == int(value)


def _is_number(value: object) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


_Rule: TypeAlias = tuple[Callable[[Any], bool], str]
_NAME: _Rule = (is_name, f"text of 1 to {MAX_NAME} printable characters")
_WHOLE: _Rule = (_is_whole, "a whole number from 0 to 2^53")
_INDEX: _Rule = (lambda value: _is_number(value) and _is_whole(abs(value)), "a whole number")
_NUMBER: _Rule = (_is_number, "a finite number")
_START: _Rule = (
    lambda value: _is_number(value) and is_unix_time(value),
    "a Unix time in seconds, not in milliseconds",
)
_NAMES: _Rule = (lambda value: type(value) is list and all(map(is_name, value)), "a list of names")
_LABEL: _Rule = (lambda value: value in tuple(LABELS), ", ".join(LABELS) + " or nil")
_LIMITS: _Rule = (
    lambda value: (
        type(value) is dict
        and all(name in ALARMS and (x is None or _is_number(x)) for name, x in value.items())
    ),
    f"a map from some of {', '.join(ALARMS)} to a number or nil",
)
_SPEED: _Rule = (
    lambda value: _is_number(value) and MIN_SPEED <= value <= MAX_SPEED,
    f"a number from {MIN_SPEED:g} to {MAX_SPEED:g}",
)
_RISING: _Rule = (
    lambda value: (
        type(value) is list
        and all(map(_is_whole, value))
        and all(a < b for a, b in pairwise(value))
    ),
    "a list of rising whole numbers",
)
_CLASSES: _Rule = (
    lambda value: type(value) is list and all(x in tuple(REFERENCE_LABELS) for x in value),
    f"a list of {', '.join(REFERENCE_LABELS)}",
)
_ACTION: _Rule = (lambda value: value in ("resend", "discard"), "resend, discard or nil")
#: What each field must be, in words, for when the types of `Samples` refuse it.
_PACKET_WORDS = dict.fromkeys(("time", "due"), "a number of seconds") | {"index": _INDEX[1]}
_PACKET_WORDS |= {"format": " or ".join(FORMATS), "data": "binary (msgpack's bin type)"}


def _field(message: RawMessage, name: str, rule: _Rule, optional: bool = False) -> Any:
    value = message.get(name)
    if not ((optional and value is None) or rule[0](value)):
        raise StreamEcgError(f"`{name}` must be {rule[1]}")
    return value


def _integer(message: RawMessage, name: str, rule: _Rule = _WHOLE, optional: bool = False) -> Any:
    """Like `_field`, but a whole number that came as a float becomes an int."""
    value = _field(message, name, rule, optional)
    return None if value is None else int(value)


def _open(message: RawMessage) -> Open:
    fs, leads = _field(message, "fs", _NUMBER), _integer(message, "leads")
    check_stream(fs, leads)
    names = _field(message, "lead_names", _NAMES, optional=True)
    if names is not None and len(names) != leads:
        raise StreamEcgError("`lead_names` must have one name for each lead")
    stream, session = _field(message, "stream", _NAME), _field(message, "session", _NAME)
    if not look_of(stream):
        raise StreamEcgError("`stream` must have more than spaces in it")
    return Open(
        stream,
        session,
        float(fs),
        leads,
        unit=_field(message, "unit", _NAME, optional=True),
        lead_names=names,
        stamps=message.get("stamps") is True,
        start=_field(message, "start", _START, optional=True),
        late=message.get("late") is True,
        alarms=_field(message, "alarms", _LIMITS, optional=True),
        waves=message.get("waves") is True,
        start_is_local=message.get("start_is_local") is True and message.get("start") is not None,
        speed=float(_field(message, "speed", _SPEED, optional=True) or 1),
        hrv=live_window(message.get("hrv")),
    )


def _samples(message: RawMessage) -> Samples:
    given = {name: message.get(name) for name in Samples.__struct_fields__}
    given["stream"] = _field(message, "stream", _NAME)
    if type(given["index"]) is float and given["index"].is_integer():
        given["index"] = int(given["index"])
    given["session"] = None if given["session"] is None else str(given["session"])
    try:
        return msgspec.convert(given, Samples, builtin_types=(bytes,))
    except msgspec.ValidationError as error:
        name = str(error).rpartition("$.")[2].rstrip("`")
        raise StreamEcgError(f"`{name}` must be {_PACKET_WORDS[name]}") from error


def _annotate(message: RawMessage) -> Annotate:
    samples = list(map(int, _field(message, "samples", _RISING)))
    labels, symbols = _field(message, "labels", _CLASSES), _field(message, "symbols", _NAMES)
    if not len(samples) == len(labels) == len(symbols):
        raise StreamEcgError("`samples`, `labels` and `symbols` must be equally long")
    return Annotate(_field(message, "stream", _NAME), samples, labels, symbols)


def _label(message: RawMessage) -> Label:
    if "label" not in message:
        raise StreamEcgError("`label` is missing; nil takes a label back")
    recording = _integer(message, "recording", optional=True)
    stream, number = _field(message, "stream", _NAME), _integer(message, "number")
    return Label(stream, number, _field(message, "label", _LABEL, optional=True), recording)


def _acknowledge(message: RawMessage) -> Acknowledge:
    return Acknowledge(
        _field(message, "stream", _NAME, optional=True),
        _integer(message, "until"),
        _field(message, "alarms", _NAMES, optional=True),
    )


def _fetch(message: RawMessage) -> Fetch:
    after = _integer(message, "after", optional=True)
    limit = min(_integer(message, "limit", optional=True) or PAGE, MAX_PAGE)
    stream, late = _field(message, "stream", _NAME, optional=True), message.get("late") is True
    return Fetch(after, stream, limit, late)


def _read(message: RawMessage) -> Read:
    sample = _integer(message, "sample", _INDEX, optional=True)
    recording = _integer(message, "recording", optional=True)
    return Read(_field(message, "stream", _NAME), sample, recording)


def _bad_packets(_: RawMessage) -> NoReturn:
    raise StreamEcgError(f"`packets` must be a list of at most {MAX_PACKETS}, and sent to a hub")


def _bad_array(_: RawMessage) -> NoReturn:
    raise StreamEcgError(_ARRAY_WORDS)


_PARSERS: dict[str, Callable[[RawMessage], Request]] = {
    "open": _open,
    "samples": _samples,
    "packets": _bad_packets,
    "array": _bad_array,
    "close": lambda message: Close(_field(message, "stream", _NAME)),
    "label": _label,
    "limits": lambda m: Limits(
        _field(m, "stream", _NAME), _field(m, "alarms", _LIMITS, True) or {}
    ),
    "acknowledge": _acknowledge,
    "delete": lambda message: Delete(_field(message, "stream", _NAME)),
    "webhook": lambda m: WebhookRequest(
        _field(m, "stream", _NAME, optional=True), _field(m, "action", _ACTION, optional=True)
    ),
    "fetch": _fetch,
    "annotate": _annotate,
    "read": _read,
}


def too_large() -> RequestError:
    return RequestError("too_large", f"a message may have {MAX_MESSAGE_BYTES} bytes at most")


def unpack(frame: bytes) -> RawMessage:
    """Unpack a map within the limits. Any other frame raises `RequestError` and nothing else."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise too_large()
    containers = 0

    def count(container: object) -> object:
        # The count stops a message of nothing but empty lists before it has cost much.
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
    if isinstance(usual, ArrayMessage):
        return Packets(_packets_in(usual))
    return usual if isinstance(usual, Samples) else Packets(usual.packets)


def _packets_in(array: ArrayMessage | _UncheckedArray) -> list[Samples]:
    count = len(array.streams)
    size, extra = divmod(len(array.data), count)
    times = [None] * count if array.times is None else array.times
    if extra or not count == len(array.indexes) == len(times):
        raise RequestError("malformed", _ARRAY_WORDS)
    rows = np.frombuffer(array.data, f"V{size}").tolist() if size else repeat(b"")
    columns: Iterable[Any] = array.streams, array.indexes, repeat(array.format), rows, times
    return list(map(Samples, *columns))


def _decode_unusual(frame: bytes) -> Request | Packets:
    """Check a message field by field, which forgives more and names what is wrong."""
    try:
        unchecked = _decode_unchecked(frame)
    except _UNDECODABLE:
        return parse_request(unpack(frame))
    readers: list[Callable[[], RawMessage]]
    if isinstance(unchecked, _UncheckedArray):
        readers = [partial(msgspec.structs.asdict, packet) for packet in _packets_in(unchecked)]
    else:
        readers = [partial(unpack, bytes(raw)) for raw in unchecked.packets]
    packets, refusals = [], list[RequestError]()
    for read in readers:
        try:
            packet = cast(Samples, parse_request(read() | {"v": VERSION, "type": "samples"}))
        except RequestError as refusal:
            refusals.append(refusal)
        else:
            # A stream's later packets would leave a hole where the refused one was.
            if all(packet.stream != refused.stream for refused in refusals):
                packets.append(packet)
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
