"""MATLAB files up to version 7.2, through SciPy. Later ones are HDF5."""

import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamecg.io.contents import BLOCK, Channel, Contents, blank
from streamecg.io.file import File
from streamecg.io.libraries import decoding
from streamecg.io.tables.variables import Key, Variables, of_variables
from streamecg.utils.types import Array

SUFFIXES = (".mat",)
_HEADER_BYTES, _COMPRESSED = 128, 15
#: Version 4 has no mark. It begins with a type, two sizes, a flag, and a name with its length.
_VERSION_4 = re.compile(rb"[\0\x0a\x14\x1e\x28\x32]\0{3}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z]", re.S)
_DEEPEST, _MOST_ELEMENTS = 5, 600
_LABCHART = ("data", "datastart", "dataend", "samplerate", "titles")


def recognises(file: File) -> bool:
    version = file.head[_HEADER_BYTES - 4 : _HEADER_BYTES]
    return version in (b"\0\x01IM", b"\x01\0MI") or bool(_VERSION_4.match(file.head))


def _check_unpacked_size(file: File) -> None:
    """SciPy unpacks whatever it is given."""
    order, total = "<" if file.head[_HEADER_BYTES - 2 :].startswith(b"IM") else ">", 0
    with file.path.open("rb") as content:
        content.seek(_HEADER_BYTES)
        while len(tag := content.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = content.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(content.read(min(size, 1024)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            file.require_room(total := total + size)
            content.seek(end)


def _flatten(key: Key, value: Any) -> Iterator[tuple[Key, Array]]:
    if len(key) > _DEEPEST:
        return
    if isinstance(value, dict):
        for name, field in value.items():
            yield from _flatten((*key, name), field)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = list(value if isinstance(value, list) else value.flat)[:_MOST_ELEMENTS]
        if items and all(isinstance(item, str) for item in items):
            yield key, np.array(items)
        elif items and all(isinstance(item, dict) and "labels" in item for item in items):
            yield from _flatten((*key, "labels"), [item["labels"] for item in items])  # EEGLAB's
        else:
            for number, item in enumerate(items, 1):
                yield from _flatten((*key, f"{key[-1]} {number}"), item)
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        yield key, np.asarray(value)


def _of_labchart(variables: Variables, file: File) -> Contents:
    """LabChart puts all channels end to end in one vector, block after block."""
    data, *by_block, titles = (variables[name,].ravel() for name in _LABCHART)
    starts, ends, rates = (values.reshape(len(titles), -1) for values in by_block)
    spans = np.stack([starts - 1, ends], axis=2).astype(np.int64)
    is_filled = (starts > 0) & (rates == rates.max(axis=1, keepdims=True))
    channels = [Channel(t.strip(), "", float(r.max())) for t, r in zip(titles, rates, strict=True)]
    if starts.shape[1] > 1:
        file.warn(f"its {starts.shape[1]} blocks are read in turn, with a second between them")

    def blocks(chosen: list[int]) -> Iterator[Array]:
        for place, block in enumerate(np.flatnonzero(is_filled[chosen].all(axis=0))):
            yield from blank(rates[chosen[0], block] if place else 0, len(chosen))
            leads = [data[start:end] for start, end in spans[chosen, block]]
            for at in range(0, length := min(map(len, leads)), BLOCK):
                yield np.array([lead[at : min(at + BLOCK, length)] for lead in leads], float).T

    return Contents("LabChart", channels, blocks)


def read(file: File) -> Contents:
    from scipy.io import loadmat  # slow to import

    with decoding("MATLAB", "scipy"):
        if not _VERSION_4.match(file.head):
            _check_unpacked_size(file)
        with file.path.open("rb") as content:
            loaded = loadmat(content, simplify_cells=True)
        variables = dict(_flatten((), {k: v for k, v in loaded.items() if k[:2] != "__"}))
        if all((name,) in variables for name in _LABCHART):
            return _of_labchart(variables, file)
    return of_variables("MATLAB", variables, file.warn)
