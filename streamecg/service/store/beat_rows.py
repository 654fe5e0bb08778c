"""Unpacks many stored events at once, with the beats as columns, since a day has 100,000 beats."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import msgspec

from streamecg.analysis.timeline import BeatRows
from streamecg.event_dicts import EventDict
from streamecg.events import KINDS
from streamecg.service.store.event_rows import KIND_BY_INITIAL, PROBABILITY_STEPS

#: An event's packed body, and its beat's embedding if that was asked for.
PackedEvent: TypeAlias = tuple[bytes, bytes | None]
#: Events of these types are stored in the order of their times, so a search can bisect them.
#: `intervals` events come even while a stream has no beats.
DATED_IN_ORDER = ("beat", "intervals")
_LIST_OF_32_BITS = b"\xdd"
_as_values = itemgetter("time", "sample", "number", "label", "probability", "rr")


class Unpacked(NamedTuple):
    beats: BeatRows
    others: list[EventDict]
    #: The samples and times of the events that are `DATED_IN_ORDER`.
    samples: Sequence[int]
    times: Sequence[float]


def unpack_all(rows: Sequence[PackedEvent]) -> Unpacked:
    packed = b"".join([_LIST_OF_32_BITS, len(rows).to_bytes(4), *map(itemgetter(0), rows)])
    beats, embedding, others = list[Any](), list[bytes | None](), list[EventDict]()
    for event, (_, traits) in zip(msgspec.msgpack.decode(packed), rows, strict=True):
        if type(event) is list:
            event[4] /= PROBABILITY_STEPS
        elif event["type"] == "beat":
            label = event["label"] + (event.get("kind") or "")[:1]
            event = _as_values(event | {"label": label})
        else:
            others.append(event | {"traits": traits})
            continue
        beats.append(event)
        embedding.append(traits)
    times, samples, numbers, labels, probabilities, intervals, *_ = (
        zip(*beats, strict=False) if beats else [()] * 6
    )
    known = [math.nan if interval is None else interval for interval in intervals]
    letters, kinds = "".join(labels), bytes(len(labels))
    if len(letters) > len(labels):
        letters = "".join(label[0] for label in labels)
        kinds = bytes(KINDS.index(KIND_BY_INITIAL[label[1:]]) for label in labels)
    columns = BeatRows(numbers, samples, known, probabilities, letters.encode(), embedding, kinds)
    dated = [event for event in others if event["type"] in DATED_IN_ORDER]
    samples += tuple(event["sample"] for event in dated)
    return Unpacked(columns, others, samples, times + tuple(event["time"] for event in dated))
