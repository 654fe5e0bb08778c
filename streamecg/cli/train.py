"""`streamecg train`"""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console, options
from streamecg.cli.score_tables import as_tables
from streamecg.cli.scorecard import print_figures
from streamecg.errors import StreamEcgError
from streamecg.io.destination import check_destination

if TYPE_CHECKING:
    from streamecg.models import Model
    from streamecg.training.corpus import Corpus

_log = logging.getLogger(__name__)


class Method(StrEnum):
    DEFAULT = "default"
    FULL = "full"
    AF = "af"
    MLSVD = "mlsvd-lssvm"
    VMD = "vmd-lssvm"
    GP = "gp-pvc"
    TENSOR_AF = "tensor-af"


_TAKES = {
    Method.DEFAULT: ("RECORD", "--rhythms", "--noise", "--folds"),
    Method.FULL: ("RECORD", "--rhythms", "--noise", "--folds"),
    Method.AF: ("RECORD", "--rhythms", "--noise"),
    **dict.fromkeys((Method.MLSVD, Method.VMD, Method.GP), ("RECORD", "--minutes", "--leads")),
    Method.TENSOR_AF: (),
}


def _check_flags(method: Method, given: Mapping[str, object]) -> None:
    for flag, value in given.items():
        if value is not None and flag not in _TAKES[method]:
            raise StreamEcgError(f"--method {method} takes no {flag}")


def _load_corpus(
    records: list[str] | None, rhythms: list[str] | None, noise: list[str] | None
) -> "Corpus":
    from streamecg.datasets.record_lists import DS1, LTAFDB, NOISE, SVDB52, expand_record_sets
    from streamecg.training.corpus import load_corpus

    if not records:
        records, rhythms, noise = [*DS1, *SVDB52], rhythms or [*LTAFDB], noise or [*NOISE]
    return load_corpus(
        expand_record_sets(records),
        expand_record_sets(rhythms or []),
        expand_record_sets(noise or []),
        console.track,
    )


def _train_networks(method: Method, corpus: "Corpus", seed: int) -> "Model":
    from streamecg.models import load_model
    from streamecg.training.af import train_fibrillation
    from streamecg.training.trainer import Trainer

    if method == Method.AF:
        return train_fibrillation(load_model("default"), corpus, seed, console.track)
    return Trainer(corpus, seed, console.track).train()


def _train_full(
    records: list[str] | None,
    rhythms: list[str] | None,
    noise: list[str] | None,
    out: Path | None,
    folds: int | None,
    seed: int,
    as_json: bool,
) -> None:
    if not (find_spec("jax") and find_spec("optax")):
        raise StreamEcgError("--method full needs the extra `train`")

    from streamecg.datasets.gudb import read_sinus_intervals
    from streamecg.datasets.record_lists import DS1, LTAFDB, NOISE, SVDB52
    from streamecg.models import load_model, save_model
    from streamecg.training.neural.full_model import TrainingBudget, train_full
    from streamecg.training.scorecard.cross_validation import cross_validate
    from streamecg.training.sinus import as_sinus_rhythm
    from streamecg.training.weak_labels import load_weakly_labelled

    # A user's records join those of the recipe, whose other parts are made for its size.
    records = [*DS1, *SVDB52, *(records or [])]
    corpus = _load_corpus(records, rhythms or [*LTAFDB], noise or [*NOISE])
    sinus = {name: as_sinus_rhythm(own) for name, own in read_sinus_intervals().items()}
    given = (
        load_model("default"),
        replace(corpus, sinus_rhythms=sinus),
        load_weakly_labelled(console.track),
    )
    if out:
        save_model(train_full(*given, TrainingBudget(), seed, console.track), out)
    if folds:
        print_figures(cross_validate(*given, folds, seed, console.track), as_json, mark_seen=False)


def _print_cross_validation(corpus: "Corpus", folds: int, seed: int, as_json: bool) -> None:
    from streamecg.scoring.summary import summarise
    from streamecg.training.validation import START_SECONDS, cross_validate

    scores = dict(cross_validate(corpus, folds, seed, console.track))
    folders = {source: Path(source).parent.name for source in corpus.examples}
    summaries = {
        folder: summarise([scores[s] for s in folders if folders[s] == folder], START_SECONDS)
        for folder in dict.fromkeys(folders.values())
    }
    for summary in summaries.values():
        summary.get("rhythm", {}).pop("AF", None)  # its networks have seen the held-out records
    tables = (f"{folder}\n{as_tables(summary)}" for folder, summary in summaries.items())
    print(json.dumps(summaries) if as_json else "\n\n".join(tables))


def train(
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...",
            help="Records with .atr annotations.  [default: DS1 and svdb52]",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The model to write.")] = None,
    method: Annotated[Method, typer.Option(help="What to train.")] = Method.DEFAULT,
    folds: Annotated[
        int | None,
        typer.Option(metavar="K", min=2, help="Cross-validate by patient, and print scores."),
    ] = None,
    rhythms: Annotated[
        list[str] | None,
        typer.Option(metavar="RECORD", help="Beat annotations to borrow rhythms from. Repeatable."),
    ] = None,
    noise: Annotated[
        list[str] | None,
        typer.Option(metavar="RECORD", help="Noise whose first half is mixed in. Repeatable."),
    ] = None,
    minutes: Annotated[
        float | None,
        typer.Option(
            metavar="M", min=0, help="For a paper's method: use only each record's start."
        ),
    ] = None,
    leads: options.Leads = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    given = {"--folds": folds, "--rhythms": rhythms, "--noise": noise, "--minutes": minutes}
    _check_flags(method, given | {"--leads": leads, "RECORD": records})
    if not out and not folds:
        raise StreamEcgError("give --out FILE to make a model, or --folds K to cross-validate")
    if out:
        check_destination(out, b"header.npy", "a model")

    from streamecg.datasets.record_lists import DS1, expand_record_sets
    from streamecg.models import load_model, save_model

    if method == Method.FULL:
        _train_full(records, rhythms, noise, out, folds, seed, as_json)
    elif method in (Method.DEFAULT, Method.AF):
        corpus = _load_corpus(records, rhythms, noise)
        if out:
            save_model(_train_networks(method, corpus, seed), out)
        if folds:
            _print_cross_validation(corpus, folds, seed, as_json)
    elif out and method == Method.TENSOR_AF:
        from streamecg.datasets.cinc2017 import read_split
        from streamecg.papers.tensor_af import model, one_lead

        trained = one_lead.train(load_model("default"), read_split(), seed, console.track)
        model.save_rhythm_model(trained, out)
    elif out:
        from streamecg.papers.live_models import train_paper_model

        sources, seconds = (
            expand_record_sets(records or DS1),
            math.inf if minutes is None else 60 * minutes,
        )
        base = load_model("default")
        save_model(
            train_paper_model(base, str(method), sources, leads, seconds, seed, console.track), out
        )
    if out:
        _log.info("wrote %s", out)
