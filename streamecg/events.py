"""What a stream produces. `sample` counts from its first sample, at the source's own rate."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal


@dataclass(frozen=True, slots=True)
class Beat:
    """A heartbeat, reported once and as early as possible. `sample` is its R peak.

    `number` counts beats from 0. `label` is N (normal), S (supraventricular ectopic),
    V (ventricular ectopic) or Q (cannot tell), and `probability` is the chance that it is right;
    for Q, that the best guess would have been. `rr` is the seconds since the last beat, or None
    for the first beat and the first after a gap.
    """

    type: Literal["beat"] = field(default="beat", init=False, repr=False)
    sample: int
    number: int
    label: str
    probability: float
    rr: float | None


@dataclass(frozen=True, slots=True)
class Relabel:
    """A new label for the earlier beat with this `number`, whose R peak is at `sample`."""

    type: Literal["relabel"] = field(default="relabel", init=False, repr=False)
    sample: int
    number: int
    label: str
    probability: float


@dataclass(frozen=True, slots=True)
class Quality:
    """The signal's state from `sample` on. A stream starts out usable.

    `reason` is "missing", "flat", "clipped" or "noise", and None when the signal is usable.
    """

    type: Literal["quality"] = field(default="quality", init=False, repr=False)
    sample: int
    usable: bool
    reason: str | None


Event = Beat | Relabel | Quality
#: The classifier relabels only the latest this many beats.
RELABEL_REACH = 4

_CLASSES: dict[str, type[Event]] = {"beat": Beat, "relabel": Relabel, "quality": Quality}
_ARGUMENTS = {name: [f.name for f in fields(cls) if f.init] for name, cls in _CLASSES.items()}


def to_record(event: Event, stream: str, fs: float) -> dict[str, Any]:
    """The event as it appears in JSON Lines and on the wire."""
    record = {"type": event.type, "stream": stream, "time": round(event.sample / fs, 6)}
    return record | {name: getattr(event, name) for name in _ARGUMENTS[event.type]}


def from_record(record: Mapping[str, Any]) -> Event:
    """The inverse of `to_record`. Unknown fields are ignored."""
    kind = record["type"]
    return _CLASSES[kind](*(record[name] for name in _ARGUMENTS[kind]))


def final_beats(events: Iterable[Event]) -> Iterator[Beat]:
    """One stream's beats, each with its last label, in bounded memory."""
    latest: dict[int, Beat] = {}
    for event in events:
        if isinstance(event, Beat):
            latest[event.number] = event
            if len(latest) > RELABEL_REACH:
                yield latest.pop(next(iter(latest)))
        elif isinstance(event, Relabel) and (beat := latest.get(event.number)):
            latest[event.number] = replace(beat, label=event.label, probability=event.probability)
    yield from latest.values()
