"""The classifier's loop."""

import math

import numpy as np

from streamecg.arrays import Array
from streamecg.numerics.jit import Record, helper, kernel
from streamecg.numerics.network import SCRATCH, Network, forward, log_softmax
from streamecg.stages.batches import Kind
from streamecg.stages.classifier.opinion import CLASSES, form_opinion, link

DOUBTFUL, UNCHANGED = CLASSES, -1

STATE = np.dtype(
    [
        ("beats", "i8"),
        ("last_sample", "i8"),
        ("last_label", "i8"),
        ("opinion", "f4", CLASSES),
        ("logits", "f4", CLASSES),
        ("scratch", *SCRATCH),
    ],
    align=True,
)

#: What one mark comes to.
VERDICT = np.dtype(
    [
        ("sample", "i8"),
        ("fault", "i8"),
        ("number", "i8"),  # -1 when the mark is a change of quality
        ("label", "i8"),
        ("probability", "f8"),
        ("interval", "i8"),  # samples since the last beat, or 0 when there is no RR
        ("revised_label", "i8"),  # of the last beat
        ("revised_probability", "f8"),
    ]
)


@helper
def _choose(opinion: Array, preference: Array) -> tuple[int, float]:
    best = 0
    for j in range(1, CLASSES):
        if opinion[j] + preference[j] > opinion[best] + preference[best]:
            best = j
    return best, round(math.exp(opinion[best]) * 1e4) / 1e4


@helper
def _revise(
    state: Record, reviser: Network, preference: Array, review: Array, verdict: Record
) -> None:
    forward(reviser, review, state.scratch, state.logits)
    log_softmax(state.logits)
    label, verdict.revised_probability = _choose(state.logits, preference)
    if label != state.last_label:
        verdict.revised_label = label


@kernel
def classify(
    states: Array,
    classifier: Network,
    reviser: Network,
    preference: Array,
    marks: Array,
    projections: Array,
    vectors: Array,
    reviews: Array,
    review_vectors: Array,
    verdicts: Array,
) -> int:
    """Fill a verdict for each mark, and return the number of beats.

    `reviews[0]` is the last beat's from before, and each beat fills the next. `vectors` and
    `review_vectors` are other views of `projections` and `reviews`.
    """
    state = states[0]
    beats = 0
    for i in range(len(marks)):
        mark, verdict = marks[i], verdicts[i]
        verdict.sample, verdict.fault = mark.sample, mark.fault
        verdict.number, verdict.revised_label = -1, UNCHANGED
        if mark.kind != Kind.BEAT:
            continue
        last, review = reviews[beats], reviews[beats + 1]
        form_opinion(classifier, projections[i], vectors[i], state, review)
        label, verdict.probability = _choose(state.opinion, preference)
        verdict.label = DOUBTFUL if mark.doubtful else label
        verdict.number = state.beats
        link(last, review, projections[i])
        if not mark.follows_gap:
            verdict.interval = mark.sample - state.last_sample
            _revise(state, reviser, preference, review_vectors[beats], verdict)
        state.beats += 1
        state.last_sample, state.last_label = mark.sample, verdict.label
        beats += 1
    return beats
