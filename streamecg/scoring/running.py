"""Scores a stream against its `reference` events while both are still coming."""

import math
from bisect import bisect_left

import numpy as np

from streamecg.analysis.summary import RECENT_BEATS
from streamecg.event_dicts import EventDict
from streamecg.events import NEW_LABELS, RELABEL_WINDOW
from streamecg.io.annotations import CLASSES, MATCH_SECONDS, Annotations
from streamecg.scoring.confusion import MEASURES, Confusion, compare, paired_classes
from streamecg.scoring.matching import pair_beats
from streamecg.utils.tables import decimals

#: Beats are matched for good once this many have gathered, so that memory is bounded.
_UNSETTLED_BEATS = 64
_SHOWN = CLASSES + "-"


class _Beats:
    def __init__(self) -> None:
        self.samples, self.classes = list[int](), list[int]()
        self.last = -1

    def add(self, event: EventDict) -> None:
        self.last = event["sample"]
        self.samples.append(self.last)
        self.classes.append(CLASSES.index(event["label"]))

    def before(self, sample: float) -> Annotations:
        count = bisect_left(self.samples, sample)
        return Annotations(np.array(self.samples[:count], int), np.array(self.classes[:count], int))

    def drop_before(self, sample: float) -> None:
        count = bisect_left(self.samples, sample)
        del self.samples[:count], self.classes[:count]


class RunningScore:
    """Scores the model's live labels. Users' labels and the beats of late samples do not count."""

    def __init__(self, fs: float) -> None:
        self._fs, self._settled = fs, Confusion()
        self._ours, self._truth = _Beats(), _Beats()
        self._settled_labels = "", ""

    def add(self, event: EventDict) -> None:
        if event["type"] == "reference":
            self._truth.add(event)
        elif event["type"] == "beat":
            self._ours.add(event)
            if len(self._ours.samples) % _UNSETTLED_BEATS == 0:
                self._settle(self._cut_before(self._ours.samples[-1 - RELABEL_WINDOW]))
        elif event["type"] in NEW_LABELS and "previous" not in event:  # not a user's label
            at = bisect_left(self._ours.samples, event["sample"])
            if self._ours.samples[at : at + 1] == [event["sample"]]:
                self._ours.classes[at] = CLASSES.index(event["label"])

    def confusion(self, has_ended: bool = False) -> Confusion:
        """Until the stream has ended, score only as far as both kinds of beat have come."""
        cut = math.inf if has_ended else self._cut_before(self._ours.last)
        return self._settled + self._compare_before(cut)

    def recent_labels(self) -> tuple[str, str]:
        """The reference's latest labels and ours, in pairs. A dash stands for a missing beat."""
        return self._labels_before(self._cut_before(self._ours.last))

    def _labels_before(self, cut: float) -> tuple[str, str]:
        truth, ours = self._truth.before(cut), self._ours.before(cut)
        sides = paired_classes(truth, ours, pair_beats(truth, ours.samples, self._fs))
        first, second = (
            (old + "".join(_SHOWN[index] for index in new))[-RECENT_BEATS:]
            for old, new in zip(self._settled_labels, sides, strict=True)
        )
        return first, second

    def _cut_before(self, sample: float) -> float:
        """The last cut up to `sample` that the reference has passed, and that splits no match."""
        cut, window = min(sample, self._truth.last), MATCH_SECONDS * self._fs + 1
        for beat in sorted(self._ours.samples + self._truth.samples, reverse=True):
            if cut - window <= beat < cut:
                cut = beat
        return cut

    def _compare_before(self, cut: float) -> Confusion:
        return compare(self._truth.before(cut), self._ours.before(cut), self._fs, start=0)

    def _settle(self, cut: float) -> None:
        self._settled += self._compare_before(cut)
        self._settled_labels = self._labels_before(cut)
        self._ours.drop_before(cut)
        self._truth.drop_before(cut)


def describe(confusion: Confusion) -> str:
    """Give Se and P+ in percent, with a dash where there was nothing to count."""
    counts = {measure: confusion.counts(measure) for measure in MEASURES}
    parts = (f"{name} Se {decimals(c.se, 1)} P+ {decimals(c.ppv, 1)}" for name, c in counts.items())
    return ", ".join(parts)
