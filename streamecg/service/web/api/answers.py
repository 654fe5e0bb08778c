"""The types of the routes' JSON, for the OpenAPI description."""

import inspect
import operator
from dataclasses import fields
from functools import reduce
from typing import Any, Literal, NotRequired, TypedDict, get_args, get_type_hints

import msgspec

from streamecg.event_dicts import EventDict
from streamecg.events import Event

#: The keys of an `EventDict` that every event has, and the keys that never leave the server.
_ALWAYS, _INTERNAL = ("stream", "time", "recording"), ("traits", "session")


class Error(TypedDict):
    """The protocol's `error` message."""

    v: int
    type: Literal["error"]
    stream: NotRequired[str | None]
    code: str
    message: str


class StoredRecording(TypedDict):
    """One session of a sender. `counts` are the labels of its events, even of those in VF."""

    stream: str
    recording: int
    state: Literal["open", "idle", "closing", "closed"]
    opened: float
    start: float | None
    start_is_local: bool
    fs: float
    leads: int
    unit: str | None
    lead_names: list[str] | None
    model: str | None
    counts: dict[str, int]
    rhythm: str
    alarms: list[str]
    unacknowledged: dict[str, int]
    limits: dict[str, float | None] | None


def _on_the_wire(event: type[Event]) -> type[msgspec.Struct]:
    """An event's own fields, with those that a server adds to any event."""
    added, own = get_type_hints(EventDict), {field.name: field for field in fields(event)}
    kind = own.pop("type")
    of_events = {field.name for each in get_args(Event) for field in fields(each)}
    optional = [name for name in added if name not in (*of_events, *_ALWAYS, *_INTERNAL, "id")]
    return msgspec.defstruct(
        f"{event.__name__.removesuffix('Event')}Event",
        [
            ("id", int),
            *((name, added[name]) for name in _ALWAYS),
            *((name, get_type_hints(event)[name]) for name in own),
            *((name, added[name] | msgspec.UnsetType, msgspec.UNSET) for name in optional),
        ],
        tag_field="type",
        tag=str(kind.default),
        namespace={"__doc__": inspect.getdoc(event)},
    )


AnyEvent: Any = reduce(operator.or_, map(_on_the_wire, get_args(Event)))


class EventPage(TypedDict):
    """Give `last` as `after` for the next page. `more` says whether to ask again at once.

    Later releases may add types of event and fields, so ignore those that you do not know.
    """

    v: int
    type: Literal["events"]
    after: int | None
    last: int
    more: bool
    events: list[AnyEvent]
