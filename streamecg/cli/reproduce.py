"""`streamecg reproduce`"""

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console, options
from streamecg.errors import StreamEcgError

if TYPE_CHECKING:
    from streamecg.papers.comparison import Comparison


class Paper(StrEnum):
    MLSVD = "mlsvd-lssvm"
    VMD = "vmd-lssvm"
    GP = "gp-pvc"
    TENSOR_AF = "tensor-af"


def _run(method: Paper, sources: list[str], seed: int) -> "Comparison":
    from streamecg.papers import gp_pvc, mlsvd_lssvm, vmd_lssvm

    if method == Paper.MLSVD:
        return mlsvd_lssvm.reproduce(sources, seed, console.track)
    if method == Paper.TENSOR_AF:
        from streamecg.papers.tensor_af import reproduction

        return reproduction.reproduce(sources, seed, console.track)
    if sources:
        raise StreamEcgError(f"{method} has its own split of mitdb, and takes no records")
    reproduce = vmd_lssvm.reproduce if method == Paper.VMD else gp_pvc.reproduce
    return reproduce(seed, console.track)


def reproduce(
    method: Annotated[Paper, typer.Argument(help="The paper's method.", show_default=False)],
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...",
            help="For mlsvd-lssvm, records or sets such as incartdb in place of mitdb. "
            "For tensor-af, where the two-lead sinus minutes come from.",
        ),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    from streamecg.datasets.record_lists import expand_record_sets

    comparison = _run(method, expand_record_sets(records or []), seed)
    lines = map(console.printable, comparison.as_lines())
    print(json.dumps(comparison.as_data()) if as_json else "\n".join(lines))
