"""`streamecg rhythm`"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import typer

from streamecg.analysis.timeline import Timeline
from streamecg.cli import console, options
from streamecg.cli.compiling import compile_kernels
from streamecg.datasets.sources import SourceBatch
from streamecg.events import NOT_SINUS
from streamecg.inputs import as_frames
from streamecg.io.recording import Recording
from streamecg.models import Model
from streamecg.papers.tensor_af.model import load_rhythm_model
from streamecg.stages.chain import Stages
from streamecg.utils.dates import elapsed
from streamecg.utils.types import Array, JsonObject
from streamecg.utils.version import made_by

#: The model was trained on recordings of 9 to 61 s, so a longer one is classified strip by strip.
_STRIP_SECONDS, _MAX_SECONDS = 30, 62


def _main_rhythm(timeline: Timeline, start: int, end: int) -> str:
    """Name the rhythm other than sinus that lasts longest in a strip, or N if there is none."""
    spent = {n: np.diff(np.clip(timeline.spans(end, n), start, end)).sum() for n in NOT_SINUS}
    return max(spent, key=spent.__getitem__) if any(spent.values()) else "N"


def _strips(recording: Recording, model: Model) -> Iterator[tuple[int, Array, str | None]]:
    """Yield the first lead in strips, with the first sample and the stages' rhythm of each.

    The last strip may be longer. The stages run half a minute ahead, so their rhythm has settled.
    """
    fs, leads = recording.fs, len(recording.leads)
    strip, longest = (round(seconds * fs) for seconds in (_STRIP_SECONDS, _MAX_SECONDS))
    stages, timeline, start, rest = Stages(model, fs, leads), Timeline(fs), 0, np.zeros(0)

    def with_rhythm(lead: Array) -> tuple[int, Array, str | None]:
        found = _main_rhythm(timeline, start, start + len(lead)) if model.rhythm else None
        return start, lead, found

    for block in recording.blocks():
        timeline.extend(stages.push(as_frames(block, leads)))
        rest = np.append(rest, block[:, 0])
        while len(rest) > longest:
            yield with_rhythm(rest[:strip])
            start, rest = start + strip, rest[strip:]
    timeline.extend(stages.flush())
    yield with_rhythm(rest)


def _line(prediction: JsonObject) -> str:
    rhythm = prediction["rhythm"]
    is_short = prediction["reason"] == "too short"
    words = prediction["reason"] if is_short else rhythm.replace("noisy", "too noisy")
    words = prediction["episode"] or words
    line = f"{prediction['stream']}  {elapsed(prediction['start'])}  {words:<10}"
    if not prediction["similarity"]:
        return f"{line}  too few beats"
    if is_short:
        return f"{line}  to be sure; record for 30 s"
    similarity = ", ".join(
        f"{name} {score:.2f}" for name, score in prediction["similarity"].items()
    )
    probability = prediction["probabilities"][rhythm]
    return f"{line}  p {probability:.2f}  {prediction['rate']:3.0f} bpm  similarity: {similarity}"


def rhythm(
    sources: options.Sources,
    model: options.ModelName = "tensor-af",
    leads: options.Leads = None,
    fs: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    loaded, batch = load_rhythm_model(model), SourceBatch(sources, leads, fs)
    for recording in batch:
        compile_kernels()
        with batch.reporting_errors():
            for start, strip, streamed in _strips(recording, loaded.stages):
                times = {"start": start / recording.fs, "end": (start + len(strip)) / recording.fs}
                prediction = {
                    "stream": recording.name,
                    **times,
                    **loaded.predict(strip, recording.fs, streamed)._asdict(),
                    "episode": None if streamed == "N" else streamed,
                    **made_by(Path(model).name),
                }
                print(json.dumps(prediction) if as_json else _line(prediction), flush=True)
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)
