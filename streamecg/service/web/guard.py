"""Keeps other sites, and strangers on the network, from reading signals or posting labels."""

import re
from functools import partial

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamecg.protocol.addresses import is_loopback
from streamecg.protocol.rights import Right
from streamecg.service.web.access import Access

#: Under this key, a request's scope has a function that gives the request's present `Right`.
RIGHT = "streamecg.right"
_BEARER = re.compile(r"^bearer +", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _host_name(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _cookie_name(host: str) -> str:
    """Cookies ignore ports, so each monitor on a machine needs a cookie name of its own."""
    port = host.rpartition(":")[2]
    return f"streamecg-token-{port}" if port.isascii() and port.isdigit() else "streamecg-token"


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update({name: headers.get(name, own) for name, own in _HEADERS.items()})
            await send(message)

        request = HTTPConnection(scope)
        answer = self._check_site(request) or self._check_token(request) or self._app
        await answer(scope, receive, send_with_headers)

    def _check_site(self, request: HTTPConnection) -> Response | None:
        # Another site can point its own name at this address (DNS rebinding). With a token that is
        # harmless, since a browser does not send our cookie to that name.
        if not self._access.token and not is_loopback(_host_name(request.headers.get("host", ""))):
            return PlainTextResponse("This monitor answers only as localhost.", 403)
        is_allowed = (
            _is_for_programs(request) and request.headers.get("origin") in self._access.origins
        )
        if request.scope["type"] == "websocket" and request.scope["path"] != "/v1/ws":
            return PlainTextResponse("The WebSocket is at /v1/ws.", 404)
        if not (_is_own_site(request) or is_allowed):
            return PlainTextResponse("Other sites may not use this monitor.", 403)
        is_json = request.headers.get("content-type") == "application/json"
        if request.scope.get("method", "GET") not in ("GET", "HEAD") and not is_json:
            return PlainTextResponse("Send JSON.", 415)  # no form on another site can send JSON
        return None

    def _check_token(self, request: HTTPConnection) -> Response | None:
        cookie = _cookie_name(request.headers.get("host", ""))
        in_query = request.query_params.get("token")
        given = [in_query, _BEARER.sub("", request.headers.get("authorization", ""))]
        given += [request.cookies.get(cookie)] if _is_own_site(request) else []
        token = next((t for t in given if t and self._access.right_of(t) is not Right.NONE), None)
        request.scope[RIGHT] = partial(self._access.right_of, token)
        right, is_websocket = request.scope[RIGHT](), request.scope["type"] == "websocket"
        if right is Right.NONE:
            return _unauthorized(has_tried=any(given))
        if right is Right.SEND and not is_websocket:
            return PlainTextResponse("This token may only send samples, to /v1/ws.", 403)
        if self._access.token and token and token == in_query and not _is_for_programs(request):
            response = RedirectResponse("/", 303)
            response.set_cookie(cookie, token, httponly=True, samesite="lax")
            return response
        return None


def _unauthorized(has_tried: bool) -> Response:
    advice = "Open this address with ?token=TOKEN at its end."
    if not has_tried:
        return PlainTextResponse(advice, 401, {"WWW-Authenticate": "Bearer"})
    challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
    return PlainTextResponse(f"The token is wrong or has been revoked. {advice}", 401, challenge)


def _is_for_programs(request: HTTPConnection) -> bool:
    return bool(request.scope["path"].startswith("/v1/"))


def _is_own_site(request: HTTPConnection) -> bool:
    origin = request.headers.get("origin")
    return origin is None or origin.partition("://")[2] == request.headers.get("host")
