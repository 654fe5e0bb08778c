"""`streamecg monitor`, and starting it beside a hub."""

import logging
import os
import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import options
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.service.web.listener import TOKEN_VARIABLE, Listener, listen, listener_of

if TYPE_CHECKING:
    from streamecg.service.processes import Child

DEFAULT_PORT = "8590"
#: The stages come first when the cores are busy.
_NICENESS = 10
_log = logging.getLogger(__name__)


def announce(listener: Listener) -> None:
    _log.info("monitor at %s", listener.url, extra={"port": listener.socket.getsockname()[1]})


def scratch_store(stack: ExitStack) -> Path:
    """The monitor reads a file, so a hub that keeps no store needs one for the time being."""
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamecg-")), "store.db")


def start_web_monitor(
    stack: ExitStack,
    listener: Listener,
    store: Path,
    address: str,
    model: str,
    key: Path | None = None,
) -> "Child":
    """The socket stays ours, so that a restarted monitor has the same address. With keys, it
    comes to the hub with the hub's own."""
    from streamecg.service.processes import Child

    reachable = address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
    flags = [f"--address={reachable}", f"--model={model}", f"--socket={listener.socket.fileno()}"]
    flags += [f"--key={key}", f"--server-key={key}"] if key else ["--insecure"]
    child = Child(
        "monitor",
        ["monitor", *flags, "--", str(store)],
        environment={TOKEN_VARIABLE: listener.token or ""},
        inherits=[stack.enter_context(listener.socket).fileno()],
    )
    stack.callback(child.stop)
    announce(listener)
    return child


def monitor(
    store: Annotated[Path, typer.Argument(help="The store of a `serve` on this machine.")] = Path(
        "streamecg.db"
    ),
    web: options.Web = DEFAULT_PORT,
    address: options.Address = DEFAULT_ADDRESS,
    model: options.ModelName = "default",
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
    inherited: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Show a standing pipeline's streams in the browser."""
    from streamecg.models import load_model
    from streamecg.protocol.sockets import Security
    from streamecg.service.web.app import serve_web_monitor
    from streamecg.service.web.sources import StoreSource

    security = Security.for_client(key, server_key, insecure)
    security.check(address)
    source = StoreSource(store, load_model(model).preference, address, security)
    source.overview()  # a bad store is an error now, and not a blank page
    if inherited is None:
        announce(listener := listen(web or DEFAULT_PORT))
    else:
        listener = listener_of(socket.socket(fileno=inherited))
    os.nice(_NICENESS)  # only now, or a busy machine would take minutes over the imports
    serve_web_monitor(source, listener)
