"""The web monitor's socket and token. Importing this loads no web server."""

import logging
import os
import re
import secrets
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.protocol.addresses import is_loopback

TOKEN_VARIABLE = "STREAMECG_WEB_TOKEN"
DEFAULT_PORT = "8590"
_MIN_TOKEN = 16
_log = logging.getLogger(__name__)


def new_token() -> str:
    return secrets.token_urlsafe(24)


class Listener(NamedTuple):
    socket: socket.socket
    token: str | None

    @property
    def url(self) -> str:
        host, port, *_ = self.socket.getsockname()
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/"

    def announce(self, store: Path | None, words: str = "web monitor at %s") -> None:
        """Log the address. A new token goes only to a terminal, or else to a private file."""
        port = self.socket.getsockname()[1]
        _log.info(words, self.url, extra={"port": port})
        if not self.token or self.token == os.environ.get(TOKEN_VARIABLE):
            return
        address = f"{self.url}?token={self.token}"
        if sys.stderr.isatty():
            print(f"streamecg: open {address}", file=sys.stderr, flush=True)
        else:
            (path := _private_file(store, port)).write_text(f"{address}\n")
            _log.info("the address with its token is in %s", path)


def _private_file(store: Path | None, port: int) -> Path:
    with suppress(OSError):
        if store:
            (path := store.with_name(f"{store.name}-web-{port}")).unlink(missing_ok=True)
            path.touch(0o600, exist_ok=False)
            return path
    return Path(tempfile.mkdtemp(prefix="streamecg-"), "address")


def listener_of(bound: socket.socket, needs_token: bool = False) -> Listener:
    """Pair a socket with the user's token. Beyond loopback, make a token if the user set none."""
    token = os.environ.get(TOKEN_VARIABLE) or None
    if token and not re.fullmatch(rf"[\w.~-]{{{_MIN_TOKEN},}}", token, re.ASCII):
        bound.close()
        raise StreamEcgError(f"{TOKEN_VARIABLE} must be at least {_MIN_TOKEN} letters and digits")
    needs_token = needs_token or not is_loopback(bound.getsockname()[0])
    return Listener(bound, token or (new_token() if needs_token else None))


def listen(where: str, needs_token: bool = False) -> Listener:
    """Listen at PORT or HOST:PORT. Port 0 is any free port."""
    host, _, port = where.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 2**16):
        raise StreamEcgError(f"--web must be PORT or HOST:PORT, not {where!r}")
    host = host.strip("[]") or "127.0.0.1"
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        bound = socket.create_server((host, int(port)), family=family)
        # Connections inherit this option. Without it, each body waits 40 ms behind its headers.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener_of(bound, needs_token)
    except (OSError, UnicodeError) as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code) if code > 0 else "no such host"
        raise StreamEcgError(f"cannot serve the monitor on {where}: {cause}") from error
