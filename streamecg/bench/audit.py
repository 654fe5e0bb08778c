"""Counts the events that were lost, repeated or changed, against those that `Monitor` gives."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from streamecg.bench.device import FS, LEADS
from streamecg.event_dicts import to_dict
from streamecg.monitor import Monitor
from streamecg.utils.types import Array

EventsByStream = Mapping[str, Sequence[Mapping[str, object]]]
#: A transport adds these fields to an event, and `Monitor` does not.
_WIRE_FIELDS = ("id", "recording", "session", "traits")


def undisturbed_events(stream: str, blocks: Iterable[Array]) -> Sequence[Mapping[str, object]]:
    monitor = Monitor(FS, LEADS)
    events = [event for block in blocks for event in monitor.push(block)] + monitor.flush()
    return [to_dict(event, stream, FS) for event in events]


def _text(event: Mapping[str, object]) -> str:
    return json.dumps({key: value for key, value in event.items() if key not in _WIRE_FIELDS})


def damage(expected: EventsByStream, found: EventsByStream) -> Counter[str]:
    """A changed event counts as one lost and one duplicated. `out_of_order` counts the streams
    that have the right events in a wrong order, and `differing_streams` those with any fault."""
    counts = Counter[str]()
    for name in expected.keys() | found.keys():
        wanted, got = (list(map(_text, side.get(name, ()))) for side in (expected, found))
        lost, extra = Counter(wanted) - Counter(got), Counter(got) - Counter(wanted)
        counts["lost"] += lost.total()
        counts["duplicated"] += extra.total()
        counts["out_of_order"] += wanted != got and not (lost or extra)
        counts["differing_streams"] += wanted != got
    return counts
