"""Labels the beats of a recording and keeps its samples at hand."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.timeline import Timeline
from streamecg.inputs import as_frames, millivolts_in
from streamecg.io.recording import Recording
from streamecg.io.writers import steady_clock
from streamecg.models import Model, ModelSource, load_model
from streamecg.stages.chain import Stages
from streamecg.stages.waves.settings import DEFAULT_QTC, WaveSettings
from streamecg.utils.parallel import prefetch
from streamecg.utils.types import Array


def as_spilled(frames: Array) -> memoryview:
    """The bytes of samples in a spill, the temporary file that keeps a recording's samples."""
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(frames, np.float32).data


def read_spilled(
    file: IO[bytes] | None, leads: int, origin: int, end: int, start: int, stop: int
) -> Array:
    """Read `start` to `stop` from a spill of the samples `origin` to `end`. The rest is NaN."""
    frames = np.full((max(stop - start, 0), leads), np.nan)
    first, last = min(max(start, origin), end), min(max(stop, origin), end)
    if file and first < last:
        kept = np.memmap(file, np.float32, "r", 4 * leads * (first - origin), (last - first, leads))
        frames[first - start : last - start] = kept
    return frames


def spilling(recording: Recording, spill: IO[bytes]) -> Iterator[Array]:
    """Copy the samples to a file as they pass, since few formats can be read from the middle."""
    for block in recording.blocks():
        spill.write(as_spilled(block))
        yield block
    spill.flush()


def as_analyzed(
    recording: Recording,
    timeline: Timeline,
    end: int,
    spill: IO[bytes] | None,
    model: Model,
    qtc: str,
    alarms: AlarmLimits | None,
) -> AnalyzedRecording:
    """Wrap a recording and its timeline. With no `spill`, every sample reads as missing."""
    return AnalyzedRecording(
        name=recording.name,
        identity=f"file-{end}",
        timeline=timeline,
        lead_names=recording.lead_names,
        unit=recording.unit,
        first=0,
        end=end,
        read=partial(read_spilled, spill, len(recording.leads), 0, end),
        utc=steady_clock(recording.start, recording.fs),
        model=model,
        qtc=qtc,
        model_name=model.name,
        start_is_local=recording.start_is_local,
        alarms=alarms,
        stated_fs=recording.stated_fs,
    )


def analyze_recording(
    recording: Recording,
    model: ModelSource,
    spill: IO[bytes],
    alarms: AlarmLimits | None = None,
    peaks: Array | None = None,
    on_progress: Callable[[float], None] = lambda seconds: None,
    qtc: str = DEFAULT_QTC,
    unit: str | None = None,
) -> AnalyzedRecording:
    """Label a recording. `unit` overrides the unit of its leads."""
    leads, loaded = recording.leads, load_model(model)
    unit = recording.unit if unit is None else unit
    waves = WaveSettings(millivolts_in(unit), qtc)
    stages = Stages(loaded, recording.fs, len(leads), alarms, peaks, waves)
    timeline, end = Timeline(recording.fs), 0
    for block in prefetch(spilling(recording, spill)):
        timeline.extend(stages.push(as_frames(block, len(leads))))
        on_progress((end := end + len(block)) / recording.fs)
    timeline.extend(stages.flush())
    return replace(as_analyzed(recording, timeline, end, spill, loaded, qtc, alarms), unit=unit)
