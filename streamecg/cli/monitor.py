"""`streamecg monitor`"""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import options
from streamecg.cli.options import argument
from streamecg.models import load_model
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.sockets import Security
from streamecg.service.web.app import serve_web_monitor
from streamecg.service.web.listener import DEFAULT_PORT, listen, listener_of
from streamecg.service.web.sources import StoreSource

#: The stages come first when the cores are busy.
_NICENESS = 10
_STORE = Path("streamecg.db")


def monitor(
    store: Annotated[Path, argument("STORE", "The server's store.")] = _STORE,
    web: options.Web = DEFAULT_PORT,
    address: options.Address = DEFAULT_ADDRESS,
    model: options.ModelName = "default",
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
    inherited: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    security = Security.for_client(key, server_key, insecure)
    security.check(address)
    source = StoreSource(store, load_model(model).preference, address, security)
    source.overview()  # a bad store is an error now, and not a blank page
    if inherited is None:
        listener = listen(web or DEFAULT_PORT)
        listener.announce()
    else:
        listener = listener_of(socket.socket(fileno=inherited))
    os.nice(_NICENESS)  # only now, or a busy machine would take minutes over the imports
    serve_web_monitor(source, listener)
