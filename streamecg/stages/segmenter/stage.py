"""The segmenter's Python interface and state."""

import math
from collections.abc import Iterator

import numpy as np

from streamecg.inputs import as_frames
from streamecg.models import Model, require_shape
from streamecg.numerics.biquads import group_delay
from streamecg.stages import snapshots
from streamecg.stages.batches import (
    DETECTOR_FEATURES,
    GRID_HZ,
    MARK,
    SEGMENT,
    SIGNAL_STATES,
    Batch,
    MarkKind,
    as_vectors,
    concatenate,
    feature_count,
)
from streamecg.stages.segmenter.detector import MARKS_PER_SAMPLE, segment
from streamecg.stages.segmenter.features import CANDIDATE_FEATURES, VERSION_1_INPUTS
from streamecg.stages.segmenter.preprocessing import design_filter
from streamecg.stages.segmenter.quality import MAX_UNCERTAINTY, NOISY_UNCERTAINTY
from streamecg.stages.segmenter.signal_state_input import CHANNELS, LENGTH
from streamecg.stages.segmenter.state import LEAD, LOOKAHEAD, STREAM, WORK
from streamecg.utils.types import Array

#: R peaks are corrected by the filter's delay at this frequency.
QRS_HZ = 15.0
_MAX_MARKS = 512
_ENDLESS = 2**62
_DETECTOR_SHAPES = (
    (feature_count(CANDIDATE_FEATURES), 2),
    (feature_count(CANDIDATE_FEATURES), 1),
    (VERSION_1_INPUTS, 1),
)


class Segmenter:
    """Turns one stream's samples, a C-ordered float64 array of (n, leads), into beat windows."""

    def __init__(self, model: Model, fs: float, leads: int) -> None:
        require_shape("detector", model.detector.shape, *_DETECTOR_SHAPES)
        if model.detector.shape[1] > 1:
            require_shape("detector's end", (int(model.detector.widths[-2]),), (DETECTOR_FEATURES,))
        require_shape("signal state", model.signal_state.shape, (LENGTH, CHANNELS, SIGNAL_STATES))
        self._networks = model.detector, model.signal_state
        self._fs = fs
        self._stream = np.zeros(1, STREAM)
        self._leads = np.zeros(leads, LEAD)
        sections = design_filter(model.band_hz, fs)
        self._stream["fs"] = fs
        self._stream["sections"] = sections
        self._stream["filter_delay"] = group_delay(sections, QRS_HZ, fs)
        self._stream["last_real"] = _ENDLESS
        self._stream["max_uncertainty"] = (
            MAX_UNCERTAINTY if model.is_recurrent else NOISY_UNCERTAINTY
        )
        self._leads["missing_run"] = math.ceil(fs)  # a stream starts as if after a gap

    def push(self, samples: Array) -> Batch:
        return concatenate([batch for batch, _ in self._run(samples, keep_rejected=False)])

    def flush(self) -> Batch:
        """Process the samples that still wait for later ones. What follows comes after a gap."""
        stream = self._stream[0]
        pushed = stream["received"] - stream["padding"]
        padding = math.ceil(2 * LOOKAHEAD * self._fs / GRID_HZ)
        stream["last_real"] = pushed - 1
        batch = self.push(np.full((padding, len(self._leads)), np.nan))
        stream["padding"] += padding
        stream["first_real"], stream["last_real"] = pushed, _ENDLESS
        stream["contiguous"] = False
        end = np.zeros(1, MARK)
        end["kind"], end["sample"], end["known_at"] = MarkKind.END, pushed, pushed
        return concatenate([batch, Batch(end, np.zeros((1, len(self._leads)), SEGMENT))])

    def trace(self, samples: Array) -> tuple[Batch, Array]:
        """Like `push`, with the rejected candidates too, and the detector's inputs for each."""
        batches, features = zip(*self._run(samples, keep_rejected=True), strict=True)
        return concatenate(list(batches)), np.concatenate(features)

    def snapshot(self) -> snapshots.Snapshot:
        return snapshots.save(stream=self._stream, leads=self._leads)

    def restore(self, snapshot: snapshots.Snapshot) -> None:
        snapshots.load(snapshot, stream=self._stream, leads=self._leads)

    def _run(self, samples: Array, keep_rejected: bool) -> Iterator[tuple[Batch, Array]]:
        while True:
            room = min(int(3 * len(samples) / self._fs) + MARKS_PER_SAMPLE + 2, _MAX_MARKS)
            marks = np.zeros(room, MARK)
            segments = np.zeros((room, len(self._leads)), SEGMENT)
            described = np.empty(segments.shape, CANDIDATE_FEATURES)
            vectors = as_vectors(described)
            consumed, used = segment(
                self._stream,
                self._leads,
                self._networks,
                samples,
                marks,
                segments,
                described,
                vectors,
                np.empty(1, WORK),
                keep_rejected,
            )
            yield Batch(marks[:used], segments[:used]), vectors[:used]
            samples = samples[consumed:]
            if not len(samples):
                return


def segment_whole(model: Model, signal: Array, fs: float, flush: bool = True) -> Batch:
    """Run a new segmenter over a whole (n, leads) signal."""
    segmenter = Segmenter(model, fs, signal.shape[1])
    batch = segmenter.push(as_frames(signal, signal.shape[1]))
    return concatenate([batch, segmenter.flush()]) if flush else batch
