"""Cross-validation by record: every part of the model is trained without the records it scores."""

from collections.abc import Iterable, Iterator

from streamecg.datasets.sources import open_recording, read_reference
from streamecg.errors import StreamEcgError
from streamecg.scoring.evaluation import Score, score_model
from streamecg.training.corpus import Corpus
from streamecg.training.trainer import train_default
from streamecg.utils.progress import track

#: EC57's learning period.
START_SECONDS = 300
_SAME_PATIENT = {
    f"vfdb/{later}": f"vfdb/{first}"
    for first, later in ((418, 419), (421, 422), (424, 425), (428, 430))
}


def cross_validate(corpus: Corpus, folds: int, seed: int) -> Iterator[tuple[str, Score]]:
    sources = list(corpus.examples)
    if folds > len(sources):
        raise StreamEcgError(f"{folds} folds need at least as many records")
    for fold in range(folds):
        held_out = sources[fold::folds]
        model = train_default(corpus.without(held_out), seed)
        for source in track(held_out, f"scoring fold {fold + 1} of {folds}"):
            reference = read_reference(source)
            yield source, score_model(model, open_recording(source), reference, START_SECONDS)


def _patient_of(source: str) -> str:
    """Name a source's patient. vfdb does not say, so records that look alike count as one."""
    database, _, record = source.rpartition("/")
    if database.endswith("gudb-beat-times"):
        return record.partition("-")[0]
    return _SAME_PATIENT.get(source, source)


def folds_by_patient(databases: Iterable[Iterable[str]], folds: int) -> list[set[str]]:
    """Deal each database's patients out to the folds in turn."""
    held_out: list[set[str]] = [set() for _ in range(folds)]
    for sources in databases:
        patients: dict[str, int] = {}
        for source in sources:
            held_out[patients.setdefault(_patient_of(source), len(patients)) % folds].add(source)
    return held_out
