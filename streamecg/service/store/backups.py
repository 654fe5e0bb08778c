"""Backs a store up while a hub writes to it, and restores a store from a backup."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.service.store import migration, restores, schema
from streamecg.service.store.restores import LastNumbers
from streamecg.utils.atomic import atomic_write, sync

#: The copy is made in steps of this many pages, since Python sees Ctrl-C only between steps.
_PAGES_AT_ONCE = 1024
_SQLITE_FILES = ("", "-wal", "-shm", "-journal")


class Restored(NamedTuple):
    #: The Unix time of the backup.
    made: float
    #: Where the replaced store has been moved to.
    replaced: Path | None


@contextmanager
def _checked_copy(source: Path, partial: Path, target: Path) -> Iterator[sqlite3.Connection]:
    """Copy the source as it is at one instant, into one file that needs no log beside it."""
    if not target.parent.is_dir():
        raise StreamEcgError(f"{target.parent}: no such folder")
    try:
        with closing(schema.connect(source, create=False)) as original:
            partial.touch(mode=0o600)  # the file will hold patients' signals
            with closing(sqlite3.connect(partial)) as copy:
                # Outside a transaction, the copy would start again at each commit of the hub.
                original.execute("BEGIN")
                schema.version_of(original)
                original.backup(copy, pages=_PAGES_AT_ONCE, progress=lambda *_: None)
                original.rollback()
                copy.execute("PRAGMA journal_mode = DELETE")
                if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise StreamEcgError(f"{source}: it is damaged ({verdict.splitlines()[-1]})")
                yield copy
        sync(partial)
    except sqlite3.Error as error:
        raise StreamEcgError(f"{source}: cannot be copied to {target} ({error})") from error
    except PermissionError as error:
        raise StreamEcgError(f"{target}: cannot be written ({error.strerror})") from error


def back_up(store: Path, file: Path) -> None:
    if any(os.path.lexists(f"{file}{suffix}") for suffix in _SQLITE_FILES[:2]):
        raise StreamEcgError(f"{file}: it exists already, and a backup overwrites nothing")
    began = time.time()
    with atomic_write(file) as partial, _checked_copy(store, partial, file) as copy:
        restores.mark_as_backup(copy, began)
    sync(file.parent)


def _last_numbers(store: Path) -> LastNumbers | None:
    """Return None if the store that is being replaced is too damaged to give its last ids."""
    with (
        suppress(StreamEcgError, sqlite3.Error, TypeError),
        closing(schema.connect(store, create=False)) as database,
    ):
        migration.begin_reading(database)
        return restores.last_numbers(database)
    return None


def _move_aside(store: Path) -> Path | None:
    """Move the store with its log, which SQLite would otherwise apply to the new file."""
    present = [suffix for suffix in _SQLITE_FILES if os.path.lexists(f"{store}{suffix}")]
    names = (f"{store}.replaced-{number}" for number in count(1))
    aside = next(name for name in names if not any(os.path.lexists(name + s) for s in present))
    for suffix in present:
        Path(f"{store}{suffix}").rename(aside + suffix)
    return Path(aside) if "" in present else None


def restore_backup(file: Path, store: Path) -> Restored:
    """Put a copy of `file` in the store's place. `file` may also be a store that no server uses."""
    if not (store := store.resolve()).parent.is_dir():
        raise StreamEcgError(f"{store.parent}: no such folder")
    if store.exists() and not store.is_file():
        raise StreamEcgError(f"{store}: not a file, so it cannot be a store")
    with closing(schema.lock_for_writing(store)), atomic_write(store) as partial:
        with _checked_copy(file, partial, store) as copy:
            (changed,) = copy.execute("SELECT coalesce(max(touched), 0) FROM streams").fetchone()
            restores.mark_as_backup(copy, changed or time.time())
            made = restores.backup_time(copy) or 0
            if schema.version_of(copy) < schema.VERSION:
                migration.convert(copy)
            restores.take_up_backup(copy, _last_numbers(store))
        replaced = _move_aside(store)
    sync(store.parent)
    return Restored(made, replaced)
