"""`streamecg limits`"""

from contextlib import closing
from typing import Annotated

from streamecg.cli import options
from streamecg.cli.options import argument, option
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.messages import Limits
from streamecg.protocol.requests import Requester
from streamecg.protocol.sockets import Security


def limits(
    stream: Annotated[str, argument("STREAM", "The stream's name.")],
    alarms: Annotated[
        list[str] | None,
        option("--alarm NAME=LIMIT|off", "Change this limit, and keep the others. Repeatable."),
    ] = None,
    address: options.Address = DEFAULT_ADDRESS,
    timeout: options.Timeout = 30,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
) -> None:
    request = Limits(stream, options.parse_limit_changes(alarms))
    with closing(Requester(address, Security.for_client(key, server_key, insecure))) as requester:
        current = vars(requester.limits(request, timeout))
    print(*(f"{name}={'off' if x is None else format(x, 'g')}" for name, x in current.items()))
