"""`score` and `evaluate`: the EC57 scorer of `streamecg evaluate`, from Python."""

import os
import warnings
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from streamecg.datasets.record_lists import expand_record_sets
from streamecg.datasets.sources import annotation_path, open_recording, read_reference
from streamecg.errors import StreamEcgError
from streamecg.io.annotations import Annotations, read_annotations
from streamecg.io.beat_tables import is_text_file, read_beats
from streamecg.io.wfdb_header import parse_header
from streamecg.library.analysis import Analysis
from streamecg.library.recording import Leads, lead_choice, naming_arguments
from streamecg.models import ModelSource, load_model
from streamecg.scoring.confusion import compare
from streamecg.scoring.evaluation import score_model
from streamecg.scoring.seen_records import seen_warning
from streamecg.scoring.summary import figures, summarise
from streamecg.utils.progress import track
from streamecg.utils.types import JsonObject
from streamecg.utils.version import made_by


def _annotation_file(source: str | os.PathLike[str]) -> Path:
    is_file = Path(source).is_file() and Path(source).suffix not in (".hea", ".dat")
    return Path(source) if is_file else annotation_path(os.fspath(source))


def _stated_rate(*sides: Any) -> float | None:
    """The rate of a record among `sides`, or else the rate that an annotation file states."""
    paths = [_annotation_file(side) for side in sides if isinstance(side, str | os.PathLike)]
    headers = (path.with_suffix(".hea") for path in paths)
    of_records = (parse_header(header).fs for header in headers if header.is_file())
    of_files = (read_annotations(path).fs for path in paths if not is_text_file(path))
    return next(filter(None, chain(of_records, of_files)), None)


def annotations_of(beats: Any) -> Annotations:
    """Read beats in any form that `score` takes. A file's samples count at the file's own rate."""
    if isinstance(beats, str | os.PathLike):
        return read_beats(_annotation_file(beats))
    try:
        table = beats.beats if isinstance(beats, Analysis) else pandas.DataFrame(beats)
        samples, labels = table["sample"].to_numpy(np.float64), table["label"].tolist()
    except (KeyError, ValueError, TypeError) as error:
        raise StreamEcgError("beats must be a table with the columns sample and label") from error
    return Annotations.from_table(samples, labels)


def score(beats: Any, reference: Any, fs: float | None = None, *, start: float = 300) -> JsonObject:
    """Compare beats with a reference by ANSI/AAMI EC57, from `start` seconds on, as `bxb` does.

    `beats` and `reference` are each the result of `analyze`, a table with the columns `sample` and
    `label`, such a table as a CSV file, a WFDB annotation file, or a record whose `.atr` file is
    meant. `fs` is needed only if neither states a rate. This returns `se`, `ppv` and the counts for
    "qrs", "v" and "s", the same with `sp` and `f1` for each of five "classes", and a "confusion".

    >>> truth = {"sample": [100, 400, 700], "label": ["N", "V", "V"]}
    >>> found = {"sample": [103, 398, 700], "label": ["N", "V", "N"]}
    >>> score(found, truth, fs=360, start=0)["v"]
    {'se': 50.0, 'ppv': 100.0, 'tp': 1, 'fn': 1, 'fp': 0}
    """
    analyzed = next((s._recording for s in (beats, reference) if isinstance(s, Analysis)), None)
    if analyzed:
        fs = analyzed.fs
    elif fs is None:
        fs = _stated_rate(reference, beats)
    if not (fs and fs > 0):
        raise StreamEcgError("give the sampling rate as `fs`")
    sides = map(annotations_of, (reference, beats))
    truth, found = (own.for_recording(analyzed) if analyzed else own.at_rate(fs) for own in sides)
    if not np.any(truth.samples >= start * fs):
        raise StreamEcgError(
            f"the reference has no beats after {start:g} s; give an earlier `start`"
        )
    return figures(compare(truth, found, fs, start))


def evaluate(
    records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = "ds2",
    *,
    model: ModelSource = "default",
    leads: Leads = None,
    start: float = 300,
) -> JsonObject:
    """Score a model end to end on annotated records, or on a set such as "ds2".

    This returns what `streamecg evaluate --json` prints. The totals are under "gross".

        streamecg.evaluate("ds2")["gross"]["v"]["se"]
    """
    names = [records] if isinstance(records, str | os.PathLike) else records
    sources, loaded = expand_record_sets(map(str, names)), load_model(model)
    if not sources:
        raise StreamEcgError("give at least one record")
    with naming_arguments():  # one at a time, as a user's classifier need not be thread-safe
        scores = [
            score_model(loaded, open_recording(one, lead_choice(leads)), read_reference(one), start)
            for one in track(sources, "scoring")
        ]
    if warning := seen_warning(loaded, sources):
        warnings.warn(warning, stacklevel=2)
    return summarise(scores, start) | made_by(loaded.name)
