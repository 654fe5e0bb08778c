"""How far the labels behind a finding can be trusted.

The limits were chosen on the training half of MIT-BIH (DS1) and its supraventricular database.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from streamecg.analysis.report.findings import MIN_RUN, Findings, Stretch
from streamecg.analysis.timeline import inside
from streamecg.stages.classifier import embedding
from streamecg.utils.types import Array

#: The confidence that a beat needs to be an example, or to make a pair or a run confident.
LIMIT = {"N": 0.9, "S": 0.85, "V": 0.9}
#: An S beat is compared with this many most similar beats, in a block of about half an hour.
_NEIGHBOURS, _BLOCK = 5, 3000
#: An interval `_LONG_INTERVAL` times the usual may hide a missed beat, unless the steepest slope
#: in it is under `_QUIET` times that of the QRS before it.
_LONG_INTERVAL, _QUIET = 1.5, 0.35
_SLOPE_SECONDS, _QRS_SECONDS, _QUIET_SECONDS = 0.02, 0.15, 10
#: A rate or a pause is in doubt this close to an artefact.
_ARTEFACT_SECONDS = 2
#: An N beat less confident than this puts a rate in doubt, as it is often a false beat in noise.
_RATE_LIMIT = 0.8
#: By convention, an episode of AF lasts at least this long.
_AF_SECONDS = 30
_LASTING_BEATS, _MOST_UNCLEAR = 6, 0.1


class Confidence:
    """`beats` has a number from 0 to 1 for each beat. It is 1 for a label that a user gave."""

    def __init__(self, findings: Findings) -> None:
        self._findings, timeline = findings, findings.recording.timeline
        manual = np.isin(np.arange(len(timeline)), list(timeline.manual))[findings.kept]
        own = np.where(manual, 1.0, timeline.probabilities[findings.kept])
        self._embedding = embedding.parse(timeline.embedding)[findings.kept]
        self.beats = np.where(findings.labels == "Q", 0.0, own)
        for block in np.array_split(np.arange(len(own)), len(own) // _BLOCK + 1):
            self._weigh_neighbours(block[self._embedding["basis_id"][block] > 0], manual)

    def _weigh_neighbours(self, block: Array, manual: Array) -> None:
        """Average an S beat's confidence with how confidently its most similar beats are S.

        V beats are left alone, as false V beats resemble each other too.
        """
        is_s, own = self._findings.labels[block] == "S", self.beats[block]
        chosen, count = np.flatnonzero(is_s & ~manual[block]), min(_NEIGHBOURS, is_s.sum() - 1)
        if count < 1 or not len(chosen):
            return
        features = self._embedding["features"][block]
        distances = cdist(features[chosen], features, "sqeuclidean")
        distances[np.arange(len(chosen)), chosen] = np.inf
        nearest = np.argpartition(distances, count - 1)[:, :count]
        self.beats[block[chosen]] = (own[chosen] + (own * is_s)[nearest].mean(axis=1)) / 2

    def most_typical(self, indices: Array, count: int) -> Array:
        """Pick the `count` beats of `indices` nearest to their median shape and timing."""
        features = self._embedding["features"][indices]
        distances = np.abs(features - np.median(features, axis=0)).sum(axis=1)
        return np.asarray(indices[np.argsort(distances, kind="stable")[:count]])

    def of_run(self, label: str, run: Stretch) -> bool:
        """Tell whether a run has three confident beats in a row, or a pair has two."""
        beats = self._findings.between(run.start, run.end + 1)
        own = np.where(self._findings.labels[beats] == label, self.beats[beats], 0)
        if len(own) < 2:
            return False
        best = sliding_window_view(own, min(MIN_RUN, len(own))).min(axis=1).max()
        return bool(best >= LIMIT[label])

    def of_pattern(self, episode: Stretch) -> bool:
        beats = self._findings.between(episode.start, episode.end)
        own = self.beats[beats][self._findings.labels[beats] == "V"]
        return bool(len(own) and np.quantile(own, 0.25) >= LIMIT["V"])

    def of_pause(self, pause: Stretch) -> bool:
        return self._has_no_artefact(pause) and self._is_quiet(pause.start, pause.end)

    def _is_mostly_in_block(self, samples: Array) -> bool:
        return bool(inside(self._findings.spans("AVB2"), samples).sum() > len(samples) / 2)

    def of_rate(self, stretch: Stretch, is_slow: bool = False) -> bool:
        """Tell whether no beat is likely to be false, and no long interval can hide one.

        A slow rate that lies mostly in second-degree block may have doubtful beats. The model is
        less sure of true beats there, and a false one could only have raised the rate.
        """
        beats = self._findings.between(stretch.start, stretch.end + 1)
        samples = self._findings.samples[beats]
        doubtful = (self.beats[beats] < _RATE_LIMIT) & (self._findings.labels[beats] == "N")
        if doubtful.any() and not (is_slow and self._is_mostly_in_block(samples)):
            return False
        intervals = np.diff(samples)
        if not (len(intervals) and self._has_no_artefact(stretch)):
            return False
        at = intervals.argmax()
        is_usual = intervals[at] < _LONG_INTERVAL * np.median(intervals)
        return bool(is_usual) or self._is_quiet(*samples[at : at + 2].tolist())

    def _has_no_artefact(self, stretch: Stretch) -> bool:
        reach = round(_ARTEFACT_SECONDS * self._findings.fs)
        beats = self._findings.between(stretch.start - reach, stretch.end + reach)
        return bool(np.all(self._findings.labels[beats] != "Q"))

    def _is_quiet(self, beat: int, end: int) -> bool:
        """Tell whether some lead is too smooth after this beat to hide another before `end`."""
        fs = self._findings.fs
        lag, reach = max(round(_SLOPE_SECONDS * fs), 1), round(_QRS_SECONDS * fs)
        frames = self._findings.recording.trace(
            beat - reach, min(end - reach, beat + round(_QUIET_SECONDS * fs))
        )
        slopes = np.nan_to_num(np.abs(frames[lag:] - frames[:-lag]), nan=np.inf)
        qrs, rest = slopes[: 2 * reach], slopes[2 * reach :]
        return bool(np.any(rest.max(axis=0, initial=0) < _QUIET * qrs.max(axis=0, initial=0)))

    def of_lasting_rhythm(self, episode: Stretch) -> bool:
        """Tell whether the episode has enough beats, of which hardly any are Q."""
        labels = self._findings.labels[self._findings.between(episode.start, episode.end)]
        return bool(len(labels) >= _LASTING_BEATS and np.mean(labels == "Q") < _MOST_UNCLEAR)

    def of_af(self, episode: Stretch) -> bool:
        findings = self._findings
        seconds = findings.usable_seconds(episode.start, episode.end)
        return seconds >= min(_AF_SECONDS, findings.seconds / 2)
