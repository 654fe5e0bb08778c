"""Describes a short recording: by the paper's features, and by what our own stages find in it."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from streamecg.analysis.timeline import Timeline
from streamecg.events import LABELS
from streamecg.models import Model
from streamecg.papers.beats import band_pass
from streamecg.papers.tensor_af.hrv import MIN_PEAKS, hrv_features
from streamecg.papers.tensor_af.representative import representative_beats
from streamecg.stages.batches import MarkKind, as_vectors
from streamecg.stages.classifier import Classifier, embedding
from streamecg.stages.projector import Projector
from streamecg.stages.segmenter import segment_whole
from streamecg.utils.types import Array

_QUANTILES = (0, 0.1, 0.5, 0.9, 1)
_MORPHOLOGY = (
    *("logit", "qrs_dissimilarity", "t_dissimilarity", "size", "width", "relative_width"),
    *("sharpness", "roughness", "p_like_last"),
)
_TIMINGS = ("interval", "over_short_median", "over_sinus", "step_z")


class RecordingFeatures(NamedTuple):
    beat: Array
    hrv: Array
    #: Features of the beat labels, signal quality and AF evidence. NaN means too few beats.
    stage_features: Array


def stacked(recordings: Iterable[RecordingFeatures]) -> RecordingFeatures:
    """Give each field a first axis, along which the recordings lie."""
    return RecordingFeatures(*map(np.stack, zip(*recordings, strict=True)))


def _spread(values: Array) -> Array:
    """Quantiles of each column, or NaN if there are no rows."""
    if not len(values):
        return np.full(len(_QUANTILES) * values.shape[1], np.nan)
    return np.quantile(values, _QUANTILES, axis=0).ravel()


def _stage_features(
    model: Model, timeline: Timeline, beats: Array, evidence: Array, end: int
) -> Array:
    labels, intervals = timeline.labels, timeline.intervals
    clear = labels != "Q"
    timed = clear & (beats["timing"]["has_interval"] > 0)
    normal = np.where((labels == "N") & (np.roll(labels, 1) == "N"), intervals, np.nan)
    steps = np.abs(np.diff(np.log(normal)))
    scored = evidence[~np.isnan(evidence[:, 0])]
    last = np.vstack([np.full(evidence.shape[1], np.nan), scored])[-1]
    log_proba = embedding.log_proba_of(embedding.parse(timeline.embedding))[clear, 1:]
    shares = [np.diff(timeline.spans(end, name)).sum() / end for name in ("quality", "alarm")]
    return np.concatenate(
        [
            [*shares, end / timeline.fs, len(labels) * timeline.fs / end],
            [np.sum(labels == label) for label in LABELS],
            [np.sum(labels == label) / max(len(labels), 1) for label in LABELS],
            np.append(np.sort(log_proba, axis=0)[::-1], np.full(6, np.nan))[:6],
            _spread(np.column_stack([beats["morphology"][name][clear] for name in _MORPHOLOGY])),
            _spread(np.column_stack([beats["timing"][name][timed] for name in _TIMINGS])),
            _spread(steps[~np.isnan(steps), None]),
            _spread(model.fibrillation.logits(scored)),
            _spread(as_vectors(beats["atria"].copy())[clear][4:]).reshape(len(_QUANTILES), -1)[2],
            last,
        ]
    )


def describe(model: Model, signal: Array, fs: float, beat_fs: float) -> RecordingFeatures:
    """Compute the features of an (n, leads) signal, with its typical beat sampled at `beat_fs`."""
    leads = signal.shape[1]
    batch = Projector(model, leads).open().push(segment_whole(model, signal, fs))
    events, trace = Classifier(model).open(fs).trace(batch)
    timeline = Timeline.of(events, fs)
    beats = batch.leads[batch.marks["kind"] == MarkKind.BEAT, 0]
    peaks = timeline.samples / fs

    filtered, peak_samples = np.zeros((0, leads)), np.zeros(0, int)
    if len(peaks) >= MIN_PEAKS:
        known = np.isfinite(signal).all(axis=1)
        places = np.arange(len(signal))
        whole = np.column_stack(
            [np.interp(places, places[known], lead) for lead in signal[known].T]
        )
        ratio = Fraction(beat_fs / fs).limit_denominator(500)
        filtered = resample_poly(band_pass(whole, fs), ratio.numerator, ratio.denominator)
        peak_samples = np.round(timeline.samples * float(ratio)).astype(int)
    return RecordingFeatures(
        representative_beats(filtered, peak_samples, beat_fs),
        hrv_features(peaks),
        _stage_features(model, timeline, beats, trace["af"], len(signal)),
    )
