"""Writes a stored stream as a WFDB record or as CSV, with its beats."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.inputs import MAX_SAMPLE
from streamecg.io import lazy_wfdb as wfdb
from streamecg.io.readers.contents import BLOCK
from streamecg.io.writers import OutputFolder, as_text, write_beats
from streamecg.service.store.analyzed import TimelineReader
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamRow
from streamecg.utils.atomic import atomic_write
from streamecg.utils.types import Array

_MISSING_INT32 = -(2**31)


def _blocks(store: StoreReader, row: StreamRow) -> Iterator[Array]:
    first, end = store.span(row.id)
    for start in range(first, end, BLOCK):
        frames = store.frames(row, start, min(start + BLOCK, end))
        yield np.where(np.abs(frames) < MAX_SAMPLE, frames, np.nan)


def _write_wfdb(store: StoreReader, row: StreamRow, stem: Path) -> None:
    """Write format 32, scaled by a power of two so that integer samples come back exactly."""
    leads = row.request.leads
    peak = max(float(np.nanmax(np.abs(block), initial=0)) for block in _blocks(store, row))
    gain = 2.0 ** min(np.floor(np.log2(2**30 / (peak or 1))), 40)
    length, checksums, first = 0, np.zeros(leads, np.int64), None
    with atomic_write(stem.with_suffix(".dat")) as partial, partial.open("wb") as file:
        for block in _blocks(store, row):
            counts = np.nan_to_num(np.round(block * gain), nan=_MISSING_INT32).astype("<i4")
            file.write(counts.tobytes())
            first = first or counts[0].tolist()
            checksums = (checksums + counts.sum(axis=0)) % 2**16
            length += len(counts)
    # A header is ASCII, and wfdb refuses repeated names and a space in a unit.
    names = [re.sub(r"[^!-~]+", " ", name).strip() or "ECG" for name in row.lead_names]
    unit = re.sub(r"[^A-Za-z]", "", re.sub("[µμ]", "u", row.request.unit or "")) or "adu"
    common = {"file_name": f"{stem.name}.dat", "fmt": "32", "adc_gain": float(gain), "units": unit}
    common |= {"baseline": 0, "adc_res": 32, "adc_zero": 0, "block_size": 0}
    wfdb.Record(
        record_name=stem.name,
        n_sig=leads,
        fs=row.request.fs,
        sig_len=length,
        sig_name=names if len(set(names)) == leads else [f"{n} {k}" for k, n in enumerate(names)],
        init_value=first,
        checksum=checksums.tolist(),
        **{field: [value] * leads for field, value in common.items()},
    ).wrheader(write_dir=str(stem.parent))


def _write_csv(store: StoreReader, row: StreamRow, stem: Path) -> None:
    unit = f" ({row.request.unit})" if row.request.unit else ""
    with (
        atomic_write(stem.with_suffix(".samples.csv")) as partial,
        partial.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(["time (s)", *(as_text(name + unit) for name in row.lead_names)])
        frames = (frame for block in _blocks(store, row) for frame in block.tolist())
        for index, frame in enumerate(frames):
            cells = ("" if np.isnan(value) else f"{value:.9g}" for value in frame)
            writer.writerow([f"{index / row.request.fs:.6f}", *cells])


def export_stream(store: StoreReader, row: StreamRow, folder: OutputFolder, as_csv: bool) -> Path:
    """Write the stream from its first retained sample, and return the stem of the files."""
    first, _ = store.span(row.id)
    stem = folder.claim(row.request.stream, ".hea", ".dat", ".samples.csv")
    (_write_csv if as_csv else _write_wfdb)(store, row, stem)
    beats = TimelineReader(row.id, row.request.fs).catch_up(store).beats()
    kept = (replace(beat, sample=beat.sample - first) for beat in beats if beat.sample >= first)
    write_beats(stem, kept, row.request.fs)
    return stem
