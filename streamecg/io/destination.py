"""Checks a file that a command is to write."""

import os
from pathlib import Path

from streamecg.errors import StreamEcgError


def check_destination(out: Path, ours: bytes, what: str) -> None:
    """Refuse an unwritable path, or someone else's file. Our own has `ours` near its start."""
    if not out.parent.is_dir() or not os.access(out.parent, os.W_OK):
        raise StreamEcgError(f"{out}: its folder does not exist or cannot be written")
    if out.is_file():
        with out.open("rb") as file:
            if not (head := file.read(512)) or ours in head:
                return
    if out.exists():
        raise StreamEcgError(f"{out}: exists and is not {what}, so it will not be replaced")
