"""Scores rhythms, alarms and heart rate variability against one record's reference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamecg.alarm_limits import AlarmLimits, as_numbers
from streamecg.analysis.hrv import nn_series
from streamecg.analysis.timeline import Timeline
from streamecg.events import NOT_SINUS, Event, Rhythm
from streamecg.io.annotations import CLASSES, Annotations, within
from streamecg.models import Model
from streamecg.scoring.episodes import Match, match_episodes, summarise_matches
from streamecg.stages.rhythm.af_from_rr import find_changes
from streamecg.stages.rhythm.alarms import RATE_INTERVALS, RATE_MARGIN, SLOW_INTERVALS
from streamecg.utils.types import Array, JsonObject
from streamecg.variability.measures import measure_as_given
from streamecg.variability.screening import screened
from streamecg.variability.series import NnSeries, series_of

#: AF as the 1998 edition of the standard EC57 scores it, which excuses AF called during flutter.
_AF_1998 = "AF_1998"
#: The reference's rhythm labels for each of our names.
_LABELLED = {
    "AF": ("AFIB",),
    _AF_1998: ("AFIB",),
    "AFL": ("AFL",),
    "AVB2": ("BII",),
    "AVB3": ("B3",),
    "paced": ("P", "PM"),
    "junctional": ("NOD", "J"),
    "IVR": ("IVR",),
    "bigeminy": ("B",),
    "trigeminy": ("T",),
    "SVT": ("SVTA",),
    "ventricular_run": ("VT", "VFL", "IVR"),
}
#: These databases label all the rhythms above, so a rhythm that they do not name is absent.
_COMPLETE = ("mitdb",)
_HRV_WINDOW, _MIN_INTERVALS = 300, 30
_HRV_MEASURES = ("sdnn", "rmssd")
#: An RMSSD is far off if its error is more than both this share and this many milliseconds.
_FAR_SHARE, _FAR_MS = 0.15, 5


@dataclass(frozen=True)
class RhythmScore:
    matches: dict[str, Match] = field(default_factory=dict)
    #: Seconds from the start of each AF episode until it was reported.
    onsets: list[float] = field(default_factory=list)
    #: For each window: the reference's `_HRV_MEASURES`, ours, and ours with no beat removed.
    hrv_windows: list[list[float]] = field(default_factory=list)
    database: str = ""


def _onsets(reference: Annotations, reported: Array, start: float, fs: float) -> list[float]:
    """Return the delay of each AF episode that was reported as new, leaving out missed ones.

    `reported` has the samples at which AF was reported to have begun and ended, in turn.
    """
    onsets = []
    for first, last in reference.episodes("AFIB"):
        following = int(np.searchsorted(reported, first))
        if first >= start and following % 2 == 0 and following < len(reported):
            overrun = last + 30 * fs  # a short episode is reported after its end
            if reported[following] <= overrun:
                onsets.append(float(reported[following] - first) / fs)
    return onsets


def _when_af_was_reported(timed: Sequence[tuple[int, Event]]) -> Array:
    reported: list[int] = []
    for known_at, event in timed:
        if isinstance(event, Rhythm) and (event.rhythm == "AF") != len(reported) % 2:
            reported.append(known_at)
    return np.array(reported)


def _beyond(samples: Array, excess: Array) -> Iterator[tuple[int, int]]:
    """The spans from where a rate passes its limit until it is `RATE_MARGIN` back within it."""
    since = None
    for sample, by in zip(samples.tolist(), excess.tolist(), strict=True):
        if since is None and by > 0:
            since = sample
        elif since is not None and by <= -RATE_MARGIN:
            yield since, sample
            since = None
    if since is not None:
        yield since, int(samples[-1])


def _reference_alarms(reference: Annotations, fs: float, limits: AlarmLimits) -> JsonObject:
    """Apply the limits to the reference's beats, since no rhythm label means a given rate."""
    pause, slow, fast, *_ = as_numbers(limits)
    beats = np.sort(np.append(reference.samples, reference.flutter_waves))
    long = np.flatnonzero(np.diff(beats) / fs >= pause)

    def beyond(limit: float, sign: int, intervals: int) -> list[tuple[int, int]]:
        rates = 60 * intervals * fs / (beats[intervals:] - beats[:-intervals])
        return list(_beyond(beats[intervals // 2 :][: len(rates)], sign * (rates - limit)))

    return {
        "pause": np.column_stack([beats[long], beats[long + 1]]),
        "slow": beyond(slow, -1, SLOW_INTERVALS),
        "fast": beyond(fast, 1, RATE_INTERVALS),
    }


def _hrv_windows(
    timeline: Timeline, reference: Annotations, start: float, end: float
) -> Iterator[list[float]]:
    fs, times = timeline.fs, reference.samples / timeline.fs
    normal = reference.classes == CLASSES.index("N")
    normal &= ~within(
        reference.episodes(*(x for name in NOT_SINUS for x in _LABELLED[name])), reference.samples
    )
    truth = series_of(times, np.diff(times, prepend=np.nan), normal)
    unedited = series_of(timeline.samples / fs, timeline.intervals, np.ones(len(timeline), bool))

    def figures(series: NnSeries, at: float) -> Array:
        found = measure_as_given(series, at, at + _HRV_WINDOW)
        return np.array([getattr(found, name) or 0.0 for name in _HRV_MEASURES])

    ours = nn_series(timeline)
    for at in np.arange(start / fs, end / fs - _HRV_WINDOW, _HRV_WINDOW).tolist():
        annotated, own, every = (x.between(at, at + _HRV_WINDOW) for x in (truth, ours, unedited))
        if len(annotated.pairs()[0]) >= _MIN_INTERVALS and (true := figures(annotated, at)).all():
            yield np.concatenate([true, figures(screened(own), at), figures(every, at)]).tolist()


def _af_matches(
    reference: Annotations, calls: Array, start: float, end: int, fs: float
) -> dict[str, Match]:
    """By the default rule AF during flutter is false. The rule of 1998, `epicmp -x`, excuses it."""
    truth = reference.episodes("AFIB")
    return {
        "AF": match_episodes(truth, calls, start, end, fs),
        _AF_1998: match_episodes(truth, calls, start, end, fs, reference.episodes("AFL")),
    }


def score_rhythm(
    timed: Sequence[tuple[int, Event]],
    reference: Annotations,
    fs: float,
    start_seconds: float,
    limits: AlarmLimits,
    database: str,
) -> RhythmScore:
    """Score one record. `timed` has each event with the sample at which it was known."""
    timeline = Timeline.of((event for _, event in timed), fs)
    start, end = start_seconds * fs, int(reference.samples.max(initial=0))
    truths = {
        name: reference.episodes(*own) for name, own in _LABELLED.items() if reference.rhythms
    }
    matches = {
        name: match_episodes(truth, timeline.spans(end, name), start, end, fs)
        for name, truth in (truths | _reference_alarms(reference, fs, limits)).items()
    }
    if reference.rhythms:
        matches |= _af_matches(reference, timeline.spans(end, "AF"), start, end, fs)
    return RhythmScore(
        matches,
        _onsets(reference, _when_af_was_reported(timed), start, fs),
        list(_hrv_windows(timeline, reference, start, end)),
        database,
    )


def score_beat_times(
    model: Model, beats: Annotations, reference: Annotations, fs: float, start_seconds: float
) -> RhythmScore:
    """Score the AF that the RR network finds in beat times alone."""
    changes = find_changes(
        model.irregularity, beats.samples, fs, beats.classes == CLASSES.index("V")
    )
    start, end = start_seconds * fs, int(beats.samples.max(initial=0))
    calls = np.append(changes[:, 0], [end] * (len(changes) % 2))
    matches = _af_matches(reference, calls, start, end, fs)
    return RhythmScore(matches, _onsets(reference, changes[:, 1], start, fs))


def _summarise_one(name: str, scores: Sequence[RhythmScore]) -> JsonObject:
    """Sum up one rhythm. A detection is false only in a database that labels the rhythm."""
    own = [score for score in scores if name in score.matches]
    labelling = {*_COMPLETE, *(score.database for score in own if score.matches[name].reference)}
    judged = [score for score in own if score.database in labelling or name not in _LABELLED]
    summary = summarise_matches([score.matches[name] for score in judged or own])
    if not judged:
        summary["episodes"] |= {"ppv": None, "false_an_hour": None}
        summary["duration"] |= {"ppv": None, "sp": None}
    return summary


def _summarise_hrv(windows: Array) -> JsonObject:
    true, ours, unedited = np.hsplit(windows, 3)

    def median_errors(found: Array) -> JsonObject:
        errors = np.round(100 * np.median(np.abs(found / true - 1), axis=0), 2).tolist()
        return dict(zip(_HRV_MEASURES, errors, strict=True))

    excess = ours[:, 1] - true[:, 1]
    is_far = np.abs(excess) > np.maximum(_FAR_SHARE * true[:, 1], _FAR_MS)
    return {
        "windows": len(windows),
        "nn": median_errors(ours),
        "all_beats": median_errors(unedited),
        "rmssd_overstated": int(np.sum(is_far & (excess > 0))),
        "rmssd_understated": int(np.sum(is_far & (excess < 0) & (ours[:, 1] > 0))),
    }


def summarise_rhythm(scores: Sequence[RhythmScore]) -> JsonObject:
    names = dict.fromkeys(name for score in scores for name in score.matches)
    rhythm = {name: _summarise_one(name, scores) for name in names}
    if onsets := [seconds for score in scores for seconds in score.onsets]:
        rhythm["AF"]["onset"] = {"episodes": len(onsets), "median_s": round(np.median(onsets), 1)}
    summary: JsonObject = {"rhythm": rhythm}
    if windows := [row for score in scores for row in score.hrv_windows]:
        summary["hrv_median_error"] = _summarise_hrv(np.array(windows))
    return summary
