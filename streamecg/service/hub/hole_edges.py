"""Settles the beats around a hole that has been filled.

The stages miss some beats near a hole, and take some of its edges for beats. With the late samples
the signal is whole, so the missed beats are added and the false beats are withdrawn.
"""

from itertools import takewhile
from typing import NamedTuple

from streamecg.analysis.timeline import SAME_BEAT_SECONDS, Timeline
from streamecg.event_dicts import EventDict
from streamecg.service.store.rows import UNFINISHED, StreamRow
from streamecg.service.store.writer import Store
from streamecg.utils.spans import Span

#: How far from a hole missed beats are added, and how far false beats are withdrawn.
_ADDING_SECONDS, _WITHDRAWING_SECONDS = 3, 0.5
#: The live stages have yet to report the beats in this much of the newest signal.
_UNDECIDED_SECONDS = 0.5


class Settled(NamedTuple):
    #: The indices of the found beats that the store lacks.
    added: list[int]
    #: The stored beats that proved false, with their final labels.
    withdrawn: list[EventDict]


def _stored_beats(store: Store, stream: int, start: int, stop: int) -> list[EventDict]:
    store.write_events()
    live = takewhile(lambda beat: beat["sample"] < stop, store.live_beats(stream, start))
    beats = {beat["number"]: beat for beat in live}
    superseded = 0
    if relabelling := store.relabellings.of(stream):
        superseded = relabelling.last_event
        beats = {n: beat for n, beat in beats.items() if n >= relabelling.next_number}
        beats |= {beat["number"]: beat for beat in store.relabellings.beats(stream, start, stop)}
    for stretch in store.late.stretches(stream, superseded):
        if stretch.start < stop and start < stretch.stop:
            for event in store.late_events(stream, stretch):
                if event["type"] == "beat":
                    beats[event["number"]] = event
                elif event.get("withdrawn"):
                    beats.pop(event["number"], None)
    return list(beats.values())


def settle(store: Store, row: StreamRow, span: Span, found: Timeline, end: int) -> Settled:
    """`found` has the beats in and around the late samples of `span`, up to the sample `end`."""
    fs, (start, stop) = row.request.fs, span
    far, near = round(_ADDING_SECONDS * fs), round(_WITHDRAWING_SECONDS * fs)
    twins, withdrawn = set(), []
    for beat in _stored_beats(store, row.id, start - 3 * far, stop + 3 * far):
        twins.add(twin := found.nearest(beat["sample"], SAME_BEAT_SECONDS))
        is_false = twin is None and start - near <= beat["sample"] < min(stop + near, end)
        if is_false and not store.label_of(row.id, beat["number"]):
            withdrawn.append(store.beat(row.id, beat["number"]) or beat)
    decided = end - round(_UNDECIDED_SECONDS * fs) if row.state in UNFINISHED else end
    around = found.between(start - far, min(max(decided, stop), stop + far))
    return Settled([index for index in around if index not in twins], withdrawn)
