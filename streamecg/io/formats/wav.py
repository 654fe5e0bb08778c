"""WAV files, through soundfile."""

from collections.abc import Iterator

from streamecg.io.contents import BLOCK, Channel, Contents
from streamecg.io.file import File
from streamecg.io.libraries import decoding
from streamecg.utils.types import Array

SUFFIXES = (".wav",)
#: What a recorder writes while it does not yet know the length.
_UNKNOWN_SIZES = (0, 2**31 - 1, 2**32 - 1)


def recognises(file: File) -> bool:
    return file.head.startswith((b"RIFF", b"RF64")) and file.head.startswith(b"WAVE", 8)


def read(file: File) -> Contents:
    import soundfile  # slow to import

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
