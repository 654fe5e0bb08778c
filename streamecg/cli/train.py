"""`streamecg train`"""

import json
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console, options
from streamecg.cli.scores import as_tables
from streamecg.errors import StreamEcgError

if TYPE_CHECKING:
    from streamecg.training.corpus import Corpus

_log = logging.getLogger(__name__)


def _check_destination(out: Path) -> None:
    """Before minutes of training, not after."""
    from streamecg.models import is_model_file

    if not out.parent.is_dir() or not os.access(out.parent, os.W_OK):
        raise StreamEcgError(f"{out}: its folder does not exist or cannot be written")
    if out.exists() and not is_model_file(out):
        raise StreamEcgError(f"{out}: exists and is not a model, so it will not be replaced")


def _print_cross_validation(corpus: "Corpus", folds: int, seed: int, as_json: bool) -> None:
    from streamecg.scoring.summary import summarise
    from streamecg.training.validation import START_SECONDS, cross_validate

    scores = dict(cross_validate(corpus, folds, seed, console.track))
    folders = {source: Path(source).parent.name for source in corpus.examples}
    summaries = {
        folder: summarise([scores[s] for s in folders if folders[s] == folder], START_SECONDS)
        for folder in dict.fromkeys(folders.values())
    }
    tables = (f"{folder}\n{as_tables(summary)}" for folder, summary in summaries.items())
    print(json.dumps(summaries) if as_json else "\n\n".join(tables))


def train(
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...",
            help="Records with .atr annotations.  [default: the shipped model's recipe]",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The model to write.")] = None,
    folds: Annotated[
        int | None,
        typer.Option(metavar="K", min=2, help="Cross-validate by record, and print scores."),
    ] = None,
    rhythms: Annotated[
        list[str] | None,
        typer.Option(metavar="RECORD", help="Beat annotations to borrow rhythms from. Repeatable."),
    ] = None,
    noise: Annotated[
        list[str] | None,
        typer.Option(metavar="RECORD", help="Noise whose first half is mixed in. Repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds every random choice.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Make a model from annotated records."""
    if not out and not folds:
        raise StreamEcgError("give --out FILE to make a model, or --folds K to cross-validate")
    if out:
        _check_destination(out)

    from streamecg.files.databases import DS1, LTAFDB, NOISE, SVDB52, expand_sets
    from streamecg.models import save_model
    from streamecg.training.corpus import load_corpus
    from streamecg.training.trainer import Trainer

    if not records:
        records, rhythms, noise = [*DS1, *SVDB52], rhythms or [*LTAFDB], noise or [*NOISE]
    corpus = load_corpus(
        expand_sets(records), expand_sets(rhythms or []), expand_sets(noise or []), console.track
    )
    if out:
        save_model(Trainer(corpus, seed, console.track).train(), out)
        _log.info("wrote %s", out)
    if folds:
        _print_cross_validation(corpus, folds, seed, as_json)
