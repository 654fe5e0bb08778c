"""Withings exports: a row for each recording, whose samples are all in one cell."""

import re

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import Channel, Contents, blocks_of
from streamecg.io.decoding import line_batches
from streamecg.io.file import File
from streamecg.io.tables import cells
from streamecg.io.tables.dialect import stated_time
from streamecg.utils.types import Array

SUFFIXES = (".csv",)
_SAMPLES = re.compile(r'"\[?([^"\]]{200,})\]?"?')
_SECONDS_BETWEEN = 5


def _headings(line: str) -> list[str]:
    return cells.split(line[:500].lower(), ",")


def recognises(file: File) -> bool:
    first, _, rest = file.head_text.replace("\r", "\n").partition("\n")
    return {"frequency", "signal"} <= set(_headings(first)) and bool(_SAMPLES.search(rest[:2000]))


def _recording(line: str, headings: list[str]) -> tuple[Array, float, float | None]:
    # The samples are cut out first, as the csv module limits a cell's size.
    samples = max(re.findall(r'"[^"]*"?', line), key=len, default="")
    fields = cells.split(line.replace(samples, ""), ",")
    try:
        signal = np.array(samples.strip('"[], ').rstrip(",-").split(","), float)
        return signal, float(fields[headings.index("frequency")]), stated_time(fields)
    except (ValueError, IndexError):
        raise StreamEcgError("a row of its Withings table has no rate or no samples") from None


def read(file: File) -> Contents:
    with file.path.open("rb") as content:
        lines = (line for batch in line_batches(content) for line in batch if line.strip())
        headings = _headings(next(lines))
        rows = [_recording(line, headings) for line in lines]
    signal, fs, start = rows[0]
    if len(rows) > 1:
        if any(other != fs for _, other, _ in rows) or not 0 < fs < 1e5:
            raise StreamEcgError("its recordings differ in rate; save each row as a file")
        file.warn(f"its {len(rows)} recordings are read in turn, {_SECONDS_BETWEEN} s apart")
        gap = np.full(round(_SECONDS_BETWEEN * fs), np.nan)
        signal, start = np.concatenate([part for row in rows for part in (gap, row[0])][1:]), None
    return Contents("Withings", [Channel("ECG I", "uV", fs)], blocks_of([signal]), start=start)
