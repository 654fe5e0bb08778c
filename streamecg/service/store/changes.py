"""A stream's changes of rhythm, alarm and quality, which an index finds without reading its beats.

An episode can outlast the retention. So when events expire, the last change of each subject (the
rhythm, the quality, and each alarm) is kept in `expired_changes`.
"""

import sqlite3
from collections.abc import Iterable
from itertools import chain

import msgspec

from streamecg.analysis.episodes import ENDLESS
from streamecg.analysis.timeline import Timeline
from streamecg.event_dicts import EventDict, from_dict
from streamecg.events import Episode, Event
from streamecg.service.store.late import Stretch
from streamecg.service.store.rows import StreamRow
from streamecg.service.store.schema import IS_CHANGE

#: At most this many changes are read, so that a stream of several months does not hold the hub up.
_MOST = 2000
_LATEST = f"""SELECT body FROM events INDEXED BY changes_by_stream WHERE stream = ?
              AND id BETWEEN ? AND ? AND ({IS_CHANGE}) ORDER BY id DESC LIMIT {_MOST}"""


def _changes(database: sqlite3.Connection, stream: int, first: int, last: int) -> list[Event]:
    rows = database.execute(_LATEST, (stream, first, last)).fetchall()
    return [from_dict(msgspec.msgpack.decode(body)) for (body,) in reversed(rows)]


def subject_of(event: EventDict) -> str:
    """An alarm's name, or any other event's type."""
    return event.get("alarm", event["type"])


def keep_expiring(database: sqlite3.Connection) -> None:
    """Keep each subject's last change. Call this before deleting events up to `status.expired`."""
    query = f"""SELECT stream, body FROM events NOT INDEXED WHERE ({IS_CHANGE})
                AND id <= (SELECT expired FROM status)
                AND EXISTS (SELECT * FROM streams WHERE id = events.stream) ORDER BY id"""
    rows = database.execute(query).fetchall()
    database.executemany(
        "INSERT OR REPLACE INTO expired_changes VALUES (?, ?, ?)",
        [(stream, subject_of(msgspec.msgpack.decode(body)), body) for stream, body in rows],
    )


def last_of_each_subject(
    database: sqlite3.Connection, stream: int, first: int, last: int
) -> list[Event]:
    """The changes that make up a stream's state after the rows from `first` to `last`."""
    query = f"""SELECT body FROM events WHERE stream = ? AND id BETWEEN ? AND ?
                AND ({IS_CHANGE}) ORDER BY id"""
    expired = database.execute("SELECT body FROM expired_changes WHERE stream = ?", (stream,))
    rows = chain(expired, database.execute(query, (stream, first, last)))
    events = (msgspec.msgpack.decode(body) for (body,) in rows)
    return list(map(from_dict, {subject_of(event): event for event in events}.values()))


def episodes_since(
    database: sqlite3.Connection, row: StreamRow, stretches: Iterable[Stretch], sample: int
) -> list[Episode]:
    """The rhythms and alarms that last beyond `sample`, live and late together."""
    fs, summary = row.request.fs, row.summary
    timeline = Timeline.of(_changes(database, row.id, 0, ENDLESS), fs)
    # The onset of an episode that goes on may lie further back than was read.
    lasting = {episode.name for episode in timeline.episodes if episode.end is None}
    timeline.add_episodes(
        Episode(*own, sample) for own in summary.ongoing() if own[1] not in lasting
    )
    for stretch in stretches:
        if stretch.stop > sample:
            late = _changes(database, -row.id, stretch.first_event, stretch.last_event)
            timeline.add_late(Timeline.of(late, fs), (stretch.start, stretch.stop))
    found = (episode for episode in timeline.episodes if episode.type != "quality")
    return [episode for episode in found if episode.end is None or episode.end > sample]
