"""What `hrv`, `review` and `report` share: a SOURCE that may be a store, and the user's labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

from streamecg.analysis.analyze import analyze_recording
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.review import Review
from streamecg.cli.options import argument, option
from streamecg.datasets.sources import open_recording
from streamecg.errors import StreamEcgError
from streamecg.io.label_file import read_labels
from streamecg.models import load_model
from streamecg.numerics.jit import announce_compiling
from streamecg.service.store.analyzed import open_stored_stream
from streamecg.service.store.schema import is_database

Source = Annotated[str, argument("SOURCE", "An ECG file, a PhysioNet record, or a store.")]
Stream = Annotated[str | None, option("--stream NAME", "The stream to use, if SOURCE is a store.")]
RecordingNumber = Annotated[
    int | None,
    option(
        "--recording N",
        "An earlier recording in the store, as `export` lists it.",
        min=1,
        max=2**53,
    ),
]
Labels = Annotated[
    Path | None, option("--labels FILE", "Apply the labels and edits that `review` has saved.")
]


@contextmanager
def open_analyzed(
    source: str,
    stream: str | None = None,
    leads: str | None = None,
    fs: float | None = None,
    model: str = "default",
    labels: Path | None = None,
    number: int | None = None,
) -> Iterator[AnalyzedRecording]:
    """Label the beats of a file, or read those of a stored stream, and apply `labels` to them."""
    path = Path(source)
    if labels and not labels.is_file():
        raise StreamEcgError(f"{labels}: no such file of labels")
    announce_compiling()
    with TemporaryFile() as spill:
        if is_database(path):
            if leads or fs:
                raise StreamEcgError("--leads and --fs do not apply to a stored stream")
            recording = open_stored_stream(path, stream, number)
        elif stream or number:
            cause = "not a store" if path.exists() else "no such store"
            raise StreamEcgError(f"{source}: {cause}, and --stream and --recording need one")
        else:
            recording = analyze_recording(open_recording(source, leads, fs), model, spill)
        if labels:
            given = read_labels(labels, recording.fs, recording.identity)
            Review(recording, load_model(model)).add(given)
        yield recording
