"""Events as the dicts that JSON Lines, the wire and the store carry."""

from dataclasses import fields
from typing import Any, TypedDict, cast, get_args

from streamecg.events import WAVE_MARKS, Beat, Event, embedding_of, set_embedding


class EventDict(TypedDict, total=False):
    """An event as JSON, the wire and the store carry it. Its `type` decides which keys it has."""

    type: str
    stream: str
    time: float
    utc: float
    sample: int
    number: int
    label: str
    probability: float
    rr: float | None
    kind: str | None
    manual: bool
    usable: bool
    reason: str | None
    rhythm: str
    alarm: str
    active: bool
    bpm: float | None
    pr_ms: float | None
    qrs_ms: float | None
    qt_ms: float | None
    qtc_ms: float | None
    st_mv: float | None
    p_onset: int | None
    p_peak: int | None
    p_offset: int | None
    qrs_onset: int | None
    qrs_offset: int | None
    t_peak: int | None
    t_offset: int | None
    symbol: str
    # The server adds the keys below. `traits` is the stored name of a beat's embedding.
    traits: bytes | None
    previous: str
    late: bool
    withdrawn: bool
    stamps: list[float]
    due: float
    session: str
    recording: int
    id: Any  # a store's is one number, and a cluster's is a list of two


_CLASSES: dict[str, type[Event]] = {
    cls.__dataclass_fields__["type"].default: cls for cls in get_args(Event)
}
EVENT_TYPES = frozenset(_CLASSES)
_ARGUMENTS = {name: [f.name for f in fields(cls) if f.init] for name, cls in _CLASSES.items()}


def to_dict(event: Event, stream: str, fs: float) -> EventDict:
    """Return the event as it appears in JSON Lines and on the wire."""
    common = {"type": event.type, "stream": stream, "time": round(event.sample / fs, 6)}
    return cast(EventDict, common | {name: getattr(event, name) for name in _ARGUMENTS[event.type]})


def add_utc(event: EventDict, start: float | None) -> EventDict:
    """Give the event its time of day, if the Unix time of the stream's sample 0 is known."""
    if start is not None:
        event["utc"] = round(start + event["time"], 6)
    return event


def to_stored_dict(event: Event, stream: str, fs: float) -> EventDict:
    """Like `to_dict`, but with the beat's embedding, which a store keeps."""
    stored = to_dict(event, stream, fs)
    if embedding := embedding_of(event):
        stored["traits"] = embedding
    return stored


def from_dict(stored: EventDict) -> Event:
    """Undo `to_dict` or `to_stored_dict`. Unknown keys are ignored."""
    values: dict[str, Any] = {name: stored.get(name) for name in _ARGUMENTS[stored["type"]]}
    event = _CLASSES[stored["type"]](**values)
    if embedding := stored.get("traits"):
        set_embedding(event, embedding)
    return event


def shifted(event: EventDict, samples: int, beats: int) -> EventDict:
    """Add offsets to the samples and `number`, for stages that began part way through a stream."""
    if not (samples or beats):
        return event
    moved = event | {"sample": event["sample"] + samples}
    if "qrs_onset" in event:
        marks = cast(dict[str, int | None], moved)
        marks |= {name: at + samples for name in WAVE_MARKS if (at := marks[name]) is not None}
    return moved | {"number": event["number"] + beats} if "number" in event else moved


def beat_from_dict(stored: EventDict) -> Beat:
    return cast(Beat, from_dict(stored))
