"""`beat_features`: the table that a user's own classifier is fitted to."""

from typing import Any

import numpy as np
import pandas

from streamecg.datasets.sources import annotation_path
from streamecg.io.annotations import CLASSES
from streamecg.library.recording import Leads, naming_arguments, opened
from streamecg.library.scoring import annotations_of
from streamecg.models import load_model
from streamecg.models.beat_features import BEAT_FEATURES, BEAT_WINDOW, VERSION
from streamecg.scoring.evaluation import projected_blocks
from streamecg.scoring.matching import matched_beats
from streamecg.stages.batches import MarkKind
from streamecg.stages.classifier.estimator import features_and_window
from streamecg.stages.projector.windows import WindowProjector


def beat_features(
    source: Any,
    fs: float | None = None,
    *,
    leads: Leads = None,
    reference: Any = None,
    window: bool = False,
) -> pandas.DataFrame:
    """Return a row for each detected beat: its `sample`, its `BEAT_FEATURES`, and a true `label`.

    `source` is as for `analyze`, and `reference` as for `score`. By default the labels are those of
    a record's `.atr` file, and without one there is no such column. A detection that matches no
    annotated beat has the label Q. The table's `attrs["version"]` is the features' version.
    With `window`, the columns `BEAT_WINDOW` have the beat's waveform.

    >>> from streamecg.datasets.synthetic import synthesize
    >>> table = beat_features(synthesize(seconds=10, fs=250)[0], fs=250)
    >>> table.shape, table.columns[:3].tolist()
    ((12, 34), ['sample', 'has_rr', 'log_rr'])
    """
    recording, samples, rows = opened(source, fs, leads), [], []
    projector = WindowProjector(model := load_model("default"), len(recording.leads))
    columns = BEAT_FEATURES + (BEAT_WINDOW if window else ())
    with naming_arguments():
        for marks, projections in projected_blocks(model, recording, projector):
            samples.append(marks["sample"][is_beat := marks["kind"] == MarkKind.BEAT])
            rows.append(features_and_window(projections[is_beat])[:, : len(columns)].copy())
    table = pandas.DataFrame(np.concatenate(rows), columns=columns)
    table.insert(0, "sample", np.concatenate(samples))
    if reference is None and recording.contents.format == "WFDB":
        reference = path if (path := annotation_path(recording.source)).is_file() else None
    if reference is not None:
        truth = annotations_of(reference).for_recording(recording)
        labels = np.full(len(table), "Q")
        pairs = matched_beats(truth, table["sample"].to_numpy(), recording.fs)
        labels[pairs[:, 1]] = np.array(list(CLASSES))[truth.classes[pairs[:, 0]]]
        table["label"] = labels
    table.attrs["version"] = VERSION
    return table
