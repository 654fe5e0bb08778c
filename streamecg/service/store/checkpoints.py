"""Commits, and copies SQLite's log into the database on a thread, so that few commits wait.

SQLite before 3.51.3 can lose data if a commit starts the log anew just as another connection
begins a checkpoint. The log is started anew only when all of it has been copied. So the thread
begins a checkpoint only when part of the log is certain not to have been.
"""

import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

#: The thread copies whenever about this much has been written. The log can start anew only if
#: the writer copies the last of it, which it does when the log is this long.
_CHECKPOINT_BYTES, _LOG_BYTES = 2**23, 2**26
_CHECKPOINT = "PRAGMA wal_checkpoint(PASSIVE)"


class Checkpointer:
    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        database.execute("PRAGMA wal_autocheckpoint = 0")
        self._database, self._written, self._log_bytes = database, 0, 0
        self._copying, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, args=(path.absolute(),), daemon=True)
        self._thread.start()

    def commit(self, size: int) -> None:
        """Commit a transaction that writes about `size` bytes."""
        self._written += size
        is_idle = not self._copying.is_set()
        if is_idle and self._log_bytes > _LOG_BYTES:
            self._database.commit()
            self._log_bytes = 0
            with suppress(sqlite3.Error):  # the commit stands, and a failing disk fails the next
                self._database.execute(_CHECKPOINT).fetchall()
        elif is_idle and self._written > _CHECKPOINT_BYTES:
            # No checkpoint is running, so this write is certain to be still uncopied.
            self._database.execute("UPDATE status SET checkpoints = checkpoints + 1")
            self._database.commit()
            self._written = 0
            self._copying.set()
        else:
            self._database.commit()

    def close(self) -> None:
        self._stopping = True
        self._copying.set()
        self._thread.join()

    def _run(self, path: Path) -> None:
        with closing(sqlite3.connect(path)) as database:
            while not self._stopping:
                self._copying.wait()
                with suppress(sqlite3.Error):
                    (page_size,) = database.execute("PRAGMA page_size").fetchone()
                    self._log_bytes = page_size * database.execute(_CHECKPOINT).fetchall()[0][1]
                self._copying.clear()
