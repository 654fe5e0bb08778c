"""Posts one event to the operator's URL, signed as Standard Webhooks are."""

import base64
import binascii
import hmac
import http.client
import json
import logging
import os
import secrets
import ssl
import time
from contextlib import closing, suppress
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict

SECRET_VARIABLE = "STREAMECG_WEBHOOK_SECRET"
_SECRET_PREFIX, _MIN_SECRET_BYTES = "whsec_", 24
#: Standard Webhooks recommends 15 to 30 s.
_TIMEOUT_SECONDS = 30.0
_MAX_RETRY_AFTER_SECONDS = 3600.0
_log = logging.getLogger(__name__)


class Answer(NamedTuple):
    """`status` is None if the receiver gave none. `text` says what happened, for the operator."""

    status: int | None
    text: str
    retry_after: float = 0.0

    @property
    def is_success(self) -> bool:
        return self.status is not None and 200 <= self.status < 300


def secret_path(store: Path) -> Path:
    return store.with_name(f"{store.name}-webhook-secret")


def check_url(url: str) -> None:
    with suppress(ValueError):
        parts = urlsplit(url)
        is_plain = (
            url.isascii() and url.isprintable() and " " not in url and "@" not in parts.netloc
        )
        if is_plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return
    raise StreamEcgError("--webhook must be an http:// or https:// URL, with no user or password")


def load_secret(store: Path | None) -> bytes:
    """Take the operator's secret, or else one that is made once and kept beside the store."""
    text, source = os.environ.get(SECRET_VARIABLE), SECRET_VARIABLE
    if not text:
        if not store:
            raise StreamEcgError(f"with no store, --webhook needs a secret in {SECRET_VARIABLE}")
        path = secret_path(store)
        path.touch(mode=0o600)
        if not path.stat().st_size:
            path.write_text(_SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode())
        text, source = path.read_text(errors="replace").strip(), str(path)
        _log.info("the webhook's secret is in %s", path)
    with suppress(binascii.Error, ValueError):
        secret = base64.b64decode(text.removeprefix(_SECRET_PREFIX), validate=True)
        if len(secret) >= _MIN_SECRET_BYTES:
            return secret
    raise StreamEcgError(f"{source} must hold at least {_MIN_SECRET_BYTES} bytes, in base64")


def seconds_to_wait(retry_after: str) -> float:
    """Read a `Retry-After` header, which has seconds or a date. Anything else counts as none.

    >>> seconds_to_wait("120"), seconds_to_wait("Sun, 06 Nov 1994 08:49:37 GMT")
    (120.0, 0.0)
    """
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        if retry_after.strip().isdigit():
            seconds = float(retry_after)
        elif date := parsedate_tz(retry_after):
            seconds = mktime_tz(date) - time.time()
    return min(max(seconds, 0.0), _MAX_RETRY_AFTER_SECONDS)


class Endpoint:
    """The webhook's URL, with the secret that signs each post. Any thread may post."""

    def __init__(self, url: str, secret: bytes) -> None:
        self._url, self._secret = urlsplit(url), secret
        self._tls = ssl.create_default_context() if self._url.scheme == "https" else None

    def post(self, event: EventDict) -> Answer:
        """Post the event once. A redirection is a failure, and is never followed."""
        url, body = self._url, json.dumps(event).encode()
        identity, stamp = str(event["id"]), str(int(time.time()))
        signature = hmac.digest(self._secret, f"{identity}.{stamp}.".encode() + body, "sha256")
        headers = {
            "content-type": "application/json",
            "webhook-id": identity,
            "webhook-timestamp": stamp,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        try:
            with closing(self._connection()) as connection:
                connection.request("POST", target, body, headers)
                with connection.getresponse() as response:
                    wait = seconds_to_wait(response.headers.get("retry-after", ""))
                    return Answer(response.status, f"status {response.status}", wait)
        except (OSError, ValueError, http.client.HTTPException) as error:
            return Answer(None, f"{str(error) or type(error).__name__:.200}")

    def _connection(self) -> http.client.HTTPConnection:
        host = self._url.netloc
        if self._tls:
            return http.client.HTTPSConnection(host, timeout=_TIMEOUT_SECONDS, context=self._tls)
        return http.client.HTTPConnection(host, timeout=_TIMEOUT_SECONDS)
