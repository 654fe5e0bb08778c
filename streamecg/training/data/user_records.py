"""Turns a user's recording and its file of labels into an annotated record to train on."""

import logging
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from streamecg.analysis.analyze import analyze_recording
from streamecg.datasets.sources import annotation_path, locate, open_recording
from streamecg.errors import StreamEcgError
from streamecg.inputs import default_lead_name
from streamecg.io import lazy_wfdb as wfdb
from streamecg.io.writers import record_name
from streamecg.models import load_model
from streamecg.review.label_file import read_labels
from streamecg.review.session import Review

_log = logging.getLogger(__name__)


def _label_files(sources: Sequence[str], given: Sequence[Path]) -> dict[str, Path]:
    """Match each file to the recording that it is named after, or to the only unannotated one."""
    names = {source: record_name(locate(source).stem) for source in sources}
    unannotated = [source for source in sources if not annotation_path(source).is_file()]
    found = {}
    for path in given:
        named = [s for s in sources if names[s] == record_name(path.name.partition(".")[0])]
        only = sources if len(sources) == 1 else unannotated
        if len(owners := named or only) != 1 or owners[0] in found:
            raise StreamEcgError(f"{path}: name it NAME.labels.csv, after one of the recordings")
        found[owners[0]] = path
    for source in (source for source in unannotated if source not in found):
        name = f"{names[source]}.labels.csv"
        places = [path for path in (locate(source).with_name(name), Path(name)) if path.is_file()]
        if not places:
            raise StreamEcgError(
                f"{annotation_path(source)}: no such annotation file, and no {name}; give --labels"
            )
        found[source] = places[0]
    return found


def _as_record(source: str, labels: Path, fs: float | None, folder: Path) -> str:
    recording = open_recording(source, fs=fs)
    with TemporaryFile() as spill:
        analyzed = analyze_recording(recording, "default", spill)
        review = Review(analyzed, load_model("default"))
        review.add(read_labels(labels, recording.fs, analyzed.identity))
        signal, timeline = analyzed.read(0, analyzed.end), analyzed.timeline
    corrections = review.corrections
    if not (timeline.manual or corrections.removed.any()):
        raise StreamEcgError(f"{labels}: none of its labels is of a beat in {source}")
    for start, end in corrections.noise:  # or the beats in the noise would be taught as absent
        signal[max(start, 0) : max(end, 0)] = np.nan
    given = len(timeline.manual)
    _log.info(
        "%s: %d beats have your labels, and %d the model's", source, given, len(timeline) - given
    )
    # A model notes each record's folder and name, so that `evaluate` can spot training data.
    (folder := folder / locate(source).absolute().parent.name).mkdir(parents=True)
    name, leads = record_name(recording.name), signal.shape[1]
    names = list(map(default_lead_name, range(leads)))
    scale = float(np.nanmax(np.abs(signal), initial=0)) or 1.0
    stored = {"fmt": ["32"] * leads, "adc_gain": [2**30 / scale] * leads, "baseline": [0] * leads}
    wfdb.wrsamp(name, recording.fs, ["mV"] * leads, names, signal, write_dir=str(folder), **stored)
    wfdb.wrann(name, "atr", timeline.samples, timeline.labels.tolist(), write_dir=str(folder))
    return str(folder / name)


def with_user_labels(
    sources: Sequence[str], labels: Sequence[Path], fs: float | None, folder: Path
) -> list[str]:
    """Replace each source that has a file of labels by a record in `folder`.

    Its beats are labelled as `review` leaves them: by the user, or else by the corrected model.
    """
    files = _label_files(sources, labels)
    return [
        _as_record(source, files[source], fs, folder / str(number)) if source in files else source
        for number, source in enumerate(sources)
    ]
