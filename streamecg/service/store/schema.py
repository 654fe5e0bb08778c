"""The store's tables, and opening a file that has them."""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path

import msgspec

from streamecg.errors import StreamEcgError

APPLICATION_ID = int.from_bytes(b"sECG")
VERSION = 4
PAGE_BYTES = 16384
#: Events are indexed by stream only within each span of this many ids. An index by stream alone
#: would, with many streams, make each event of a commit dirty a page of its own.
SPAN_BITS = 12
EVENT_INDEX = f"CREATE INDEX events_by_stream ON events (id >> {SPAN_BITS}, stream)"
#: Each commit's packets: the streams' ids as uint32, and a msgpack list of chunks. Within seconds
#: the chunks are compressed into `samples`. A chunk that is in both tables counts once.
JOURNAL = "journal (id INTEGER PRIMARY KEY, streams BLOB NOT NULL, chunks BLOB NOT NULL)"
STATUS = """status (                         -- one row
    id_offset INTEGER NOT NULL,              -- added to the ids of events that subscribers get
    expired INTEGER NOT NULL,                -- the last event that retention has deleted
    lags BLOB,                               -- msgpack: the hub's `Lags`
    checkpoints INTEGER NOT NULL DEFAULT 0
)"""
LATE_SAMPLES = """late_samples (             -- like `samples`, without holes
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    start INTEGER NOT NULL,                  -- below 0 for those before the stream's first
    length INTEGER NOT NULL,
    format TEXT NOT NULL,
    time REAL,
    stored REAL NOT NULL,
    is_labelled INTEGER NOT NULL,
    codec TEXT,
    clock BLOB,
    data BLOB NOT NULL,
    UNIQUE (stream, start)
)"""
STRETCHES = """stretches (                   -- see late.py
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    first_event INTEGER NOT NULL,
    last_event INTEGER NOT NULL,
    first_number INTEGER NOT NULL,
    N INTEGER NOT NULL, S INTEGER NOT NULL, V INTEGER NOT NULL, Q INTEGER NOT NULL,
    UNIQUE (stream, first_event)
)"""
ALARMS = """alarms (                         -- see alarm_log.py
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    name TEXT NOT NULL,
    start INTEGER NOT NULL,                  -- samples
    stop INTEGER,                            -- NULL while it is active
    utc REAL,                                -- of `start`, by the sender's clock
    raised REAL NOT NULL,                    -- Unix seconds, like `ended` and `acknowledged`
    ended REAL,
    acknowledged REAL,
    is_late INTEGER NOT NULL,
    is_latched INTEGER NOT NULL,             -- live or lethal, and not acknowledged
    is_shown INTEGER NOT NULL                -- the latest of its kind, and active or latched
)"""
RESTORES = """restores (                     -- see restores.py
    id INTEGER PRIMARY KEY,
    last_row INTEGER NOT NULL,               -- of the backup's events
    id_offset INTEGER NOT NULL,              -- for those after it
    backed_up REAL NOT NULL,                 -- Unix seconds, like `restored`
    restored REAL NOT NULL
)"""
RELABELLINGS = """relabellings (             -- see relabellings.py
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stream INTEGER NOT NULL UNIQUE REFERENCES streams ON DELETE CASCADE,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    last_event INTEGER NOT NULL,
    next_number INTEGER NOT NULL
)"""
EXPIRED_CHANGES = """expired_changes (       -- see changes.py
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    subject TEXT NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (stream, subject)
)"""
SHOWN_ALARMS = "CREATE INDEX shown_alarms ON alarms (stream, name) WHERE is_shown"
ADDED_IN_2 = f"""
CREATE TABLE {JOURNAL};
CREATE TABLE {STATUS};
CREATE TABLE {LATE_SAMPLES};
CREATE INDEX unlabelled_samples ON late_samples (stream, start) WHERE NOT is_labelled;
CREATE INDEX late_samples_by_age ON late_samples (stored);
CREATE TABLE {STRETCHES};
CREATE TABLE deliveries (                    -- for the webhook
    id INTEGER PRIMARY KEY,
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    event BLOB NOT NULL                      -- msgpack
);
CREATE TABLE deleted_sessions (digest BLOB PRIMARY KEY) WITHOUT ROWID"""
#: `heartbeat` is a Unix time, set while the hub has streams. `problem` is what hinders the hub.
ADDED_IN_3 = f"""
ALTER TABLE status ADD COLUMN heartbeat INTEGER;
ALTER TABLE status ADD COLUMN problem TEXT;
CREATE TABLE {ALARMS};
{SHOWN_ALARMS};
CREATE INDEX alarms_by_stream ON alarms (stream, name, is_latched);
CREATE INDEX alarms_by_age ON alarms (is_latched, ended);
CREATE INDEX late_alarms ON alarms (stream, raised) WHERE is_late"""
#: Whether an event begins or ends an episode, by the `type` in its msgpack.
IS_CHANGE = " OR ".join(
    f"instr(body, x'{msgspec.msgpack.encode({'type': kind})[1:].hex()}')"
    for kind in ("rhythm", "alarm", "quality")
)
#: `waves`, `start_is_local` and `hrv` are from `open`. `model` names what labelled the stream.
#: `server_limits` has the alarm limits of the stream's latest server, as msgpack.
#: A delivery is `queued` at a Unix time, and has a `refusal` while it is set aside.
ADDED_IN_4 = f"""
ALTER TABLE streams ADD COLUMN waves INTEGER NOT NULL DEFAULT 0;
ALTER TABLE streams ADD COLUMN start_is_local INTEGER NOT NULL DEFAULT 0;
ALTER TABLE streams ADD COLUMN model TEXT;
ALTER TABLE streams ADD COLUMN hrv REAL NOT NULL DEFAULT 0;
ALTER TABLE streams ADD COLUMN server_limits BLOB;
CREATE INDEX changes_by_stream ON events (stream) WHERE {IS_CHANGE};
ALTER TABLE deliveries ADD COLUMN queued REAL;
ALTER TABLE deliveries ADD COLUMN refusal TEXT;
CREATE TABLE {EXPIRED_CHANGES};
CREATE TABLE {RESTORES};
CREATE TABLE {RELABELLINGS};
CREATE TABLE relabelled_parts (
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    stored REAL NOT NULL,                    -- when its samples were
    content BLOB NOT NULL,                   -- msgpack
    UNIQUE (stream, start)
);
CREATE INDEX relabelled_parts_by_age ON relabelled_parts (stored)"""
#: The columns are in the order of the fields of `Block` and of `StreamSnapshot`.
BLOCK_COLUMNS = "start, length, format, data, time, codec, clock"
SNAPSHOT_COLUMNS = "maker, position, events, label, origin, first_number, state, clock, jumps"

