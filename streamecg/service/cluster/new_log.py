"""Prepares a bridge's store for a new cluster log, whose workers know none of the streams."""

import logging

from streamecg.event_dicts import add_utc, to_dict
from streamecg.service.engine.stream import REFRACTORY_SECONDS
from streamecg.service.store.rows import StreamRow, StreamState
from streamecg.service.store.writer import Store

#: Stored as a snapshot's fingerprint, to say if a stream came through this bridge or is a copy.
FORWARDED, COPIED = "bridge", "copy"
_log = logging.getLogger(__name__)


def adopt_new_log(store: Store) -> None:
    """Resend each forwarded stream from its last beat, so that no beat is lost with the old log."""
    unfinished = store.unfinished()
    idle = [row for row in store.streams() if row.state == StreamState.IDLE]
    if unfinished or idle:
        _log.warning("the log is new; its workers will learn the patients again")
    for row in [*unfinished, *idle]:
        saved, (first, _) = store.snapshot(row.id), store.span(row.id)
        labelled = (
            0 if row.last_beat is None else row.last_beat + REFRACTORY_SECONDS * row.request.fs
        )
        position = min(saved.position, max(round(labelled), first))
        _end_episodes(store, row, position)
        if saved.fingerprint == COPIED:
            store.retire(row)
        elif row.state != StreamState.IDLE:
            store.save_snapshot(row.id, saved._replace(position=position))


def _end_episodes(store: Store, row: StreamRow, sample: int) -> None:
    request = row.request
    for ending in list(row.summary.clearing_events(sample)):
        row.add(event := add_utc(to_dict(ending, request.stream, request.fs), request.start))
        store.add_event(row, event)
    store.update(row)
    store.write_events()
