"""Scores every live model on DS2, end to end, and times it against the default one.

    python replay/models.py

`mlsvd-lssvm` is fitted to each record's first five minutes, which no model is scored on.
"""

import time

from threadpoolctl import threadpool_limits

from streamecg.datasets.record_lists import DS2
from streamecg.datasets.sources import open_recording, read_reference
from streamecg.models import Model, load_model
from streamecg.papers.live_training import TrainingRequest, train_live_model
from streamecg.papers.mlsvd_lssvm.training import fit
from streamecg.scoring.evaluation import LEARNING_SECONDS, score_model
from streamecg.scoring.summary import summarise
from streamecg.stages.chain import Stages


def model_for(name: str, source: str) -> Model:
    if name != "mlsvd-lssvm":
        return load_model(name)
    return train_live_model(
        name, fit, TrainingRequest(load_model("default"), [source], None, LEARNING_SECONDS)
    )


def microseconds_a_beat(model: Model, source: str) -> float:
    """Of the whole chain, on two leads. The best of three passes counts."""
    recording = open_recording(source)
    signal, costs = recording.read(), []
    for _ in range(3):
        began = time.perf_counter()
        events = Stages(model, recording.fs, signal.shape[1]).push(signal)
        costs.append((time.perf_counter() - began) / sum(e.type == "beat" for e in events))
    return 1e6 * min(costs)


def main() -> None:
    usual = None
    for name in ("default", "vmd-lssvm", "gp-pvc", "mlsvd-lssvm"):
        scores = [
            score_model(
                model_for(name, source),
                open_recording(source),
                read_reference(source),
                LEARNING_SECONDS,
            )
            for source in DS2
        ]
        summary = summarise(scores, LEARNING_SECONDS)
        cost = microseconds_a_beat(model_for(name, DS2[0]), DS2[0])
        usual = usual or cost
        figures = ("{} {se} / {ppv}".format(m.upper(), **summary["gross"][m]) for m in "vs")
        delay = "delay p50 {p50} ms, p95 {p95} ms".format(**summary["delay_ms"])
        print(
            f"{name:<12}", *figures, delay, f"{cost:.0f} us a beat ({cost / usual:.1f}x)", sep="  "
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
