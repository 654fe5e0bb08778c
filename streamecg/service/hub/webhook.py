"""Posts alarms and rhythms to the operator's URL, in order, signed as Standard Webhooks are.

They wait in the store, in the commit of the event itself. A thread posts them, so the hub never
waits for the receiver.
"""

import base64
import binascii
import hmac
import http.client
import json
import logging
import os
import secrets
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.service.store.deliveries import Deliveries

SECRET_VARIABLE = "STREAMECG_WEBHOOK_SECRET"
_SECRET_PREFIX, _MIN_SECRET_BYTES = "whsec_", 24
_TIMEOUT_SECONDS = 10.0
_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS = 0.25, 30.0
#: The thread is given this many at a time.
_BATCH = 100
_log = logging.getLogger(__name__)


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
        path = store.with_name(f"{store.name}-webhook-secret")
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


class Webhook:
    def __init__(self, url: str, secret: bytes) -> None:
        self._url, self._secret = urlsplit(url), secret
        self._batch: list[EventDict] = []
        #: The id of the last event that the receiver has taken.
        self._delivered = 0
        self._has_batch, self._is_stopping = threading.Event(), threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def exchange(self, deliveries: Deliveries) -> None:
        """Remove what has been delivered, and give the thread more. All must be committed."""
        if deliveries.waiting:
            deliveries.remove_until(self._delivered)
        if deliveries.waiting and not self._has_batch.is_set():
            self._batch = deliveries.after(self._delivered, _BATCH)
            self._has_batch.set()

    def close(self) -> None:
        self._is_stopping.set()
        self._has_batch.set()

    def _run(self) -> None:
        delay = 0.0
        while self._has_batch.wait() and not self._is_stopping.is_set():
            for event in self._batch:
                if failure := self._post(event):
                    if not delay:
                        _log.warning("the webhook failed (%s); trying until it works", failure)
                    delay = min(max(2 * delay, _FIRST_RETRY_SECONDS), _MAX_RETRY_SECONDS)
                    self._is_stopping.wait(delay)
                    break  # and read the store again, as the stream may have been deleted
                if delay:
                    _log.info("the webhook works again")
                self._delivered, delay = event["id"], 0.0
            self._has_batch.clear()

    def _post(self, event: EventDict) -> str | None:
        """Return why it failed, if it did. A redirection is a failure, and is never followed."""
        url, body = self._url, json.dumps(event).encode()
        identity, stamp = str(event["id"]), str(int(time.time()))
        signature = hmac.digest(self._secret, f"{identity}.{stamp}.".encode() + body, "sha256")
        headers = {
            "content-type": "application/json",
            "webhook-id": identity,
            "webhook-timestamp": stamp,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        try:
            with closing(kind(url.netloc, timeout=_TIMEOUT_SECONDS)) as connection:
                connection.request("POST", target, body, headers)
                with connection.getresponse() as response:
                    return None if 200 <= response.status < 300 else f"status {response.status}"
        except (OSError, ValueError, http.client.HTTPException) as error:
            return str(error) or type(error).__name__