_TABLES = f"""
PRAGMA page_size = {PAGE_BYTES};
BEGIN IMMEDIATE;
CREATE TABLE streams (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL,
    session TEXT NOT NULL,
    fs REAL NOT NULL,
    leads INTEGER NOT NULL,
    unit TEXT,
    lead_names TEXT NOT NULL,                -- JSON
    start REAL,                              -- Unix seconds of sample 0, if the sender gave it
    limits BLOB,                             -- msgpack: its own alarm limits, and from which sample
    opened REAL NOT NULL,                    -- Unix seconds, like `touched` and `stored`
    touched REAL NOT NULL,
    state TEXT NOT NULL DEFAULT 'idle',      -- idle, open, closing or closed
    events INTEGER NOT NULL DEFAULT 0,       -- from the stages
    last_beat INTEGER,                       -- its sample
    first_event INTEGER NOT NULL,            -- none of its events has a lower id
    last_event INTEGER NOT NULL,             -- any later events are yet to be counted
    latency REAL,                            -- seconds through the stages, of the last events
    stalled INTEGER NOT NULL DEFAULT 0,      -- open, but no samples are coming
    tally BLOB                               -- msgpack: counts, rhythm and alarms
);
CREATE INDEX streams_by_name ON streams (name);

CREATE TABLE samples (
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    start INTEGER NOT NULL,
    length INTEGER NOT NULL,
    format TEXT,                             -- NULL, like `data`, for a hole
    time REAL,                               -- the sender's clock
    stored REAL NOT NULL,
    codec TEXT,                              -- see blocks.py
    clock BLOB,
    data BLOB
);
CREATE UNIQUE INDEX samples_by_stream ON samples (stream, start);
CREATE INDEX samples_by_age ON samples (stored);

{ADDED_IN_2};
{ADDED_IN_3};
-- Each store has ids of its own, so that it knows one from another store.
INSERT INTO status (id_offset, expired) VALUES ((100000 + abs(random() % 900000)) * 1000000000, 0);

CREATE TABLE snapshots (
    stream INTEGER PRIMARY KEY REFERENCES streams ON DELETE CASCADE,
    position INTEGER NOT NULL,               -- samples that the stages had taken
    events INTEGER NOT NULL,                 -- events that they had given
    origin INTEGER NOT NULL,                 -- what the stages call sample 0 and beat 0
    first_number INTEGER NOT NULL,
    label INTEGER NOT NULL,                  -- the id of the last label that they had taken
    maker TEXT NOT NULL,                     -- fingerprints the model, code and alarm limits
    clock BLOB,                              -- msgpack: the sender's first and latest times
    jumps BLOB,                              -- msgpack: where that clock jumped
    state BLOB                               -- msgpack; NULL for stages that start afresh
);

CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stream INTEGER NOT NULL,                 -- negated for a late event
    stored REAL NOT NULL,
    body BLOB NOT NULL,                      -- see event_rows.py
    traits BLOB                              -- of a beat, for learning from its label
);
{EVENT_INDEX};

CREATE TABLE labels (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stream INTEGER NOT NULL REFERENCES streams ON DELETE CASCADE,
    number INTEGER NOT NULL,
    position INTEGER NOT NULL,               -- samples that had come before it
    label TEXT,                              -- NULL takes the beat's label back
    previous TEXT NOT NULL,
    beat BLOB NOT NULL                       -- msgpack: the event, with the model's last label
);
CREATE INDEX labels_by_beat ON labels (stream, number);

-- How far a bridge has copied the cluster's log.
CREATE TABLE cursors (name TEXT PRIMARY KEY, position INTEGER NOT NULL);

{ADDED_IN_4};

PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


def is_database(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():  # reading a pipe would take its first bytes away
            with path.open("rb") as file:
                return file.read(16) == b"SQLite format 3\0"
    return False


def version_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def _allow_writing_beside(path: Path) -> None:
    """Make the log's files writable, as the store may have been read-only when they were made."""
    if not os.access(path, os.W_OK):
        raise sqlite3.OperationalError("the file is read-only")
    for beside in (Path(f"{path}{suffix}") for suffix in ("-wal", "-shm")):
        if not os.access(beside, os.W_OK):
            with suppress(OSError):
                beside.chmod(path.stat().st_mode)


