"""Commits, and copies SQLite's log into the database on a thread, so that few commits wait.

SQLite before 3.51.3 can lose data if a commit starts the log anew just as another connection
begins a checkpoint. The log is started anew only when all of it has been copied. So the thread
begins a checkpoint only when part of the log is certain to be still uncopied.
"""

import os
import sqlite3
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

#: The thread copies whenever about this much has been written.
_CHECKPOINT_BYTES = 2**23
#: The log can start anew only if the writer itself copies the last of it, and so waits for the
#: disk. The writer does that when the log is long, but under a heavy load only when very long.
_LONG_LOG_BYTES, _MAX_LOG_BYTES, _RESTART_SECONDS = 2**26, 2**29, 10.0
_TRUNCATING_PATIENCE_MS = 10
_CHECKPOINT = "PRAGMA wal_checkpoint(PASSIVE)"


class Checkpointer:
    """Call `close` last: closing any descriptor of a file drops the process's locks on the file."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        database.execute("PRAGMA wal_autocheckpoint = 0")
        self._database, self._file = database, os.open(path, os.O_RDWR)
        self._written = self._log_bytes = 0
        self._restarted, self._has_caught_up = time.monotonic(), False
        self._copying, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, args=(path.absolute(),), daemon=True)
        self._thread.start()

    def commit(self, size: int) -> None:
        """Commit a transaction that writes about `size` bytes."""
        self._written += size
        if self._copying.is_set():
            self._database.commit()
        elif self._has_caught_up:
            self._database.commit()
            self._log_bytes, self._restarted, self._has_caught_up = 0, time.monotonic(), False
            with suppress(sqlite3.Error):  # the commit stands, and a bad disk fails the next one
                self._database.execute(_CHECKPOINT).fetchall()
        elif (is_due := self._is_restart_due()) or self._written > _CHECKPOINT_BYTES:
            # No checkpoint is running, so this write is certain to be still uncopied.
            self._database.execute("UPDATE status SET checkpoints = checkpoints + 1")
            self._database.commit()
            self._written, self._has_caught_up = 0, is_due
            self._copying.set()
        else:
            self._database.commit()

    def truncate(self) -> bool:
        """Copy all of the log and empty its file. Return False if that would have to wait."""
        if self._copying.is_set():
            return False
        (patience,) = self._database.execute("PRAGMA busy_timeout").fetchone()
        self._database.execute(f"PRAGMA busy_timeout = {_TRUNCATING_PATIENCE_MS}")
        try:
            return not self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()[0][0]
        finally:
            self._database.execute(f"PRAGMA busy_timeout = {patience}")

    def stop(self) -> None:
        self._stopping = True
        self._copying.set()
        self._thread.join()

    def close(self) -> None:
        os.close(self._file)

    def _is_restart_due(self) -> bool:
        is_recent = time.monotonic() - self._restarted < _RESTART_SECONDS
        return self._log_bytes > (_MAX_LOG_BYTES if is_recent else _LONG_LOG_BYTES)

    def _run(self, path: Path) -> None:
        with closing(sqlite3.connect(path)) as database:
            while self._copying.wait() and not self._stopping:
                with suppress(sqlite3.Error, OSError):
                    (page_size,) = database.execute("PRAGMA page_size").fetchone()
                    self._log_bytes = page_size * database.execute(_CHECKPOINT).fetchall()[0][1]
                    os.fsync(self._file)  # SQLite would leave all syncing to the last checkpoint
                self._copying.clear()
                if self._stopping:
                    return
