"""`streamecg tail`"""

from collections.abc import Iterator
from contextlib import closing, nullcontext
from itertools import islice
from typing import Annotated, cast

from streamecg.cli import options
from streamecg.cli.event_text import print_events
from streamecg.cli.options import argument, option
from streamecg.event_dicts import EventDict
from streamecg.io.lsl.markers import MarkerOutlet
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.client import subscribe


def tail(
    stream: Annotated[str | None, argument("STREAM", "Print only this stream's events.")] = None,
    address: options.Address = DEFAULT_ADDRESS,
    after: Annotated[
        int | None, option("--after ID", "Start after this event. 0 starts at the oldest.", min=0)
    ] = None,
    count: Annotated[int | None, option("--count N", "Stop after this many events.", min=0)] = None,
    late: Annotated[bool, option("--late", "Also print the events of late samples.")] = False,
    jsonl: options.JsonLines = False,
    lsl_out: options.LslOut = False,
    timeout: options.Timeout = 60,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
) -> None:
    events = subscribe(
        stream,
        after=after,
        late=late,
        address=address,
        timeout=timeout,
        key=key,
        server_key=server_key,
        insecure=insecure,
    )
    outlet = closing(MarkerOutlet((address, stream))) if lsl_out else nullcontext()
    with closing(events), outlet as markers:
        for event in cast(Iterator[EventDict], islice(events, count)):
            if markers:
                markers.publish([event])
            print_events([event], jsonl)
