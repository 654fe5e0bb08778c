"""`streamecg evaluate`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import console, options
from streamecg.cli.scores import as_tables
from streamecg.errors import StreamEcgError
from streamecg.parallel import map_on_all_cores


def evaluate(
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...",
            help="Annotated records, or the sets ds1, ds2, paced, mitdb, svdb52.  [default: ds2]",
        ),
    ] = None,
    start: Annotated[
        float,
        typer.Option("--from", metavar="SECONDS", min=0, max=1e9, help="Where scoring starts."),
    ] = 300,
    annotator: Annotated[
        str | None,
        typer.Option(metavar="EXT", help="Score the files RECORD.EXT instead of a model."),
    ] = None,
    annotations: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where those files are.  [default: beside the records]"),
    ] = None,
    reference: Annotated[
        str, typer.Option(metavar="EXT", help="The reference annotations' extension.")
    ] = "atr",
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    """Score a model or annotation files as ANSI/AAMI EC57 does."""
    from streamecg.files.annotations import read_annotations
    from streamecg.files.databases import expand_sets
    from streamecg.files.outputs import ANNOTATOR
    from streamecg.files.sources import annotation_path, open_recording
    from streamecg.models import load_model
    from streamecg.scoring.evaluation import Score, score_file, score_model
    from streamecg.scoring.summary import summarise

    def score(source: str) -> Score:
        recording = open_recording(source, leads, fs)
        truth = read_annotations(annotation_path(source, reference))
        if not (annotator or annotations):
            return score_model(load_model(model), recording, truth, start)
        path = annotation_path(source, annotator or ANNOTATOR)
        return score_file(annotations / path.name if annotations else path, recording, truth, start)

    sources = expand_sets(records or ["ds2"])
    scores = list(console.track(map_on_all_cores(score, sources), len(sources), "scoring"))
    if not any(score.final.matrix.any() for score in scores):
        raise StreamEcgError(
            f"there are no beats after {start:g} s; score from earlier with --from"
        )
    summary = summarise(scores, start)
    print(json.dumps(summary) if as_json else as_tables(summary))
