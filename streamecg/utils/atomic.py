"""Writing a file so that it appears whole or not at all."""

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block succeeds."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_csv(path: Path) -> Iterator[Any]:
    """Yield a `csv.writer`, whose rows appear at `path` only if the block succeeds."""
    with atomic_write(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        yield csv.writer(file)


def sync(path: Path) -> None:
    """Return once a file's content, or a folder's list of files, is on the disk."""
    is_folder = path.is_dir()
    with suppress(OSError) if is_folder else nullcontext():  # Windows cannot open a folder
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
