"""Connects to NATS, and waits out its elections."""

import asyncio
import logging
import os
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar
from urllib.parse import urlsplit

import nats
from nats.aio.client import Client
from nats.js.errors import APIError, KeyValueError, NotFoundError

from streamecg.errors import StreamEcgError
from streamecg.protocol.addresses import is_loopback

USER_VARIABLE, PASSWORD_VARIABLE = "STREAMECG_NATS_USER", "STREAMECG_NATS_PASSWORD"
#: A request to NATS is sent again if its answer takes longer than this.
TIMEOUT_SECONDS = 0.5
#: JetStream's "no suitable peers", which a cluster says while its servers are starting.
_TOO_FEW_SERVERS = 10005
_RETRY_SECONDS, _COMPLAINT_SECONDS, _CONNECTING_SECONDS = 0.1, 15.0, 20.0
#: More requests at once would time out while they waited for each other.
_AT_ONCE = 64
#: OpenSSL's codes for the faults that only its strict checking refuses.
_STRICT_CHECKS = range(78, 95)
_Given = ParamSpec("_Given")
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


class LogReplacedError(Exception):
    """The log has been deleted or made anew, so every sequence that we hold means nothing."""


#: After these errors a process connects and joins again. nats-py closes for good on an `-ERR`.
MUST_REJOIN = (LogReplacedError, nats.errors.ConnectionClosedError)


class NatsConfig(NamedTuple):
    """Where NATS is. `servers` has URLs separated by commas, and `ca` turns TLS on."""

    servers: str
    ca: Path | None = None
    certificate: Path | None = None
    insecure: bool = False

    def urls(self) -> list[str]:
        urls = [url.strip() for url in self.servers.split(",")]
        for url in urls:
            if "@" in url:
                raise StreamEcgError(f"give credentials in {USER_VARIABLE} and {PASSWORD_VARIABLE}")
            try:
                parts = urlsplit(url)
                if parts.scheme not in ("nats", "tls") or not parts.hostname or parts.port == 0:
                    raise ValueError
            except ValueError as error:
                raise StreamEcgError(f"{url}: a server is nats://HOST:PORT") from error
            if not (self.ca or self.insecure or is_loopback(parts.hostname)):
                raise StreamEcgError(
                    f"{url} is not a loopback address: give --tls-ca, or choose --insecure"
                )
        return urls

    def tls(self) -> ssl.SSLContext | None:
        if not self.ca:
            if self.certificate:
                raise StreamEcgError("--tls-cert needs --tls-ca")
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.certificate:
                context.load_cert_chain(self.certificate)
        except OSError as error:
            raise StreamEcgError(f"the TLS files cannot be used: {error}") from error
        return context


def _cause_of(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _STRICT_CHECKS:
        return (
            f"{error.verify_message}. Since Python 3.13, the certificates must have the extensions "
            "that docs/cluster.md lists"
        )
    return str(error) or type(error).__name__


@asynccontextmanager
async def connect(nats_config: NatsConfig) -> AsyncIterator[Client]:
    """Connect to NATS. After the first success the client reconnects whenever it is cut off."""
    client, urls, tls = Client(), nats_config.urls(), nats_config.tls()
    # asyncio warns of a harmless quirk of nats-py's whenever a TLS connection is closed.
    logging.getLogger("asyncio").setLevel(logging.ERROR)
    failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
    complaint_due = 0.0

    async def note(error: Exception) -> None:
        nonlocal complaint_due
        is_final = isinstance(error, ssl.SSLError) or "authorization" in str(error).lower()
        if is_final and not failure.done():
            failure.set_result(error)
        if connecting.done() and time.monotonic() > complaint_due:
            complaint_due = time.monotonic() + _COMPLAINT_SECONDS
            _log.warning("trouble with the connection to NATS: %s", _cause_of(error))

    connecting = asyncio.ensure_future(
        client.connect(
            urls,
            error_cb=note,
            tls=tls,
            # Otherwise a server that offers no TLS would be sent the password in the clear.
            tls_handshake_first=bool(tls),
            user=os.environ.get(USER_VARIABLE),
            password=os.environ.get(PASSWORD_VARIABLE),
            inbox_prefix="_streamecg",  # gateways may all read the default inboxes
            max_reconnect_attempts=-1,
            reconnect_time_wait=_RETRY_SECONDS,  # type: ignore[arg-type]
            ping_interval=2,
        )
    )
    try:
        waits: list[asyncio.Future[object]] = [connecting, failure]  # type: ignore[list-item]
        await asyncio.wait(waits, timeout=_CONNECTING_SECONDS, return_when="FIRST_COMPLETED")
        if not connecting.done() or connecting.exception():
            cause = "no answer; check that it runs, and TLS"
            cause = _cause_of(failure.result()) if failure.done() else cause
            raise StreamEcgError(f"cannot connect to {nats_config.servers}: {cause}")
        yield client
    finally:
        connecting.cancel()
        with suppress(Exception):
            await asyncio.wait_for(client.close(), TIMEOUT_SECONDS)


def is_transient(error: Exception) -> bool:
    """Whether asking again may help, as when a server has died and the rest are electing."""
    if isinstance(error, (NotFoundError, KeyValueError, nats.errors.MaxPayloadError, *MUST_REJOIN)):
        return False
    if isinstance(error, APIError):
        return (error.code or 500) >= 500 or error.err_code == _TOO_FEW_SERVERS
    return isinstance(error, nats.errors.Error | OSError)


async def with_retries(
    ask: Callable[_Given, Awaitable[_Result]], *given: _Given.args, **named: _Given.kwargs
) -> _Result:
    complaint_due = time.monotonic() + _COMPLAINT_SECONDS
    while True:
        try:
            return await ask(*given, **named)
        except Exception as error:
            if not is_transient(error):
                raise
            if time.monotonic() > complaint_due:
                complaint_due += 4 * _COMPLAINT_SECONDS
                _log.warning("still waiting for JetStream (%s)", error)
        await asyncio.sleep(_RETRY_SECONDS)


async def in_groups(requests: Iterable[Awaitable[object]]) -> None:
    waiting = iter(requests)
    while group := list(islice(waiting, _AT_ONCE)):
        await asyncio.gather(*group)
