"""Asks the user for labels in the terminal, with each beat drawn in Braille dots."""

import shutil
import sys
from collections.abc import Iterator

import numpy as np

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.events import LABELS
from streamecg.review.session import Review
from streamecg.utils.dates import precise_elapsed
from streamecg.utils.types import Array

_SECONDS, _ROWS, _LEADS = 4.0, 6, 2
#: The bit of each dot of a Braille cell, which is four high and two wide.
_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_BLANK_CELL = 0x2800
_PROMPT = "N, S, V, Q (cannot tell), U (undo), Enter (skip) or X (finish)? "


def _plot(values: Array, columns: int) -> Iterator[str]:
    values = np.nan_to_num(values)
    depths = (values.max() - values) / (np.ptp(values) or 1)
    dot_rows = np.round(depths * (4 * _ROWS - 1)).astype(int)
    edges = np.linspace(0, len(values) - 1, 2 * columns + 1).astype(int)
    dots = np.zeros((4 * _ROWS, 2 * columns), bool)
    for column in range(2 * columns):
        own = dot_rows[edges[column] : edges[column + 1] + 1]
        dots[own.min() : own.max() + 1, column] = True
    cells = np.einsum("rydx,yx->rd", dots.reshape(_ROWS, 4, columns, 2), _DOTS)
    return ("".join(chr(_BLANK_CELL + cell) for cell in row) for row in cells.tolist())


def _show(recording: AnalyzedRecording, index: int) -> Iterator[str]:
    beat, columns = recording.timeline.beat(index), min(shutil.get_terminal_size().columns - 1, 140)
    length = round(_SECONDS * recording.fs)
    start = beat.sample - length // 2
    marks = [" "] * columns
    for other in map(recording.timeline.beat, recording.timeline.between(start, start + length)):
        marks[(other.sample - start) * columns // length] = "?" if other == beat else other.label
    interval = f", rr {beat.rr:.3f}" if beat.rr else ""
    time = precise_elapsed(beat.sample / recording.fs)
    yield f"\nbeat {beat.number} at {time}, now {beat.label}{interval}"
    yield "".join(marks)
    for lead in recording.trace(start, start + length).T[:_LEADS]:
        yield from _plot(lead, columns)


def _read_answer() -> str:
    while True:
        print(_PROMPT, end="", file=sys.stderr, flush=True)
        answer = (sys.stdin.readline() or "X").strip().upper()
        if answer in (*LABELS, "U", "X", ""):
            return answer


def ask_in_terminal(review: Review, count: int) -> None:
    """Ask until `count` more beats have labels. Undo shows the previous beat again."""
    wanted, skipped, again = len(review.given) + count, set[int](), None
    while len(review.given) < wanted:
        index = review.most_informative(skipped) if again is None else again
        again = None
        if index is None:
            return
        print(*_show(review.recording, index), sep="\n", file=sys.stderr)
        answer = _read_answer()
        if answer == "X":
            return
        if answer == "U":
            if (again := next(reversed(review.given), None)) is not None:
                review.answer(again, None)
        elif answer:
            review.answer(index, answer)
        else:
            skipped.add(index)
