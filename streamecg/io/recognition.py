"""Finds a file's format, and reads it with that format's module."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import ModuleType

from streamecg.errors import StreamEcgError
from streamecg.io import archives, formats
from streamecg.io.channel_names import Role, role_of_name
from streamecg.io.contents import Contents
from streamecg.io.file import File
from streamecg.io.formats import bids, wfdb_record
from streamecg.io.lead_files import find_lead_files, side_by_side
from streamecg.io.tables import text
from streamecg.io.wfdb_header import header_of
from streamecg.utils.modules import modules_in
from streamecg.utils.types import Array

#: A zip file may hold a gzip file, and no more.
_MAX_PACKINGS = 2
#: Databases keep files with these names beside their records.
_LISTS = {"records", "annotators", "sha256sums", "md5sums", "readme", "license", "reference"}


def _formats() -> list[ModuleType]:
    """List the format modules in the order to try. Any text may be a table, so `text` is last."""
    found = modules_in(formats.__name__)
    return [*sorted(found, key=lambda module: getattr(module, "IS_GENERIC", False)), text]


@cache
def recording_suffixes() -> frozenset[str]:
    return frozenset(suffix for module in (*_formats(), archives) for suffix in module.SUFFIXES)


def may_be_recording(path: Path) -> bool:
    """Tell by its name which file of a folder or an archive is worth opening."""
    is_other = path.name.startswith(".") or path.stem.lower() in _LISTS or bids.is_sidecar(path)
    return path.suffix.lower() in recording_suffixes() and not is_other


def _recordings(members: list[File]) -> list[File]:
    if len(members) == 1:
        return members
    found = (file for file in members if may_be_recording(file.path))
    return [file for file in found if header_of(file.path) in (None, file.path)]


def _only_recording(found: list[File]) -> File:
    if len(found) > 1:
        named = (file for file in found if role_of_name(file.path.stem) is Role.ECG)
        found = list(named) or found
    if len(found) != 1:
        advice = "; unpack it, and name the one that you want" if found else ""
        raise StreamEcgError(f"it holds {len(found) or 'no'} recordings{advice}")
    return found[0]


def _read_packed(file: File, packings: int) -> Contents:
    if packings == _MAX_PACKINGS:
        raise StreamEcgError("it has archives within archives; unpack it first")
    inner = _recordings(archives.unpack(file))
    if files := find_lead_files(inner):
        leads = {lead: read_contents(one, packings + 1) for lead, one in files.items()}
        contents = side_by_side(leads, file.warn)
    else:
        contents = read_contents(_only_recording(inner), packings + 1)

    def blocks(chosen: list[int], _kept: object = (file, inner)) -> Iterator[Array]:
        """`_kept` refers to the unpacked files, which would otherwise be deleted."""
        yield from contents.blocks(chosen)

    return replace(contents, blocks=blocks)


def read_contents(file: File, packings: int = 0) -> Contents:
    for module in _formats():
        # Archives are tried after the formats, since .xlsx and .npz files are zip files too.
        if module is text and archives.recognises(file):
            return _read_packed(file, packings)
        if module.recognises(file):
            contents: Contents = module.read(file)
            return contents
    header = file.path.with_suffix(".hea")
    if header.is_file():  # one of the record's annotation files
        return wfdb_record.read(replace(file, path=header))
    if file.path.suffix == ".dat":
        raise StreamEcgError(f"its WFDB header {header.name} is missing")
    raise StreamEcgError("it is not an ECG in any format that streamecg reads")
