"""Keeps other sites, and strangers on the network, from reading signals or posting labels."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamecg.protocol.addresses import is_loopback

_COOKIE = "streamecg-token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _host_name(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._intercept(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _intercept(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        # Another site's name can be made to point here, but a browser gives it no cookie of ours.
        if not self._token and not is_loopback(_host_name(host)):
            return PlainTextResponse("This monitor answers only as localhost.", 403)
        if origin is not None and origin.partition("://")[2] != host:
            return PlainTextResponse("Other sites may not use this monitor.", 403)
        if request.method != "GET" and request.headers.get("content-type") != "application/json":
            return PlainTextResponse("Send JSON.", 415)  # which no form on another site can
        if not self._token:
            return None
        if self._is_token(request.query_params.get("token")):
            response = RedirectResponse("/", 303)
            response.set_cookie(_COOKIE, self._token, httponly=True, samesite="lax")
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(request.cookies.get(_COOKIE)) or self._is_token(bearer):
            return None
        return PlainTextResponse("Open this address with ?token=TOKEN at its end.", 401)

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(), (self._token or "").encode())
