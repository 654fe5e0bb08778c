"""Deletes expired data from a store, a little at a time."""

import sqlite3

from streamecg.service.store import changes

#: Samples this far behind a snapshot are kept, for stages that start afresh.
_MARGIN_SECONDS = 30
#: A stream's own row outlives a short retention, so that its sender can still come back to it.
_MIN_MEMORY_SECONDS = 24 * 3600
_BLOCKS_AT_ONCE, _EVENTS_AT_ONCE = 2000, 20_000
_STATEMENTS = (
    """DELETE FROM samples WHERE rowid IN (
           SELECT a.rowid FROM samples a CROSS JOIN streams s ON s.id = a.stream
           CROSS JOIN snapshots n ON n.stream = a.stream WHERE a.stored < :before
           AND (s.state = 'closed' OR a.start + a.length < n.position - :margin * s.fs)
           ORDER BY a.stored LIMIT :blocks)""",
    """DELETE FROM late_samples WHERE rowid IN (SELECT rowid FROM late_samples
           WHERE stored < :before AND is_labelled ORDER BY stored LIMIT :blocks)""",
    """DELETE FROM relabelled_parts WHERE rowid IN (SELECT rowid FROM relabelled_parts
           WHERE stored < :before ORDER BY stored LIMIT :blocks / 10)""",
    # An alarm that nobody has acknowledged is kept for as long as a stream's own row is.
    *(
        f"""DELETE FROM alarms WHERE id IN (SELECT id FROM alarms
            WHERE is_latched = {is_latched} AND ended < :{limit} AND raised < :{limit}
            ORDER BY ended LIMIT :blocks)"""
        for is_latched, limit in enumerate(("before", "forgotten"))
    ),
    # Only the lowest ids ever expire, so that a subscriber can tell whether it missed any events.
    """UPDATE status SET expired = coalesce((SELECT max(id) FROM events WHERE id < coalesce(
           (SELECT id FROM events WHERE stored >= :before
            AND id < (SELECT min(id) FROM events) + :events ORDER BY id LIMIT 1),
           (SELECT min(id) FROM events) + :events)), expired)""",
)
_AFTER_CHANGES_ARE_KEPT = (
    "DELETE FROM events WHERE id <= (SELECT expired FROM status)",
    """DELETE FROM streams WHERE state IN ('idle', 'closed') AND touched < :forgotten
       AND last_event < coalesce((SELECT min(id) FROM events), last_event + 1)
       AND NOT EXISTS (SELECT * FROM late_samples WHERE stream = streams.id)
       AND id NOT IN (SELECT stream FROM deliveries)""",
)


def delete_expired(database: sqlite3.Connection, now: float, retention: float) -> None:
    limits = {
        "before": now - retention,
        "forgotten": now - max(retention, _MIN_MEMORY_SECONDS),
        "margin": _MARGIN_SECONDS,
        "blocks": _BLOCKS_AT_ONCE,
        "events": _EVENTS_AT_ONCE,
    }
    for statement in _STATEMENTS:
        database.execute(statement, limits)
    changes.keep_expiring(database)
    for statement in _AFTER_CHANGES_ARE_KEPT:
        database.execute(statement, limits)
