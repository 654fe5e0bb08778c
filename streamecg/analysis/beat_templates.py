"""Finds the templates of the beats around a place, and explains why one beat got its label."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.stages.classifier import embedding
from streamecg.utils.types import Array, JsonObject

BEFORE_SECONDS, AFTER_SECONDS = 0.3, 0.45
#: Templates are made of the beats this close to a place.
_NEARBY_SECONDS = 90
_QRS_SECONDS = 0.1
_RECENT_BEATS = 8
#: Two beats have the same shape if their QRS complexes correlate by more than this.
_ALIKE = 0.9
_MAX_PER_LABEL = 3


class Template(NamedTuple):
    label: str
    beats: int
    #: The median of its beats, as (time, leads).
    waveform: Array


def _window(fs: float) -> Array:
    return np.arange(-round(BEFORE_SECONDS * fs), round(AFTER_SECONDS * fs))


def _levelled(waveform: Array, fs: float) -> Array:
    """Subtract the level before the QRS, so that beats can be drawn over each other."""
    before = np.nan_to_num(waveform[_window(fs) < -_QRS_SECONDS * fs])
    return np.asarray(waveform - np.median(before, axis=0))


def _qrs(waveforms: Array, fs: float) -> Array:
    """Return each beat's QRS in all leads as one vector with mean 0 and length 1."""
    part = waveforms[:, np.abs(_window(fs)) <= _QRS_SECONDS * fs]
    count, length, leads = part.shape
    flat = (part - part.mean(axis=1, keepdims=True)).reshape(count, length * leads)
    return np.asarray(flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30))


def templates_near(recording: AnalyzedRecording, sample: int) -> list[Template]:
    """Group the nearby beats by label and QRS shape, with the largest group first."""
    reach, window = round(_NEARBY_SECONDS * recording.fs), _window(recording.fs)
    stop = min(max(sample + reach // 3, recording.first + reach), recording.end)
    start = max(stop - reach, recording.first)
    beats = [
        recording.timeline.beat(i)
        for i in recording.timeline.between(start - window[0], stop - window[-1])
    ]
    peaks = np.array([beat.sample - start for beat in beats], int)
    waveforms = np.nan_to_num(recording.trace(start, stop))[peaks[:, None] + window]
    labels, shapes = np.array([beat.label for beat in beats], "U1"), _qrs(waveforms, recording.fs)
    alike = (shapes @ shapes.T > _ALIKE) & (labels[:, None] == labels) & (labels != "Q")
    templates: list[Template] = []
    while alike.any():
        members = alike[alike.sum(axis=1).argmax()].copy()
        label = str(labels[members][0])
        earlier = sum(template.label == label for template in templates)
        # A label's further shape is left out if only one beat has it, as that is often noise.
        if not earlier or (earlier < _MAX_PER_LABEL and members.sum() > 1):
            median = _levelled(np.median(waveforms[members], axis=0), recording.fs)
            templates.append(Template(label, int(members.sum()), median))
        alike[members], alike[:, members] = False, False
    return templates


def explain(recording: AnalyzedRecording, index: int) -> JsonObject:
    """Describe a beat for the web monitor, with the model's own class probabilities."""
    beat, window = recording.timeline.beat(index), _window(recording.fs)
    waveform = recording.trace(beat.sample + window[0], beat.sample + window[-1] + 1)
    usual = next(
        (t.waveform for t in templates_near(recording, beat.sample) if t.label == "N"), None
    )
    facts: JsonObject = {
        "number": beat.number,
        "sample": beat.sample,
        "label": beat.label,
        "kind": beat.kind,
        "manual": index in recording.timeline.manual,
        "rr": beat.rr,
        "waveform": _levelled(waveform, recording.fs),
        "dominant": usual,
    }
    if usual is not None:
        own, dominant = _qrs(np.nan_to_num([waveform, usual]), recording.fs)
        facts["similarity"] = float(own @ dominant)
    described = embedding.parse([recording.timeline.embedding[index]])
    if described["basis_id"].all():
        probabilities = softmax(embedding.log_proba_of(described)[0]).tolist()
        facts["probabilities"] = dict(zip("NSV", probabilities, strict=True))
    earlier = map(recording.timeline.beat, range(max(index - _RECENT_BEATS, 0), index))
    if beat.rr and (intervals := [other.rr for other in earlier if other.rr]):
        facts["prematurity"] = beat.rr / float(np.median(intervals))
    return facts
