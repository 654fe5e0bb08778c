"""What `hrv`, `review` and `report` share: a SOURCE that may be a store, and a person's labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console
from streamecg.errors import StreamEcgError

if TYPE_CHECKING:
    from streamecg.cases.case import Case
    from streamecg.cases.opening import Request

Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE", help="An ECG file, a PhysioNet record, or a store.", show_default=False
    ),
]
Stream = Annotated[
    str | None, typer.Option("--stream", metavar="NAME", help="Which of a store's streams.")
]
Labels = Annotated[
    Path | None, typer.Option("--labels", metavar="FILE", help="Apply the labels of a `review`.")
]


@contextmanager
def labelled_case(request: "Request", labels: Path | None) -> Iterator["Case"]:
    from streamecg.cases.opening import open_case

    if labels and not labels.is_file():
        raise StreamEcgError(f"{labels}: no such file of labels")
    console.announce_compiling()
    with open_case(request) as case:
        if labels:
            from streamecg.cases.session import Session
            from streamecg.io.label_file import read_labels
            from streamecg.models import load_model

            Session(case, load_model(request.model).preference).take(
                read_labels(labels, case.fs, case.identity)
            )
        yield case
