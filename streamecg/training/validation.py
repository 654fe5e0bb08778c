"""Cross-validation by record: every part of the model is trained without the records it scores."""

from collections.abc import Iterator

from streamecg.errors import StreamEcgError
from streamecg.files.annotations import read_annotations
from streamecg.files.sources import annotation_path, open_recording
from streamecg.progress import Track
from streamecg.scoring.evaluation import Score, score_model
from streamecg.training.corpus import Corpus
from streamecg.training.trainer import Trainer

#: EC57's learning period.
START_SECONDS = 300


def cross_validate(
    corpus: Corpus, folds: int, seed: int, track: Track
) -> Iterator[tuple[str, Score]]:
    sources = list(corpus.examples)
    if folds > len(sources):
        raise StreamEcgError(f"{folds} folds need at least as many records")
    for fold in range(folds):
        held_out = sources[fold::folds]
        model = Trainer(corpus.without(held_out), seed, track).train()
        for source in track(held_out, len(held_out), f"scoring fold {fold + 1} of {folds}"):
            reference = read_annotations(annotation_path(source))
            yield source, score_model(model, open_recording(source), reference, START_SECONDS)
