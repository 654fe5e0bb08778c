"""`summary.csv`: a row for each source that `classify` has been given for a folder."""

import csv
import os
import time
from contextlib import suppress
from pathlib import Path

from streamecg.analysis.cohort import FIGURES
from streamecg.io.writers import SUMMARY_NAME, as_text, numbered_names
from streamecg.utils.atomic import atomic_csv
from streamecg.utils.types import JsonObject

_COLUMNS = ["name", "source", "check", *FIGURES, "fingerprint"]
#: A long run saves the table this often, so that a killed run need not begin again.
_SAVING_SECONDS = 5


def _read(path: Path) -> list[JsonObject] | None:
    """Return None for a file that is not ours, or to which someone has added columns."""
    if not os.path.lexists(path):
        return []
    with suppress(OSError, ValueError, csv.Error), path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
        if header == _COLUMNS:
            return [dict(zip(header, row, strict=True)) for row in rows]
    return None


def _cell(text: str) -> str:
    return as_text(text.encode(errors="replace").decode())


class CohortTable:
    """A folder's table. It keeps the rows of earlier runs, whose files stay in the folder too."""

    def __init__(self, folder: Path) -> None:
        for name in numbered_names(SUMMARY_NAME):
            self.path = folder / f"{name}.csv"
            if (rows := _read(self.path)) is not None:
                break
        self._rows = {self._key(row): row for row in rows or ()}
        self._saved = time.monotonic()

    @staticmethod
    def _key(row: JsonObject) -> tuple[str, str]:
        """Identify a row by its files' name, or by its source if that failed and so has none."""
        return (row["name"], "") if row["name"] else ("", row["source"])

    def fingerprint(self, name: str) -> str | None:
        return self._rows.get((name, ""), {}).get("fingerprint")

    def add(self, name: str, source: str, cells: JsonObject) -> None:
        """Add or update a source's row. With no `cells`, the earlier run's figures stay."""
        row = {"name": name, "source": source} | cells
        row = {key: _cell(value) if isinstance(value, str) else value for key, value in row.items()}
        self._rows.pop(("", row["source"]), None)
        self._rows[self._key(row)] = self._rows.get(self._key(row), {}) | row
        if time.monotonic() - self._saved > _SAVING_SECONDS:
            self.save()

    def add_failure(self, source: str, cause: str) -> None:
        self._rows = {key: row for key, row in self._rows.items() if row["source"] != _cell(source)}
        self.add("", source, {"check": f"failed: {cause}"})

    @property
    def counts(self) -> tuple[int, int]:
        """The number of rows, and the number of those that should be checked."""
        return len(self._rows), sum(bool(row["check"]) for row in self._rows.values())

    def save(self) -> None:
        with atomic_csv(self.path) as writer:
            writer.writerow(_COLUMNS)
            writer.writerows([row.get(name) for name in _COLUMNS] for row in self._rows.values())
        self._saved = time.monotonic()
