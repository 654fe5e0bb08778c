"""`streamecg train`"""

import json
import logging
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np

from streamecg.cli import options
from streamecg.cli.options import argument, option
from streamecg.cli.score_tables import as_tables
from streamecg.cli.scorecard import print_figures
from streamecg.cli.wave_tables import wave_tables
from streamecg.datasets.record_lists import expand_record_sets
from streamecg.errors import StreamEcgError
from streamecg.events import NOT_SINUS
from streamecg.io.destination import check_destination
from streamecg.models import load_model, save_model
from streamecg.models.paper import PAPERS, paper_module
from streamecg.papers.live_training import TrainingRequest
from streamecg.scoring.evaluation import LEARNING_SECONDS
from streamecg.scoring.summary import summarise
from streamecg.scoring.waves import score_usual_lead, summarise_by_database
from streamecg.training.data.corpus import Corpus, load_corpus
from streamecg.training.data.record_sets import (
    RecordSets,
    holter_sets,
    shipped_sets,
    short_recordings,
    wave_sets,
)
from streamecg.training.data.user_records import with_user_labels
from streamecg.training.networks.af import with_af
from streamecg.training.provenance import with_provenance
from streamecg.training.recipe.default_method import cross_validate_default, train_default
from streamecg.utils.version import made_by

_log = logging.getLogger(__name__)


#: The flags that each of our own methods takes. A paper's module names its own.
_OPTIONS = {
    "default": ("RECORD", "--rhythms", "--noise", "--folds"),
    "full": ("RECORD", "--rhythms", "--noise", "--folds"),
    "af": ("RECORD", "--rhythms", "--noise"),
    "waves": ("RECORD", "--noise", "--folds"),
    "rhythm": ("RECORD", "--rhythms", "--noise", "--folds"),
    "all": (),
}
Method = StrEnum("Method", {name: name for name in (*_OPTIONS, *PAPERS)})  # type: ignore[misc]
_DEFAULT = Method("default")


def _check_flags(method: str, given: Mapping[str, object], taken: Collection[str]) -> None:
    for flag, value in given.items():
        if value is not None and flag not in taken:
            raise StreamEcgError(f"--method {method} takes no {flag}")


def _or_holters(own: RecordSets) -> RecordSets:
    """Use the user's records alone, or if there are none, the Holters of the shipped model."""
    if own.annotated:
        return own
    usual = holter_sets()
    return RecordSets(usual.annotated, own.noise or usual.noise, own.rhythms or usual.rhythms)


def _run_recipe(
    own: RecordSets, method: str, out: Path | None, folds: int | None, seed: int, as_json: bool
) -> None:
    # These imports need the extra `train`.
    from streamecg.papers.shipped_models import make_shipped_models
    from streamecg.training.recipe.cross_validation import (
        cross_validate_full,
        cross_validate_rhythm,
    )
    from streamecg.training.recipe.runner import Recipe

    # A user's records join the default ones, since the recipe is tuned for that much data.
    sets = shipped_sets()
    annotated = [*dict.fromkeys([*sets.annotated, *own.annotated])]
    sets = replace(sets, annotated=annotated, noise=own.noise or sets.noise)
    recipe = Recipe(replace(sets, rhythms=own.rhythms or sets.rhythms), seed=seed)
    if out and method == "all":
        make_shipped_models(recipe, out)
    elif out and method == "rhythm":
        save_model(recipe.with_records(recipe.refitted(load_model("default"), "rhythm")), out)
    elif out:
        save_model(recipe.trained_model(), out)
    if folds and method == "rhythm":
        figures = cross_validate_rhythm(recipe, load_model("default"), folds)
        print_figures(figures, as_json, mark_seen=False)
    elif folds:
        print_figures(cross_validate_full(recipe, folds), as_json, mark_seen=False)


def _train_waves(
    own: RecordSets, out: Path | None, folds: int | None, seed: int, as_json: bool
) -> None:
    # These imports need the extra `train`.
    from streamecg.training.networks.delineator.cross_validation import held_out_models
    from streamecg.training.networks.delineator.trainer import (
        WaveBudget,
        WaveCorpus,
        with_delineator,
    )

    sets, base = wave_sets(), load_model("default")
    sets = replace(sets, marked=[*own.annotated, *sets.marked], noise=own.noise or sets.noise)
    corpus = WaveCorpus.load(sets)
    if out:
        model = with_delineator(base, corpus, WaveBudget(), np.random.default_rng(seed))
        save_model(with_provenance(model, "delineator", sets, seed, "jax"), out)
    if folds:
        unseen = held_out_models(base, corpus, WaveBudget(), folds, seed)
        summaries = summarise_by_database({s: score_usual_lead(model, s) for s, model in unseen})
        print(
            json.dumps({"waves": summaries} | made_by(None)) if as_json else wave_tables(summaries)
        )


