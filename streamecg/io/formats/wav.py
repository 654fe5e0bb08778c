"""WAV files, through soundfile."""

import re
import shutil
import struct
from collections.abc import Iterator
from dataclasses import replace

from streamecg.io.contents import BLOCK, Channel, Contents
from streamecg.io.file import File, Scratch
from streamecg.io.libraries import decoding
from streamecg.utils.types import Array

SUFFIXES = (".wav",)
#: The sizes that a recorder puts in the header while it does not yet know the length.
_UNKNOWN_SIZES = (0, 2**31 - 1, 2**32 - 1)
_CHUNK, _FIRST_CHUNK, _MOST_PADDING = struct.Struct("<4sI"), 12, 64
#: A chunk begins with a name and a size of under 16 MB. A music player's tags count too.
_NEXT_CHUNK = re.compile(rb"\0?([A-Za-z_][\w ]{3}...\0|ID3|TAG)", re.S)


def recognises(file: File) -> bool:
    return file.head.startswith((b"RIFF", b"RF64")) and file.head.startswith(b"WAVE", 8)


def _samples_beyond_their_size(file: File) -> int | None:
    """Return where the samples begin if they go on past their stated size, and else None."""
    at = _FIRST_CHUNK
    while at + _CHUNK.size <= len(file.head):
        (name, size), at = _CHUNK.unpack_from(file.head, at), at + _CHUNK.size
        if name == b"data":
            with file.path.open("rb") as content:
                content.seek(at + size)
                after = content.read(_MOST_PADDING)
            is_finished = len(after) < _CHUNK.size or _NEXT_CHUNK.match(after)
            return None if is_finished or (size and not any(after)) else at
        at += size + size % 2
    return None


def _finished(file: File) -> File:
    """Return the file, or a copy with true sizes if its recorder stopped before writing them."""
    if (first := _samples_beyond_their_size(file)) is None:
        return file
    file.warn("its header was not finished; the samples are read to the end of the file")
    scratch, length = Scratch(), min(file.path.stat().st_size, _UNKNOWN_SIZES[-1])
    with shutil.copyfile(file.path, path := scratch.folder / "whole").open("r+b") as content:
        for at, name in ((_CHUNK.size, b"RIFF"), (first, b"data")):
            content.seek(at - _CHUNK.size)
            content.write(_CHUNK.pack(name, length - at))
    return replace(file, path=path, scratch=scratch)


def read(file: File) -> Contents:
    import soundfile  # slow to import

    file = _finished(file) if file.head.startswith(b"RIFF") else file
    with decoding("WAV", "soundfile"), file.path.open("rb") as content:
        sound = soundfile.info(content)
    claimed = int.from_bytes(file.head[4:8], "little")
    if claimed > file.path.stat().st_size and claimed not in _UNKNOWN_SIZES:
        file.warn(f"cut short, with {sound.frames} samples")

    def blocks(chosen: list[int]) -> Iterator[Array]:
        for start in range(0, sound.frames, BLOCK):
            with decoding("WAV", "soundfile"), file.path.open("rb") as content:
                block, _ = soundfile.read(content, BLOCK, start, always_2d=True)
            yield block[:, chosen]

    return Contents("WAV", [Channel("", "", float(sound.samplerate))] * sound.channels, blocks)
