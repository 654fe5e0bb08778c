"""`streamecg delete`"""

import sys
from contextlib import closing
from typing import Annotated

from streamecg.cli import options
from streamecg.cli.console import printable
from streamecg.cli.options import argument, option
from streamecg.errors import StreamEcgError
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.messages import Delete
from streamecg.protocol.requests import Requester
from streamecg.protocol.sockets import Security


def _is_confirmed(stream: str) -> bool:
    question = f"Delete all recordings of {printable(stream)} for good? [y/N] "
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not sys.stdin.isatty():
        print(file=sys.stderr)
    return answer.strip().lower() in ("y", "yes")


def delete(
    stream: Annotated[str, argument("STREAM", "The stream's name.")],
    address: options.Address = DEFAULT_ADDRESS,
    yes: Annotated[bool, option("--yes", "Do not ask first.")] = False,
    timeout: options.Timeout = 60,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
) -> None:
    with closing(Requester(address, Security.for_client(key, server_key, insecure))) as requester:
        if not (yes or _is_confirmed(stream)):
            raise StreamEcgError("nothing was deleted; answer y, or add --yes")
        count = requester.ask("delete", Delete(stream), "deleted", timeout)["recordings"]
    print(f"deleted {printable(stream)}, with {count} recording{'s' * (count != 1)}")