def _train_af(own: RecordSets, out: Path, seed: int) -> None:
    sets = replace(own, short=short_recordings())
    corpus, rng = load_corpus(sets.annotated, sets.rhythms, sets.noise), np.random.default_rng(seed)
    model = with_af(load_model("default"), corpus, sets.short, rng)
    save_model(with_provenance(model, "af", sets, seed), out)


def _train_default(
    sets: RecordSets, out: Path | None, folds: int | None, seed: int, as_json: bool
) -> None:
    corpus = load_corpus(sets.annotated, sets.rhythms, sets.noise)
    if out:
        model = train_default(load_model("default"), corpus, seed)
        for part in ("detector", "basis", "classifier"):
            model = with_provenance(model, part, sets, seed)
        save_model(model, out)
    if folds:
        _print_cross_validation(corpus, folds, seed, as_json)


def _print_cross_validation(corpus: Corpus, folds: int, seed: int, as_json: bool) -> None:
    scores = dict(cross_validate_default(load_model("default"), corpus, folds, seed))
    folders = {source: Path(source).parent.name for source in corpus.examples}
    summaries = {
        folder: summarise([scores[s] for s in folders if folders[s] == folder], LEARNING_SECONDS)
        for folder in dict.fromkeys(folders.values())
    }
    for summary in summaries.values():
        summary |= made_by(None)
        for name in (*NOT_SINUS, "AF_1998"):  # the rhythm networks have seen every fold
            summary.get("rhythm", {}).pop(name, None)
    tables = (f"{folder}\n{as_tables(summary)}" for folder, summary in summaries.items())
    print(json.dumps(summaries) if as_json else "\n\n".join(tables))


def train(
    records: Annotated[
        list[str] | None,
        argument(
            "[RECORD]...", "Recordings with .atr files or labels. By default, DS1 and svdb52."
        ),
    ] = None,
    out: Annotated[
        Path | None, option("--out FILE", "The model file to write, or a folder for `all`.")
    ] = None,
    method: Annotated[Method, option("--method", "What to train.")] = _DEFAULT,
    folds: Annotated[
        int | None, option("--folds K", "Cross-validate by patient in K folds.", min=2)
    ] = None,
    rhythms: Annotated[
        list[str] | None, option("--rhythms RECORD", "Also use this record's rhythm. Repeatable.")
    ] = None,
    noise: Annotated[
        list[str] | None, option("--noise RECORD", "Mix in this record's first half. Repeatable.")
    ] = None,
    minutes: Annotated[
        float | None, option("--minutes M", "Fit a paper's method to only this much.", min=0)
    ] = None,
    labels: Annotated[
        list[Path] | None,
        option(
            "--labels FILE",
            "A recording's labels, as from `review`. Repeatable.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
    leads: options.Leads = None,
    fs: options.Rate = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    given = {"--folds": folds, "--rhythms": rhythms, "--noise": noise, "--minutes": minutes}
    paper = paper_module(method, "training") if method in PAPERS else None
    taken = paper.OPTIONS if paper else _OPTIONS[method]
    _check_flags(method, given | {"--leads": leads, "RECORD": records}, taken)
    if not out and not folds:
        raise StreamEcgError("give --out FILE to make a model, or --folds K to cross-validate")
    if out and method != "all":
        check_destination(out, b"header.npy", "a model")
    elif out and not out.is_dir():
        raise StreamEcgError(f"{out}: --method all writes several files, so give it a folder")

    with TemporaryDirectory(prefix="streamecg-") as folder:
        records = with_user_labels(
            expand_record_sets(records or []), labels or [], fs, Path(folder)
        )
        own = RecordSets(
            records, expand_record_sets(noise or []), expand_record_sets(rhythms or [])
        )
        if paper:
            seconds = 60 * (math.inf if minutes is None else minutes)
            paper.train(TrainingRequest(load_model("default"), records, leads, seconds, seed), out)
        elif method in ("full", "rhythm", "all"):
            _run_recipe(own, method, out, folds, seed, as_json)
        elif method == "waves":
            _train_waves(own, out, folds, seed, as_json)
        elif out and method == "af":
            _train_af(_or_holters(own), out, seed)
        else:
            _train_default(_or_holters(own), out, folds, seed, as_json)
    if out:
        _log.info("wrote %s", out)
