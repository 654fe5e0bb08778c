"""`streamecg tail`"""

from contextlib import closing
from itertools import islice
from typing import Annotated, cast

import typer

from streamecg.cli import options
from streamecg.cli.event_text import print_events
from streamecg.events import EventDict
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.client import subscribe


def tail(
    stream: Annotated[str | None, typer.Argument(help="Only this stream.  [default: all]")] = None,
    address: options.Address = DEFAULT_ADDRESS,
    after: Annotated[
        int | None,
        typer.Option(
            metavar="ID", min=0, help="Start after this event id; 0 for all that are kept."
        ),
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Stop after this many events.")
    ] = None,
    jsonl: options.JsonLines = False,
    timeout: options.Timeout = 60,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
) -> None:
    events = subscribe(
        stream,
        after=after,
        address=address,
        timeout=timeout,
        key=key,
        server_key=server_key,
        insecure=insecure,
    )
    with closing(events):
        for event in islice(events, count):
            print_events([cast(EventDict, event)], jsonl)
