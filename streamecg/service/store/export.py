"""Writes a stored stream as a WFDB record or as CSV, with its beats."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.time_range import ALL_TIME, TimeRange
from streamecg.analysis.waves import delineate
from streamecg.inputs import MAX_SAMPLE
from streamecg.io import lazy_wfdb as wfdb
from streamecg.io.contents import blank
from streamecg.io.episode_files import write_episodes
from streamecg.io.wave_files import write_intervals, write_waves
from streamecg.io.wfdb_header import UTC_COMMENT
from streamecg.io.writers import FHIR_SUFFIX, OutputFolder, UtcClock, as_text, write_beats
from streamecg.models import load_model
from streamecg.service.store.clock_gaps import ClockGaps
from streamecg.service.store.reader import StoreReader
from streamecg.service.store.rows import StreamRow
from streamecg.service.store.timelines import TimelineReader
from streamecg.stages.waves.settings import WaveSettings
from streamecg.utils.atomic import atomic_csv, atomic_write
from streamecg.utils.dates import utc_datetime
from streamecg.utils.types import Array

_MISSING_INT32 = -(2**31)
_Signal: TypeAlias = Callable[[], Iterator[Array]]


def _blocks(recording: AnalyzedRecording, gaps: ClockGaps) -> Iterator[Array]:
    for after_gap, stop in pairwise([recording.first, *gaps.lengths, recording.end]):
        yield from blank(gaps.lengths.get(after_gap, 0), len(recording.lead_names))
        for frames in recording.blocks(after_gap, stop):
            yield np.where(np.abs(frames) < MAX_SAMPLE, frames, np.nan)


def _write_wfdb(blocks: _Signal, row: StreamRow, stem: Path, utc: UtcClock | None) -> None:
    """Write format 32, scaled by a power of two so that integer samples come back exactly."""
    leads = row.request.leads
    peak = max(float(np.nanmax(np.abs(block), initial=0)) for block in blocks())
    gain = 2.0 ** min(np.floor(np.log2(2**30 / (peak or 1))), 40)
    length, checksums, first = 0, np.zeros(leads, np.int64), None
    with atomic_write(stem.with_suffix(".dat")) as partial, partial.open("wb") as file:
        for block in blocks():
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
        base_datetime=utc_datetime(utc(0)).replace(tzinfo=None) if utc else None,
        comments=[f"stream: {json.dumps(row.request.stream)}", f"recording: {row.id}"]
        + [UTC_COMMENT] * bool(utc and not row.request.start_is_local),
        init_value=first,
        checksum=checksums.tolist(),
        **{field: [value] * leads for field, value in common.items()},
    ).wrheader(write_dir=str(stem.parent))


def _write_csv(blocks: _Signal, row: StreamRow, stem: Path, utc: UtcClock | None) -> None:
    unit = f" ({row.request.unit})" if row.request.unit else ""
    with atomic_csv(stem.with_suffix(".samples.csv")) as writer:
        leads = [as_text(name + unit) for name in row.lead_names]
        is_local = row.request.start_is_local
        writer.writerow(["time (s)", *leads, *["utc"] * bool(utc), *["local time"] * is_local])
        frames = (frame for block in blocks() for frame in block.tolist())
        for index, frame in enumerate(frames):
            cells = ["" if np.isnan(value) else f"{value:.9g}" for value in frame]
            cells += [f"{utc(index):.6f}"] if utc else []
            if utc and is_local:
                cells.append(f"{utc_datetime(utc(index)):%Y-%m-%dT%H:%M:%S.%f}")
            writer.writerow([f"{index / row.request.fs:.6f}", *cells])


def _write_description(
    row: StreamRow, stem: Path, first: int, gaps: ClockGaps, utc: UtcClock | None
) -> None:
    """Describe the recording in JSON. That has the stream's whole name, which a file's may not."""
    start = round(float(utc(0)), 6) if utc else None
    own = {"first_sample": first, "start": start, "clock_gaps": list(gaps.lengths.items())}
    text = json.dumps({"version": 1, **row.description(), **own}, ensure_ascii=False, indent=2)
    with atomic_write(stem.with_suffix(".json")) as partial:
        partial.write_text(f"{text}\n", encoding="utf-8")


def _write_waves(blocks: Iterator[Array], row: StreamRow, stem: Path) -> None:
    """Find the waves from the samples, since most streams have no `waves` events."""
    fs, settings = row.request.fs, WaveSettings(marks_each_beat=True)
    found = delineate(load_model("default"), blocks, fs, row.request.leads, settings)
    write_waves(stem, found.as_wave_marks(), fs)


def export_stream(
    store: StoreReader,
    row: StreamRow,
    folder: OutputFolder,
    as_csv: bool,
    times: TimeRange = ALL_TIME,
    fine_symbols: bool = False,
) -> Path | None:
    """Write what is kept of a range, and return the stem of the files if there is anything."""
    reader, fs = TimelineReader(row.id, row.request.fs, embedding=False), row.request.fs
    recording = reader.read_times(store, row, times)
    timeline, first, end = recording.timeline, recording.first, recording.end
    if first == end:
        return None
    gaps = ClockGaps(store, row, (first, end))
    clock = reader.dates.clock(row.began, gaps.place)
    utc = (lambda sample: clock(first + sample)) if recording.utc else None
    stem = folder.claim(row.request.stream, ".hea", ".dat", ".samples.csv", ".json", FHIR_SUFFIX)
    blocks = partial(_blocks, recording, gaps)
    (_write_csv if as_csv else _write_wfdb)(blocks, row, stem, utc)
    episodes = [
        replace(own, start=gaps.place(own.start), end=own.end and gaps.place(min(own.end, end)))
        for own in timeline.episodes
        if own.start <= end
    ]
    write_episodes(stem, episodes, fs, end + sum(gaps.lengths.values()), utc, first)
    beats = map(timeline.beat, timeline.between(first, end))
    placed = (replace(beat, sample=gaps.place(beat.sample) - first) for beat in beats)
    write_beats(stem, placed, fs, utc, fine_symbols)
    _write_waves(blocks(), row, stem)
    periods = [replace(own, sample=gaps.place(own.sample) - first) for own in recording.measured]
    write_intervals(stem, periods, fs, utc)
    _write_description(row, stem, first, gaps, utc)
    return stem
