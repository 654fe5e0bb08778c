"""Labels one stored recording again with another model.

A beat that both models find keeps its number. So users' labels, the stages' snapshot and all that
a subscriber knows still mean the same beats, and an open stream goes on as before.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamecg.analysis.episodes import end_of
from streamecg.analysis.relabelled import RelabelledTimeline
from streamecg.analysis.timeline import SAME_BEAT_SECONDS, BeatRows, Timeline
from streamecg.event_dicts import EventDict, add_utc, to_stored_dict
from streamecg.events import Beat, Episode, Relabel
from streamecg.io.annotations import Annotations
from streamecg.io.writers import UtcClock
from streamecg.scoring.matching import UNMATCHED, pair_beats
from streamecg.service.engine.in_process import Engine
from streamecg.service.hub.edge_episodes import FLUSH_SECONDS
from streamecg.service.relabel.stored_signal import label_stored
from streamecg.service.store.late import Stretch
from streamecg.service.store.rows import UNFINISHED, StreamRow, StreamState
from streamecg.service.store.timelines import TimelineReader
from streamecg.service.store.writer import Store
from streamecg.utils.spans import Span
from streamecg.utils.types import Array


class Differences(NamedTuple):
    beats: int
    changed: int
    added: int
    removed: int


def _pairs(old: Timeline, found: Timeline) -> Array:
    """Two rows: each beat's index in `old` and its index in `found`, or `UNMATCHED`."""
    zero = min([0, *old.samples[:1], *found.samples[:1]]) - round(old.fs)  # samples can be negative
    reference = Annotations(old.samples - zero, np.zeros(len(old), np.int64))
    return pair_beats(reference, found.samples - zero, old.fs).T


def _beats(old: Timeline, found: Timeline, span: Span, next_number: int) -> BeatRows:
    """The found beats, numbered, and each lost old beat that has a user's label or no samples."""
    (own, new), before, after = _pairs(old, found), old.rows(), found.rows()
    numbers = np.full(len(found), UNMATCHED)
    is_pair = (own != UNMATCHED) & (new != UNMATCHED)
    numbers[new[is_pair]] = np.array(before.numbers)[own[is_pair]]
    added = np.flatnonzero((numbers == UNMATCHED) & (found.samples < span[1]))
    numbers[added] = next_number + np.arange(len(added))
    lost = own[new == UNMATCHED]
    kept = lost[np.isin(lost, list(old.manual)) | (old.samples[lost] < span[0])]
    chosen = np.append(np.flatnonzero(numbers != UNMATCHED), len(found) + kept)
    order = chosen[np.argsort(np.append(found.samples, old.samples)[chosen])].tolist()
    both = zip(after._replace(numbers=numbers.tolist()), before, strict=True)
    rows = BeatRows._make(list(map([*one, *other].__getitem__, order)) for one, other in both)
    return rows._replace(labels=bytes(rows.labels), kinds=bytes(rows.kinds))


def _episodes(row: StreamRow, found: Timeline, end: int) -> list[Episode]:
    """The found episodes. Those active in an unclosed stream stay so, for its stages to end."""
    if row.state == StreamState.CLOSED:
        return found.episodes
    episodes = [replace(episode, end=min(end_of(episode), end)) for episode in found.episodes]
    at_end = {e.name: e for e in episodes if end_of(e) >= end - FLUSH_SECONDS * found.fs}
    for kind, name in row.summary.ongoing():
        if name in at_end:
            at_end[name].end = None
        else:
            episodes.append(Episode(kind, name, end))
    return episodes


def _corrections(
    row: StreamRow, old: Timeline, new: Timeline, clock: UtcClock
) -> Iterator[EventDict]:
    """The late events that take a subscriber from the old labels to the new ones."""

    def dated(event: Beat | Relabel) -> EventDict:
        stored = to_stored_dict(event, row.request.stream, row.request.fs)
        stored["time"] = round(float(clock(event.sample)), 6)
        return add_utc(stored, row.request.start)

    for beat in old.beats():
        if new.index_of(beat.number) is None:
            yield dated(Relabel(beat.sample, beat.number, "Q", 1.0)) | {"withdrawn": True}
    for index in range(len(new)):
        beat = new.model_beat(index)
        if (own := old.index_of(beat.number)) is None:
            yield dated(beat)
        elif own not in old.manual and (before := old.beat(own)).label != beat.label:
            relabel = Relabel(
                before.sample, beat.number, beat.label, beat.probability, kind=beat.kind
            )
            yield dated(relabel) | {"previous": before.label}


def _renumbered(store: Store, row: StreamRow, old: Timeline, found: Timeline) -> Timeline:
    first, end = store.span(row.id)
    reported = end
    if row.state in UNFINISHED:  # the live stages have yet to report the later beats
        reported = int(old.samples[-1] + SAME_BEAT_SECONDS * old.fs) if len(old) else first
    beats = _beats(old, found, (first, reported), store.late.next_number(row.id))
    new = RelabelledTimeline(old.fs, (first, end))
    new.add_part(beats, _episodes(row, found, end), found.measured)
    for index, label in old.manual.items():
        new.set_manual(old.number(index), label)
    return new


def _recent_labels(row: StreamRow, new: Timeline) -> str:
    recent, first = row.summary.recent, row.summary.beats - len(row.summary.recent)
    places = ((new.index_of(number), label) for number, label in enumerate(recent, first))
    return "".join(label if index is None else new.beat(index).label for index, label in places)


def relabel_recording(store: Store, row: StreamRow, engine: Engine) -> Differences:
    """Relabel in one transaction, so that an interruption leaves the recording as it was."""
    reader = TimelineReader(row.id, row.request.fs)
    old, span = reader.catch_up(store), store.span(row.id)
    new = _renumbered(store, row, old, label_stored(store, row, old, engine))
    events = list(_corrections(row, old, new, reader.dates.clock(0.0)))
    if rows := [store.add_late_event(row, event) for event in events]:
        # A stretch without samples records the new beats' numbers and the changes in the counts.
        counts = Counter(new.labels.tolist())
        counts.subtract(old.labels.tolist())
        stretch = Stretch(span[0], span[0], rows[0], rows[-1], store.late.next_number(row.id))
        store.late.add_stretch(row.id, stretch, counts)
    row.summary.recent, row.model_name = _recent_labels(row, new), engine.config.model.name
    store.save_relabelled(row, new, span)
    store.commit()
    changed, added = (sum(field in event for event in events) for field in ("previous", "rr"))
    return Differences(len(new), changed, added, len(events) - changed - added)
