"""The three stages in a row, in one process."""

from numpy.typing import ArrayLike

from streamecg.alarm_limits import AlarmLimits, check_limits
from streamecg.errors import StreamEcgError
from streamecg.events import Beat, Event, Relabel, check_label, embedding_of
from streamecg.inputs import as_frames, check_stream, millivolts_in
from streamecg.models import ModelSource, load_model
from streamecg.stages.chain import Stages
from streamecg.stages.waves.settings import DEFAULT_QTC, WaveSettings, check_qtc
from streamecg.variability.live import HrvTracker
from streamecg.variability.settings import Bands, bands_with, live_window


class Monitor:
    """Finds and labels the beats of one patient's ECG as its samples arrive, and its rhythm.

    `fs` is the sampling rate in Hz. `model` is a shipped model's name, a model file's path, or a
    scikit-learn or river classifier that was fitted to `BEAT_FEATURES`.
    The events depend only on the samples, never on how they were cut into calls to `push`.

    >>> from streamecg.datasets.synthetic import synthesize
    >>> samples, _ = synthesize(seconds=10, fs=250, leads=1)
    >>> monitor = Monitor(fs=250)
    >>> events = monitor.push(samples) + monitor.flush()
    >>> "".join(event.label for event in events if event.type == "beat")
    'NNNNNNNNVNNN'

    A `relabel` event may change a beat's label once the next beat has come.

    Every 30 s there is an `intervals` event. Its ST level needs the samples' `unit`, such as "mV",
    and `qtc` is "fridericia" or "bazett". With `waves`, a beat's own marks follow it 1.7 s later.

    With `hrv`, there is an `hrv` event for every five minutes, or for every so many seconds if it
    is a number. `bands` is as for the function `hrv`.
    """

    def __init__(
        self,
        fs: float,
        leads: int = 1,
        model: ModelSource = "default",
        *,
        alarms: AlarmLimits | None = None,
        unit: str | None = None,
        waves: bool = False,
        qtc: str = DEFAULT_QTC,
        hrv: bool | float = False,
        bands: Bands | None = None,
    ) -> None:
        check_stream(fs, leads)
        check_limits(alarms)
        check_qtc(qtc)
        window, bands = live_window(hrv), bands_with(bands)
        self._hrv = HrvTracker(float(fs), window, bands) if window else None
        self._leads, self._length = int(leads), 0
        settings = WaveSettings(millivolts_in(unit), qtc, bool(waves))
        self._stages = Stages(load_model(model), float(fs), self._leads, alarms, waves=settings)

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take the next samples and return the events that they decide.

        `samples` is (n, leads), or (n,) for one lead, in any unit. NaN is a missing sample.
        """
        frames = as_frames(samples, self._leads)
        if not self._hrv:
            return self._stages.push(frames)
        self._length += len(frames)
        return self._hrv.among(self._stages.push(frames))

    def flush(self) -> list[Event]:
        """Return the events that were still waiting for later samples.

        Call it when the stream ends. Samples pushed afterwards count on, as if after a gap.
        """
        events = self._stages.flush()
        return [*self._hrv.among(events), *self._hrv.flush(self._length)] if self._hrv else events

    def label(self, beat: Beat, label: str | None) -> Relabel:
        """Correct or confirm a beat, however old, and label later beats like it accordingly.

        `beat` is the very event that `push` returned. `label` is N, S or V; Q, which corrects
        that beat alone; or None, which takes an earlier label back.
        """
        check_label(label)
        if not isinstance(beat, Beat) or not embedding_of(beat):
            raise StreamEcgError("only a Beat that `push` or `flush` returned can be labelled")
        relabel = self._stages.classifier.label(beat, label)
        if self._hrv:
            self._hrv.note_label(relabel)
        return relabel
