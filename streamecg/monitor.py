"""The three stages in a row, in one process."""

import os

from numpy.typing import ArrayLike

from streamecg.events import Event
from streamecg.limits import check_stream
from streamecg.models import load_model
from streamecg.samples import as_frames
from streamecg.stages.batches import Batch
from streamecg.stages.classifier import Classifier
from streamecg.stages.projector import Projector
from streamecg.stages.segmenter import Segmenter
from streamecg.stages.state import Snapshot


class Monitor:
    """Finds and labels the beats of one patient's ECG as its samples arrive.

    `fs` is the sampling rate in Hz. `model` is a shipped model's name or a model file's path.
    The events depend only on the samples, never on how they were cut into calls to `push`.

    >>> from streamecg.files.synthetic import synthesize
    >>> samples, _ = synthesize(seconds=10, fs=250, leads=1)
    >>> monitor = Monitor(fs=250)
    >>> events = monitor.push(samples) + monitor.flush()
    >>> "".join(event.label for event in events if event.type == "beat")
    'QNNNNNNNVNNN'

    The first beat is Q until the second confirms that this is an ECG:

    >>> [(event.number, event.label) for event in events if event.type == "relabel"]
    [(0, 'N')]
    """

    def __init__(
        self, fs: float, leads: int = 1, model: str | os.PathLike[str] = "default"
    ) -> None:
        check_stream(fs, leads)
        loaded = load_model(model)
        self._leads = int(leads)
        self._segmenter = Segmenter(loaded, float(fs), self._leads)
        self._projector = Projector(loaded, self._leads)
        self._classifier = Classifier(loaded, float(fs))

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take the next samples and return the events that they decide.

        `samples` is (n, leads), or (n,) for one lead, in any unit. NaN is a missing sample.
        """
        return self._label(self._segmenter.push(as_frames(samples, self._leads)))

    def flush(self) -> list[Event]:
        """Return the events that were still waiting for later samples.

        Call it when the stream ends. Samples pushed afterwards count on, as if after a gap.
        """
        return self._label(self._segmenter.flush())

    def _label(self, segments: Batch) -> list[Event]:
        if not len(segments.marks):
            return []
        return self._classifier.push(self._projector.push(segments))

    def _snapshot(self) -> Snapshot:
        return {
            "segmenter": self._segmenter.snapshot(),
            "projector": self._projector.snapshot(),
            "classifier": self._classifier.snapshot(),
        }

    def _restore(self, snapshot: Snapshot) -> None:
        self._segmenter.restore(snapshot["segmenter"])
        self._projector.restore(snapshot["projector"])
        self._classifier.restore(snapshot["classifier"])
