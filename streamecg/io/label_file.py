"""A user's labels for one recording, as a CSV file that grows by a line for each answer."""

import csv
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.events import LABELS
from streamecg.io.decoding import decode
from streamecg.utils.atomic import atomic_write

#: The format's version is its first column's heading.
_MARK, VERSION = "streamecg-labels-", 1
_HEADER = f"{_MARK}{VERSION},recording,sample,time,label"
#: For "undo". Every label is one letter, so that no line can be cut into another valid one.
TAKEN_BACK = "U"
_MAX_BYTES = 2**26


class Answer(NamedTuple):
    """A user's label for the beat at `sample`. None takes an earlier label back."""

    sample: int
    label: str | None


def _lines(path: Path) -> list[tuple[int, str]]:
    """Return the numbered lines, without blanks, comments or a spreadsheet's `sep=` hint."""
    if path.stat().st_size > _MAX_BYTES:
        raise StreamEcgError(f"{path}: too large to be a list of labels")
    with path.open("rb") as file:
        text = "".join(decode(file)).replace("\0", "").rstrip("\x1a")
    return [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;") and not line.lower().startswith(("# ", "sep="))
    ]


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    if not (lines := _lines(path)):
        return
    delimiter = max(",;\t", key=lines[0][1].count)

    def cells(line: str) -> list[str]:
        try:
            (row,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise StreamEcgError(f"{path}: not a CSV file of labels ({error})") from error
        return [cell.strip() for cell in row]

    names = [name.lower() for name in cells(lines[0][1])]
    if any(name.startswith(_MARK) and name != f"{_MARK}{VERSION}" for name in names):
        raise StreamEcgError(f"{path}: these labels need a newer streamecg; upgrade streamecg")
    if "label" not in names or not {"sample", "time"} & set(names):
        raise StreamEcgError(
            f"{path}: its first line must name the columns label, and sample or time"
        )
    for number, line in lines[1:]:
        yield number, dict(zip(names, cells(line), strict=False))


def _answer(row: dict[str, str], fs: float) -> Answer:
    label = row["label"].upper()
    if label not in (*LABELS, TAKEN_BACK):
        raise ValueError
    given = None if label == TAKEN_BACK else label
    if sample := row.get("sample"):
        return Answer(int(sample.removesuffix(".0")), given)  # 1.234 could be a thousand or not
    return Answer(round(float(row.get("time", "").replace(",", ".")) * fs), given)


def read_labels(path: Path, fs: float, identity: str) -> list[Answer]:
    """Read the answers in order. A line with no label is unanswered or torn, and is skipped."""
    answers = []
    for number, row in _rows(path):
        if row.get("label") and row.get("recording", identity) != identity:
            raise StreamEcgError(f"{path}: these are the labels of another recording")
        try:
            answers += [_answer(row, fs)] if row.get("label") else []
        except (ValueError, OverflowError) as error:
            raise StreamEcgError(
                f"{path}: line {number} needs a sample or time, and one of the labels "
                + ", ".join(LABELS)
            ) from error
    return answers


class LabelFile:
    """Labels are by sample, so they outlast a change of model. Each is on disk when `add` returns.

    `identity` tells this recording from another of the same name.
    """

    def __init__(self, path: Path, fs: float, identity: str) -> None:
        self.path, self._fs, self._identity = path, fs, identity
        self.answers: list[Answer] = []
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise StreamEcgError(f"{path}: its folder does not exist or cannot be written")
        content = path.read_bytes() if path.exists() else b""
        if content and not any(_MARK in line.lower() for _, line in _lines(path)[:1]):
            raise StreamEcgError(f"{path}: exists and is not a file of streamecg's labels")
        if content:
            self.answers = read_labels(path, fs, identity)
        # A torn line, or a spreadsheet's dialect, must not run into the lines that we add.
        self._is_tidy = bool(self.answers) and content == self._text(self.answers, 0).encode()

    def add(self, answers: list[Answer]) -> None:
        if self._is_tidy:
            _write(self.path, "a", self._text(answers, len(self.answers)))
        else:
            with atomic_write(self.path) as partial:
                _write(partial, "w", self._text([*self.answers, *answers], 0))
        self.answers += answers
        self._is_tidy = bool(self.answers)

    def _text(self, answers: list[Answer], earlier: int) -> str:
        lines = [
            f"{count},{self._identity},{sample},{sample / self._fs:.4f},{label or TAKEN_BACK}\n"
            for count, (sample, label) in enumerate(answers, earlier + 1)
        ]
        return "".join(lines if earlier else [f"{_HEADER}\n", *lines])


def _write(path: Path, mode: str, text: str) -> None:
    with path.open(mode, newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
