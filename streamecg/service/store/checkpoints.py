"""Copies SQLite's log into the database on a thread, so that commits seldom wait for the disk."""

import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

#: The writer still checkpoints when the log has this many pages, since only then can it start the
#: log anew. By that time the thread has left it little to do.
WRITER_PAGES = 16_000
_CHANGED_ROWS = 3000


class Checkpointer:
    def __init__(self, path: Path) -> None:
        self._wanted, self._stopping, self._done_at = threading.Event(), False, 0
        self._thread = threading.Thread(target=self._run, args=(path.absolute(),), daemon=True)
        self._thread.start()

    def note(self, total_changes: int) -> None:
        if total_changes - self._done_at >= _CHANGED_ROWS:
            self._done_at = total_changes
            self._wanted.set()

    def close(self) -> None:
        self._stopping = True
        self._wanted.set()
        self._thread.join()

    def _run(self, path: Path) -> None:
        with closing(sqlite3.connect(path)) as database:
            while not self._stopping:
                self._wanted.wait()
                self._wanted.clear()
                # A failing disk fails the writer too, which reports it.
                with suppress(sqlite3.Error):
                    database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
