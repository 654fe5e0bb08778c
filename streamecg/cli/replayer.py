"""`streamecg replayer`, the hidden command that `run` starts."""

import math
from typing import Annotated

import typer

from streamecg.cli import options
from streamecg.cli.replay import play
from streamecg.datasets.sources import SourceBatch
from streamecg.protocol.sockets import Security


def replayer(
    sources: options.Sources,
    address: options.Address,
    session: Annotated[str, typer.Option()],
    speed: options.Speed,
    leads: options.Leads = None,
    fs: options.Rate = None,
) -> None:
    """Its session is given, so that it can take up its streams again after a restart."""
    play(SourceBatch(sources, leads, fs), address, Security(), session, speed, math.inf)
