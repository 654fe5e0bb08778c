"""Movesense JSON: a list of packets, each with its samples and one stamp in milliseconds."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import BLOCK, Contents, regrouped
from streamecg.io.file import File
from streamecg.io.tables.columns import tabulate
from streamecg.io.tables.dialect import Column
from streamecg.utils.types import Array

SUFFIXES = (".json",)
_BETWEEN_PACKETS = re.compile(r"[\s,]*")
_MAX_PACKET = 2**20
_DEEPEST = 4
_COLUMNS = [Column("Timestamp", "ms"), Column("ECG", "uV")]


def recognises(file: File) -> bool:
    return file.head_text.lstrip().startswith(("{", "[")) and '"Samples"' in file.head_text


def _packets(file: File) -> Iterator[Any]:
    """The items of the file's first list, one at a time: `json.load` would hold them all."""
    decoder = json.JSONDecoder()
    rest, in_list = "", False
    for text in file.text_parts():
        rest, at = rest + text, 0
        if not in_list:
            _, bracket, rest = rest.partition("[")
            in_list = bool(bracket)
        while True:
            at += len(_BETWEEN_PACKETS.match(rest, at)[0])  # type: ignore[index]
            if rest.startswith("]", at):
                return
            try:
                packet, at = decoder.raw_decode(rest, at)
            except (ValueError, RecursionError):
                break
            yield packet
        rest = rest[at:]
        if len(rest) > _MAX_PACKET:
            raise StreamEcgError("it is not valid JSON")
    file.warn("its JSON is cut short or damaged; the packets before that are read")


def _find(packet: Any, key: str, depth: int = 0) -> Any:
    if not isinstance(packet, dict) or depth > _DEEPEST:
        return None
    nested = (_find(value, key, depth + 1) for value in packet.values())
    return packet[key] if key in packet else next((v for v in nested if v is not None), None)


def _stamped_samples(file: File) -> Iterator[Array]:
    for packet in _packets(file):
        samples, stamp = _find(packet, "Samples"), _find(packet, "Timestamp")
        if isinstance(samples, list):  # other sensors' packets have no Samples
            try:
                rows = [(float(stamp), np.nan if v is None else float(v)) for v in samples]
            except (TypeError, ValueError, OverflowError) as error:
                raise StreamEcgError("a packet's Timestamp or Samples are not numbers") from error
            yield np.array(rows).reshape(-1, len(_COLUMNS))


def read(file: File) -> Contents:
    def chunks() -> Iterator[Array]:
        return regrouped(_stamped_samples(file), BLOCK, len(_COLUMNS))

    return tabulate("Movesense", _COLUMNS, next(chunks()), chunks, file.warn)
