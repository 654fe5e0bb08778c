"""The default beat network: it encodes each lead, pools the leads, and remembers earlier beats."""

import math

import numpy as np

from streamecg.events import LABELS
from streamecg.models import Recurrent, require_shape
from streamecg.numerics import recurrent
from streamecg.numerics.dense import dense, dense_rows, rectify
from streamecg.numerics.jit import DirectCall, Struct, helper, kernel
from streamecg.numerics.network import (
    BATCH,
    BATCH_SCRATCH,
    SCRATCH,
    forward,
    forward_rows,
    log_softmax,
)
from streamecg.numerics.records import as_floats
from streamecg.numerics.vectors import copy, fill
from streamecg.stages.batches import Batch, MarkKind, zeroed
from streamecg.stages.classifier.prediction import CLASSES, PREDICTION
from streamecg.stages.features import NOVEL, PROJECTION, RECURRENT_FEATURES, VERSION_2_FEATURES
from streamecg.utils.types import Array

#: The widths of a beat's code, of the memory, and of what is kept of a beat for a second look.
CODE, MEMORY, SUMMARY = 64, 64, 32
#: N, S, V and artefact.
OUTPUTS = CLASSES + 1
#: The memory starts afresh after this many V labels in a row for the dominant shape at under
#: 100 bpm. Such a run is taken for a new normal beat.
MAX_DOMINANT_V, SLOW_INTERVAL = 8, math.log(0.6)
_V, _EVEN = LABELS.index("V"), math.log(0.5)
SHAPES = {
    "encoder": (RECURRENT_FEATURES, CODE + 1),  # the last output scales the lead's weight
    "from_code": (CODE, 3 * MEMORY),
    "from_memory": (MEMORY, 3 * MEMORY),
    "summariser": (CODE + MEMORY, SUMMARY),
    "first": (SUMMARY, OUTPUTS),
    "second": (SUMMARY + MEMORY, OUTPUTS),
}
_SINGLE_LAYERS = ("from_code", "from_memory", "summariser")
_WORK = np.dtype(
    [
        ("rows", *BATCH_SCRATCH),
        ("scratch", *SCRATCH),
        # These three have a row for each beat of a batch: its code, its mark, its leads' weight.
        ("joined", "f4", (BATCH, CODE + MEMORY)),
        ("beats", "i8", BATCH),
        ("totals", "f8", BATCH),
        ("logits", "f4", OUTPUTS),
    ]
)


@helper
def _encode(networks: Recurrent, projections: Array, count: int, work: Struct) -> None:
    """Give each beat of the batch its code. No code depends on another, so all are made at once."""
    for n in range(count):
        fill(work.joined[n][:CODE], 0.0)
        work.totals[n] = 0.0
    for k in range(projections.shape[1]):
        for n in range(count):
            inputs = as_floats(projections[work.beats[n], k], networks.encoder.widths[0])
            copy(work.rows[0][n], inputs)
        encoded = work.rows[forward_rows(networks.encoder, count, work.rows)]
        for n in range(count):
            code, weight = work.joined[n][:CODE], projections[work.beats[n], k].morphology.weight
            if weight:
                work.totals[n] = recurrent.pool(code, work.totals[n], encoded[n], weight)
    dense_rows(networks.from_code.weights, (CODE, 3 * MEMORY), work.joined[:count], work.rows[0])


@helper
def _split(logits: Array, classes: Array) -> float:
    """Fill the log-probabilities of N, S and V, and return the probability of artefact."""
    log_softmax(logits)
    copy(classes, logits[:CLASSES])
    log_softmax(classes)
    return float(np.exp(logits[CLASSES]))


@helper
def _reset_if_stuck(state: Array, timing: Struct, prediction: Struct) -> None:
    stuck = (
        prediction.first[_V] > _EVEN and timing.novelty < NOVEL and timing.interval > SLOW_INTERVAL
    )
    state[-1] = state[-1] + 1 if stuck else 0
    if state[-1] >= MAX_DOMINANT_V:
        for i in range(SUMMARY, len(state)):
            state[i] = 0.0


@helper
def _remember(networks: Recurrent, state: Array, n: int, work: Struct, prediction: Struct) -> None:
    """Pass beat `n` of the batch through its stream's memory, and fill its prediction."""
    summary, memory, joined = state[:SUMMARY], state[SUMMARY:-1], work.joined[n]
    recurrent.step(networks.from_memory, work.rows[0][n], memory, work.scratch[0])
    forward(networks.second, state[:-1], work.scratch, work.logits)
    prediction.artefact[1] = _split(work.logits, prediction.second)
    copy(joined[CODE:], memory)
    dense(networks.summariser.weights, joined, summary)
    rectify(summary)
    forward(networks.first, summary, work.scratch, work.logits)
    prediction.artefact[0] = _split(work.logits, prediction.first)


@kernel
def _predict(
    networks: Recurrent,
    memories: Array,
    marks: Array,
    projections: Array,
    works: Array,
    predictions: Array,
) -> None:
    """`memories` has each stream's last summary, its memory, and the count of `_reset_if_stuck`."""
    work, count = works[0], 0
    for last in range(len(marks)):
        work.beats[count] = last
        count += marks[last].kind == MarkKind.BEAT
        if count == BATCH or (count and last == len(marks) - 1):
            _encode(networks, projections, count, work)
            for n in range(count):
                i = work.beats[n]
                state = memories[marks[i].slot]
                _remember(networks, state, n, work, predictions[i])
                _reset_if_stuck(state, projections[i, 0].timing, predictions[i])
            count = 0


class RecurrentLabeller:
    input_dtype, memory_size = PROJECTION, SUMMARY + MEMORY + 1

    def __init__(self, networks: Recurrent) -> None:
        for name, network in networks._asdict().items():
            found = tuple(network.widths.tolist()) if name in _SINGLE_LAYERS else network.shape
            older = [(VERSION_2_FEATURES, CODE + 1)] * (name == "encoder")
            require_shape(name, found, SHAPES[name], *older)
        self._networks = networks
        self._predict, self._work = DirectCall(_predict), np.empty(1, _WORK)

    def predict(self, batch: Batch, memories: Array) -> tuple[Array, Array]:
        """Return the projections, and a `PREDICTION` for each mark."""
        marks, projections = batch
        predictions = zeroed(len(marks), PREDICTION)
        self._predict.call(self._networks, memories, marks, projections, self._work, predictions)
        return projections, predictions
