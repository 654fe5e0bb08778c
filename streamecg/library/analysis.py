"""`analyze`, and its result."""

import html
import os
import weakref
from functools import cached_property
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas
from numpy.typing import ArrayLike

from streamecg.alarm_limits import AlarmLimits, check_limits
from streamecg.analysis.analyze import analyze_recording
from streamecg.analysis.hrv import nn_series
from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.recording_waves import WavesShown, delineate_stretch
from streamecg.analysis.report.findings import Findings
from streamecg.analysis.report.page import write_report
from streamecg.analysis.report.summary import summary
from streamecg.analysis.waves import Delineation, check_period, every_period, overall
from streamecg.errors import StreamEcgError
from streamecg.events import LABELS, Hrv
from streamecg.io.episode_files import EPISODE_COLUMNS, episode_rows
from streamecg.io.recording import Recording
from streamecg.library.pickling import PackedRecording, pack, unpack
from streamecg.library.progress import progress_line
from streamecg.library.recording import Leads, naming_arguments, opened
from streamecg.library.wave_tables import intervals_table, waves_table
from streamecg.models import ModelSource, load_model
from streamecg.review.session import apply_labels, require_labels
from streamecg.service.store.analyzed import open_stored_stream
from streamecg.service.store.schema import is_database
from streamecg.stages.waves.settings import DEFAULT_QTC, PERIOD_SECONDS, WaveSettings, check_qtc
from streamecg.utils.dates import elapsed
from streamecg.utils.types import Array
from streamecg.variability.measures import by_window
from streamecg.variability.settings import Bands, bands_with

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ROWS = 6


class Analysis:
    """What `analyze` has found. The signal is kept in a temporary file, for plots and reports.

    A pickled `Analysis` holds the signal too.
    """

    def __init__(self, _recording: AnalyzedRecording, _peaks: Array | None) -> None:
        self._recording, self._peaks, self.fs = _recording, _peaks, _recording.fs

    def __getstate__(self) -> tuple[PackedRecording, Array | None]:
        return pack(self._recording), self._peaks

    def __setstate__(self, state: tuple[PackedRecording, Array | None]) -> None:
        Analysis.__init__(self, unpack(state[0]), state[1])

    @cached_property
    def beats(self) -> pandas.DataFrame:
        """A row for each beat, with its final label. `time` and `rr` are in seconds."""
        timeline = self._recording.timeline
        columns = {"label": timeline.labels, "probability": timeline.probabilities}
        table = pandas.DataFrame(columns | {"rr": timeline.intervals}, index=timeline.samples)
        if self._peaks is not None:  # a given peak may lie where there is no signal
            table = table.reindex(self._peaks).fillna({"label": "Q", "probability": 0.0})
        table.insert(0, "time", table.index / self.fs)
        if utc := self._recording.utc:
            table["utc"] = utc(table.index.to_numpy())
        kinds = pandas.Series(timeline.kinds, timeline.samples, object).reindex(table.index)
        table["kind"] = kinds.where(kinds.notna(), None)
        return table.reset_index(names="sample")

    @cached_property
    def episodes(self) -> pandas.DataFrame:
        """A row for each rhythm other than N, each alarm, and each unusable stretch."""
        own = self._recording
        rows = episode_rows(own.timeline.episodes, self.fs, own.end)
        table = pandas.DataFrame(rows, columns=EPISODE_COLUMNS)
        return table.astype(dict(zip(EPISODE_COLUMNS[2:], (*[float] * 3, int, int), strict=True)))

    @cached_property
    def waves(self) -> pandas.DataFrame:
        """A row for each row of `beats`: its marks as samples, and its intervals in ms, or NaN."""
        marks = self._each_beat.marks_at(self.beats["sample"].to_numpy())
        return waves_table(marks, self.beats, self.fs, self._recording.qtc)

    @cached_property
    def blocked_p(self) -> Array:
        """The sample numbers of the P waves that no QRS complex follows."""
        return self._each_beat.blocked_p

    def intervals(self, window: float | None = 30) -> pandas.DataFrame:
        """The rate and the median beat's intervals for each `window` seconds from `time` on.

        With `window=None` there is one row, with the medians over all the windows of 30 s.
        """
        check_period(window)
        seconds = float(window or PERIOD_SECONDS)
        found = self._delineate(WaveSettings(period_seconds=seconds))
        periods = every_period(found, seconds)
        periods = periods if window else [overall(periods)]
        return intervals_table(periods, [k * seconds if k else 0.0 for k in range(len(periods))])

    def hrv(self, window: float | None = 300, *, bands: Bands | None = None) -> list[Hrv]:
        """Heart rate variability for each `window` seconds, or with None, for the whole."""
        series, start = nn_series(self._recording.timeline), self._recording.first / self.fs
        return by_window(series, self._seconds, window, start, bands_with(bands))

    def summary(self) -> dict[str, Any]:
        """The counts, rates, burdens, intervals and episodes that the report gives."""
        return dict(summary(Findings(self._recording)))

    def plot(self, start: float = 0, end: float | None = None, *, waves: bool = False) -> "Figure":
        """Draw the seconds from `start` to `end`, by default ten, with labels and episodes.

        With `waves`, the P waves, QRS complexes and T waves are marked too.
        """
        from streamecg.library.plot import draw  # matplotlib is slow to import

        end = start + 10 if end is None else end
        if not (start < end and start < self._seconds and end > 0):
            raise StreamEcgError(f"the recording has nothing from {start} s to {end} s")
        shown = None
        if waves:
            found = self._each_beat
            shown = WavesShown(found.peaks, found.marks, found.blocked_p)
        return draw(self._recording, max(start, 0), min(end, self._seconds), shown)

    def report(self, path: str | os.PathLike[str] = "report.html") -> None:
        """Write a Holter-style report as an HTML page."""
        write_report(self._recording, Path(path))

    @cached_property
    def _each_beat(self) -> Delineation:
        return self._delineate(WaveSettings(marks_each_beat=True))

    def _delineate(self, settings: WaveSettings) -> Delineation:
        return delineate_stretch(self._recording, 0, self._recording.end, settings, self._peaks)

    @property
    def _seconds(self) -> float:
        return self._recording.end / self.fs

    def __repr__(self) -> str:
        return f"<Analysis of {self._in_brief()}>"

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>Analysis of {html.escape(self._in_brief())}</strong></p>"]
        for name, table in (("beats", self.beats), ("episodes", self.episodes)):
            if len(table):
                shown = table.to_html(max_rows=_SHOWN_ROWS, float_format="{:.3f}".format, border=0)
                parts.append(f"<p><code>.{name}</code></p>{shown}")
        return "".join([*parts, "<p><small>Research software, not a medical device.</small></p>"])

    def _in_brief(self) -> str:
        beats, length = self.beats, elapsed(round(self._seconds))
        counts = ", ".join(f"{(beats['label'] == label).sum():,} {label}" for label in LABELS)
        rate = f", {60 / beats['rr'].mean():.0f} bpm" if beats["rr"].notna().any() else ""
        return f"{self._recording.name}: {length}, {len(beats):,} beats ({counts}){rate}"


