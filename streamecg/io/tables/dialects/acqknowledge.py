"""Biopac AcqKnowledge's text export, with each channel's name and unit on lines of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace

from streamecg.io.tables import plain
from streamecg.io.tables.dialect import Column, Dialect, stated_rate, stated_time, unit_in

_COUNT = re.compile(r'[\s"]*(\d{1,3}) channels?\W*', re.I)
_HEADING = re.compile(r"\bCH\d+\b", re.I)


def detect(head: Sequence[str]) -> Dialect | None:
    counts = ((at, found) for at, line in enumerate(head[:8]) if (found := _COUNT.fullmatch(line)))
    place, found = next(counts, (0, None))
    above = head[:place]
    if not found or not any("/sample" in line.lower() for line in above):
        return None
    count, first = int(found[1]), place + 1
    described = [line.strip('\t ,;"') for line in head[first : first + 2 * count]]
    start = first + 2 * count
    if any(map(_HEADING.search, head[start : start + 1])):
        start += 2  # the headings, and each channel's number of samples
    table = plain.detect(head[start:])
    offset = max(max(table.columns) + 1 - count, 0)  # the time, if it was exported
    columns = {
        offset + k: Column(name, unit_in(unit) or unit)
        for k, (name, unit) in enumerate(zip(described[::2], described[1::2], strict=False))
    }
    return replace(
        table,
        format="AcqKnowledge",
        start=start + table.start,
        columns=columns,
        fs=stated_rate(above),
        recorded=stated_time(above[1:]),
    )