def _open(path: Path, is_writer: bool) -> sqlite3.Connection:
    """Connect, without leaving a read-only `-shm` file beside a read-only store.

    Readers share an index of SQLite's log in that file. The first makes it, with the store's mode.
    """
    if is_writer:
        _allow_writing_beside(path)
    is_writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    if is_writer or is_writable or Path(f"{path}-shm").exists():
        return sqlite3.connect(path)
    # No hub has the store open, so this reader can keep the index in its own memory.
    if not Path(f"{path}-wal").exists():
        return sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)
    unlocked = "win32-none" if os.name == "nt" else "unix-none"
    database = sqlite3.connect(f"{path.as_uri()}?mode=ro&vfs={unlocked}", uri=True)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def connect(path: Path | None, *, create: bool) -> sqlite3.Connection:
    """Open a store. A file that is not a store of a known version is refused and left as it is."""
    if path and not path.exists():
        if not create:
            raise StreamEcgError(f"{path}: no such store")
        path.touch(mode=0o600)  # the file will hold patients' signals
    try:
        database = sqlite3.connect(":memory:") if not path else _open(path.resolve(), create)
    except sqlite3.Error as error:
        raise StreamEcgError(f"{path}: cannot be opened as a store ({error})") from error
    try:
        if create and not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            database.executescript(_TABLES)
        (application,) = database.execute("PRAGMA application_id").fetchone()
        version = version_of(database)
        if application != APPLICATION_ID:
            raise sqlite3.DatabaseError("it is another program's database")
    except sqlite3.Error as error:
        database.close()
        raise StreamEcgError(f"{path}: cannot be opened as a store ({error})") from error
    if version > VERSION:
        database.close()
        raise StreamEcgError(
            f"{path}: store version {version} is newer than this streamecg reads ({VERSION}); "
            "upgrade streamecg"
        )
    return database


def lock_for_writing(path: Path) -> sqlite3.Connection:
    """Take the writer's lock, which the system releases however the process ends."""
    lock = sqlite3.connect(path.resolve().with_name(f"{path.resolve().name}-lock"), timeout=0)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        raise StreamEcgError(f"{path}: another streamecg is writing to this store") from error
    return lock
