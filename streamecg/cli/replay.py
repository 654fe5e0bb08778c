"""`streamecg replay`, and the `replayer` that `run` starts."""

import uuid
from contextlib import closing

import typer

from streamecg.cli import console, options
from streamecg.datasets.sources import SourceBatch
from streamecg.errors import StreamEcgError
from streamecg.protocol import DEFAULT_ADDRESS, replayer
from streamecg.protocol.connection import Connection
from streamecg.protocol.requests import no_answer_message
from streamecg.protocol.sockets import Security


def play(
    batch: SourceBatch, address: str, security: Security, session: str, speed: str, wait: float
) -> None:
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
    security = Security.for_client(key, server_key, insecure)
    play(SourceBatch(sources, leads, fs), address, security, uuid.uuid4().hex, speed, timeout)
