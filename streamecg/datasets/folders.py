"""Turns folders, and a shell's list of a record's files, into each recording once."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from streamecg.errors import StreamEcgError
from streamecg.io.recognition import may_be_recording, recording_suffixes
from streamecg.io.wfdb_header import header_of, parse_header
from streamecg.io.writers import is_our_table


def _header_for(path: Path) -> Path | None:
    if not path.is_file():
        return None
    if path.suffix.lower() in (".set", ".fdt") and path.with_suffix(".set").is_file():
        return path.with_suffix(".set")  # an EEGLAB dataset is named by its .set file
    beside = path.with_suffix(".hea")
    is_annotation = path.suffix.lower() not in recording_suffixes() and beside.is_file()
    return header_of(path) or (beside if is_annotation else None)


def _segments(header: Path) -> Iterator[Path]:
    with suppress(StreamEcgError, OSError):  # a bad header is reported when the record is opened
        yield from (header.parent / f"{name}.hea" for name, _ in parse_header(header).segments)


def _recordings_in(folder: Path) -> list[str]:
    found = [
        str(path)
        for path in sorted(folder.iterdir())
        if path.is_file() and may_be_recording(path) and not is_our_table(path)
    ]
    if not found:
        raise StreamEcgError(f"{folder}: the folder has no recordings; subfolders are not searched")
    return found


def each_recording_once(sources: Iterable[str]) -> list[str]:
    """Expand folders, and merge a record's files into one source. Exact repeats are kept."""
    listed = [
        name
        for source in sources
        for name in (_recordings_in(Path(source)) if _is_folder(source) else [source])
    ]
    headers = {source: header for source in listed if (header := _header_for(Path(source)))}
    segments = {
        segment
        for header in set(headers.values())
        if header.suffix == ".hea"
        for segment in _segments(header)
    }
    first_names = {header: source for source, header in reversed(headers.items())}
    return [
        str(headers.get(source, source)) if len(listed) > 1 else source
        for source in listed
        if source not in headers
        or (first_names[headers[source]] == source and headers[source] not in segments)
    ]


def _is_folder(source: str) -> bool:
    """A folder with a header of the same name beside it stands for that WFDB record."""
    return bool(source) and Path(source).is_dir() and not Path(f"{source}.hea").is_file()
