"""Finds a file's format, and reads it with that format's module."""

from dataclasses import replace
from functools import cache
from types import ModuleType

from streamecg.errors import StreamEcgError
from streamecg.io import formats
from streamecg.io.contents import Contents
from streamecg.io.file import File
from streamecg.io.formats import wfdb_record
from streamecg.io.tables import text
from streamecg.utils.modules import modules_in


def _formats() -> list[ModuleType]:
    """Any text may be a table, so that comes last."""
    return [*modules_in(formats.__name__), text]


@cache
def recording_suffixes() -> frozenset[str]:
    return frozenset(suffix for module in _formats() for suffix in module.SUFFIXES)


def read_contents(file: File) -> Contents:
    for module in _formats():
        if module.recognises(file):
            contents: Contents = module.read(file)
            return contents
    header = file.path.with_suffix(".hea")
    if header.is_file():  # one of the record's annotation files
        return wfdb_record.read(replace(file, path=header))
    if file.path.suffix in (".dat", ".mat"):
        raise StreamEcgError(f"its WFDB header {header.name} is missing")
    raise StreamEcgError("it is not an ECG in any format that streamecg reads")
