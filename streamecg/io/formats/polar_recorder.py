"""PolarRecorder's JSON Lines: a packet on each line, with a stamp for each of its samples."""

import json
from collections.abc import Iterator

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import BLOCK, Contents, regrouped
from streamecg.io.file import File
from streamecg.io.tables.columns import tabulate
from streamecg.io.tables.dialect import Column
from streamecg.utils.types import Array

SUFFIXES = (".jsonl",)
_COLUMNS = [Column("phone time", "ms"), Column("sensor time", "ns"), Column("ECG", "uV")]


def recognises(file: File) -> bool:
    line = file.head_text.lstrip().partition("\n")[0]
    return line.startswith("{") and '"phoneTimestamp"' in line and '"dataType"' in line


def _packets(file: File) -> Iterator[Array]:
    """Yield the first device's ECG. A log of the app's messages has other sensors' packets too."""
    devices: list[object] = []
    for line in filter(str.strip, file.lines()):
        try:
            packet = json.loads(line)
            if packet["dataType"] != "ECG":
                continue
            samples = [(np.nan, one["timeStamp"], one["voltage"]) for one in packet["data"]]
            rows = np.array(samples, float).reshape(-1, len(_COLUMNS))
            rows[-1:, 0] = packet["phoneTimestamp"]  # when the last sample had arrived
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            file.warn("a packet is cut short or damaged, and is left out")
            continue
        devices = devices or [packet.get("deviceId")]
        if packet.get("deviceId") in devices:
            yield rows
        else:
            file.warn("it has the ECGs of several devices; only the first is read")


def read(file: File) -> Contents:
    def chunks() -> Iterator[Array]:
        return regrouped(_packets(file), BLOCK, len(_COLUMNS))

    if not len(head := next(chunks())):
        raise StreamEcgError("it is a PolarRecorder file with no ECG packets; give ECG.jsonl")
    return tabulate("PolarRecorder", _COLUMNS, head, chunks, file.warn)
