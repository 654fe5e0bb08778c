"""Packs an event for the table `events`. A beat is a list, which is a third the size of a map."""

import msgspec

from streamecg.event_dicts import EventDict, add_utc
from streamecg.events import KINDS

#: The classifier rounds a probability to this many steps.
PROBABILITY_STEPS = 10_000
#: A beat's kind follows its label as one letter, so a beat with no kind takes no more room.
_INITIALS = {kind: (kind or "")[:1] for kind in KINDS}
KIND_BY_INITIAL = {initial: kind for kind, initial in _INITIALS.items()}
_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode


def pack(event: EventDict) -> bytes:
    if event["type"] != "beat" or "late" in event:
        return _encode(event)
    steps = round(event["probability"] * PROBABILITY_STEPS)
    if steps / PROBABILITY_STEPS != event["probability"]:
        return _encode(event)
    label = event["label"] + _INITIALS[event.get("kind")]
    values = [event["time"], event["sample"], event["number"], label, steps, event["rr"]]
    if "due" in event:
        return _encode([*values, event.get("stamps"), event["due"]])
    return _encode([*values, event["stamps"]] if "stamps" in event else values)


def unpack(body: bytes, stream: str, start: float | None) -> EventDict:
    values = _decode(body)
    if not isinstance(values, list):
        whole: EventDict = values
        if whole["type"] in ("beat", "relabel"):  # an earlier release stored no kind
            whole.setdefault("kind", None)
        return whole
    beat: EventDict = {
        "type": "beat",
        "stream": stream,
        "time": values[0],
        "sample": values[1],
        "number": values[2],
        "label": values[3][0],
        "probability": values[4] / PROBABILITY_STEPS,
        "rr": values[5],
        "kind": KIND_BY_INITIAL[values[3][1:]],
    }
    if len(values) > 6 and values[6] is not None:
        beat["stamps"] = values[6]
    if len(values) > 7:
        beat["due"] = values[7]
    return add_utc(beat, start)
