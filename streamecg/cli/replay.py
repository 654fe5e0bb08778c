"""`streamecg replay`, and the `replayer` that `run` starts."""

import math
import uuid
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console, options
from streamecg.errors import StreamEcgError
from streamecg.protocol import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from streamecg.datasets.sources import SourceBatch
    from streamecg.protocol.sockets import Security


def _play(
    batch: "SourceBatch", address: str, security: "Security", session: str, speed: str, wait: float
) -> None:
    from streamecg.protocol import replayer
    from streamecg.protocol.connection import Connection
    from streamecg.protocol.requests import no_answer_message

    factor = options.parse_speed(speed)
    with closing(Connection(address, security)) as connection:
        try:
            replayer.replay(batch, connection, session, factor, wait)
        except TimeoutError as error:
            raise StreamEcgError(no_answer_message(address, wait)) from error
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)


def replay(
    sources: options.Sources,
    address: options.Address = DEFAULT_ADDRESS,
    speed: options.Speed = "1",
    leads: options.Leads = None,
    fs: options.Rate = None,
    timeout: options.Timeout = 60,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
) -> None:
    """Send recordings to a standing pipeline, as devices would."""
    from streamecg.datasets.sources import SourceBatch
    from streamecg.protocol.sockets import Security

    security = Security.for_client(key, server_key, insecure)
    _play(SourceBatch(sources, leads, fs), address, security, uuid.uuid4().hex, speed, timeout)


def replayer(
    sources: options.Sources,
    address: options.Address,
    session: Annotated[str, typer.Option()],
    speed: options.Speed,
    leads: options.Leads = None,
    fs: options.Rate = None,
) -> None:
    """Its session is given, so that it can take up its streams again after a restart."""
    from streamecg.datasets.sources import SourceBatch
    from streamecg.protocol.sockets import Security

    _play(SourceBatch(sources, leads, fs), address, Security(), session, speed, math.inf)
