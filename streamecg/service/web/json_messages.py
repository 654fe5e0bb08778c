"""Converts the protocol's messages between msgpack and JSON, in which samples are numbers."""

import json
import math
from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from streamecg.protocol.messages import (
    FORMATS,
    MAX_MESSAGE_BYTES,
    MAX_PACKETS,
    MISSING_INT16,
    RawMessage,
    Reply,
    RequestError,
    to_frames,
)
from streamecg.utils.names import is_name
from streamecg.utils.types import Array

#: A sample can take more bytes in msgpack than in JSON, so a packet is divided at this size.
_PACKET_BYTES = MAX_MESSAGE_BYTES - 2048
_FIELDS_BYTES = 1024


def _values(data: object, leads: int) -> Array:
    """Return (n, leads), with NaN for null."""
    has_rows = isinstance(data, list) and bool(data) and isinstance(data[0], list)
    try:
        kind = list[list[float | None]] if has_rows else list[float | None]
        values = np.array(msgspec.convert(data, kind), np.float64)
        if not has_rows or values.shape[1] == leads:
            return values.reshape(-1, leads)
    except (msgspec.ValidationError, ValueError, OverflowError):
        pass
    raise RequestError("malformed", f"`data` must be a list of numbers, or of rows of {leads}")


def _in_format(values: Array, name: object) -> Array:
    """Convert to the format `name`. With None, take int16 if all values fit, or else float64."""
    known = values[~np.isnan(values)]
    lowest = MISSING_INT16 if name else MISSING_INT16 + 1
    fits_int16 = bool(np.all((known == known.round()) & (known >= lowest) & (known < 2**15)))
    if fits_int16 and name in (None, "int16"):
        return np.nan_to_num(values, nan=MISSING_INT16).astype(FORMATS["int16"])
    if name not in (None, "float32", "float64"):
        raise RequestError(
            "malformed", "`format` must be float32, float64, or int16 if `data` fits"
        )
    with np.errstate(over="ignore"):
        return values.astype(FORMATS["float32" if name == "float32" else "float64"])


def _binary_packets(packet: object, leads_of: Mapping[str, int]) -> list[RawMessage]:
    if not (isinstance(packet, dict) and is_name(packet.get("stream"))):
        raise RequestError("malformed", "a packet must be a map with the name of a `stream`")
    try:
        if not (leads := leads_of.get(packet["stream"])):
            raise RequestError("not_open", "open the stream on this connection first")
        frames = _in_format(_values(packet.get("data"), leads), packet.get("format"))
    except RequestError as refusal:
        refusal.stream = packet["stream"]
        raise
    step, own = _PACKET_BYTES // (leads * frames.itemsize), packet | {"format": frames.dtype.name}
    parts = [own | {"data": frames[:step].tobytes()}]
    if type(packet.get("index")) in (int, float):  # the hub refuses a packet with a bad index
        for at in range(step, len(frames), step):
            data = frames[at : at + step].tobytes()
            parts.append(
                own | {"index": packet["index"] + at, "time": None, "due": None, "data": data}
            )
    return parts


def _in_groups(packets: list[RawMessage]) -> Iterator[list[RawMessage]]:
    group, size = list[RawMessage](), 0
    for packet in packets:
        own = len(packet["data"]) + _FIELDS_BYTES
        if group and size + own > _PACKET_BYTES:
            yield group
            group, size = [], 0
        group.append(packet)
        size += own
    yield group


def to_json(reply: Reply) -> str:
    if reply["type"] != "frames":
        return json.dumps(reply)
    frames = to_frames(reply["data"], reply["format"], reply["leads"])
    rows = [[x if math.isfinite(x) else None for x in row] for row in frames.tolist()]
    return json.dumps({**reply, "data": rows})


def from_json(text: str, leads_of: Mapping[str, int]) -> list[bytes | RequestError]:
    """Return the text's msgpack messages and refusals. `leads_of` has the open streams."""
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        return [RequestError("malformed", "a text frame must be a JSON object")]
    messages, refusals = [message], list[RequestError]()
    packets = [message] if message.get("type") == "samples" else message.get("packets")
    if message.get("type") in ("samples", "packets") and isinstance(packets, list):
        if len(packets) > MAX_PACKETS:
            return [RequestError("malformed", f"`packets` must be a list of at most {MAX_PACKETS}")]
        messages, still_open = [], leads_of
        for packet in packets:
            try:
                messages += _binary_packets(packet, still_open)
            except RequestError as refusal:
                refusals.append(refusal)
                still_open = {k: leads for k, leads in still_open.items() if k != refusal.stream}
        if message["type"] == "packets":
            messages = [message | {"packets": group} for group in _in_groups(messages)]
    try:
        return [*map(msgspec.msgpack.encode, messages), *refusals]
    except (ValueError, OverflowError, RecursionError):
        return [RequestError("malformed", "a number, a text or the nesting is beyond the limits")]