def _checked_peaks(peaks: ArrayLike) -> Array:
    try:
        given = np.asarray(peaks, np.float64)
    except (TypeError, ValueError):
        given = np.array([np.nan])
    if given.ndim != 1 or not np.all((given == given.round()) & (given >= 0) & (given < 2**53)):
        raise StreamEcgError("peaks must be a list of sample numbers, and not of seconds")
    if np.any(np.diff(given) <= 0):
        raise StreamEcgError("peaks must be in order, with none twice")
    return given.astype(np.int64)


def _of_signal(
    recording: Recording, model: ModelSource, peaks: Array | None, **settings: Any
) -> AnalyzedRecording:
    spill = TemporaryFile()  # noqa: SIM115  (it lives as long as the result)
    try:
        with naming_arguments(), progress_line(recording.name) as on_progress:
            analyzed = analyze_recording(
                recording, model, spill, peaks=peaks, on_progress=on_progress, **settings
            )
        if peaks is not None and np.any(peaks >= analyzed.end):
            raise StreamEcgError(f"peak {peaks[-1]} is beyond the last sample, {analyzed.end - 1}")
    except BaseException:
        spill.close()
        raise
    weakref.finalize(analyzed, spill.close)
    return analyzed


def _of_store(
    path: Path, stream: str | None, number: int | None, **unusable: object
) -> AnalyzedRecording:
    if given := [name for name, value in unusable.items() if value is not None]:
        raise StreamEcgError(
            f"`{given[0]}` does not apply to a stored stream, which has its labels"
        )
    if not (number is None or (isinstance(number, Integral) and 0 < number < 2**53)):
        raise StreamEcgError(f"`recording` is a number as `export` lists them, not {number!r:.40}")
    with naming_arguments():
        return open_stored_stream(path.absolute(), stream, number and int(number))


def analyze(
    source: Any,
    fs: float | None = None,
    *,
    leads: Leads = None,
    peaks: ArrayLike | None = None,
    model: ModelSource = "default",
    alarms: AlarmLimits | None = None,
    unit: str | None = None,
    qtc: str = DEFAULT_QTC,
    labels: str | os.PathLike[str] | None = None,
    stream: str | None = None,
    recording: int | None = None,
) -> Analysis:
    """Find and label the beats and the rhythm of a whole recording.

    `source` is a path, what `read` returned, or samples as an array, a list, a Series or a
    DataFrame, which may have missing values. With `peaks`, which are sample numbers, those beats
    are labelled and no others are looked for. `unit`, such as "mV", is that of the samples, for the
    ST level. `model` and `qtc` are as for `Monitor`. `labels` is the file that a review saved.

    If `source` is a server's store, this gives the stored beats of `stream`: those of its latest
    recording, or of the recording whose number is `recording`.

    >>> from streamecg.datasets.synthetic import synthesize
    >>> result = analyze(synthesize(seconds=60, fs=250)[0], fs=250)
    >>> result
    <Analysis of ECG: 0:01:00, 72 beats (65 N, 3 S, 4 V, 0 Q), 73 bpm>
    >>> result.beats.query("label == 'V'")["time"].round(1).tolist()
    [6.9, 23.3, 39.8, 56.3]
    """
    check_limits(alarms)
    check_qtc(qtc)
    given = None if peaks is None else _checked_peaks(peaks)
    if labels is not None:
        if given is not None:
            raise StreamEcgError("`labels` are for the beats that we find, so leave out `peaks`")
        require_labels(Path(labels))
    if isinstance(source, str | os.PathLike) and is_database(Path(source)):
        other = None if isinstance(model, str) and model == "default" else model
        unusable = {"fs": fs, "leads": leads, "peaks": peaks, "alarms": alarms, "unit": unit}
        unusable |= {"model": None if labels else other, "qtc": None if qtc == DEFAULT_QTC else qtc}
        analyzed = _of_store(Path(source), stream, recording, **unusable)
    elif stream is not None or recording is not None:
        raise StreamEcgError("`stream` and `recording` need the path of a store, and this is none")
    else:
        signal = opened(source, fs, leads)
        analyzed = _of_signal(signal, model, given, alarms=alarms, qtc=qtc, unit=unit)
    if labels is not None:
        apply_labels(analyzed, Path(labels), load_model(model))
    return Analysis(analyzed, given)
