"""`/v1/ws`: gives each WebSocket a connection of its own to the hub, and passes messages on.

Nothing is acknowledged here, so a message that is lost on the way is resent as on any connection.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import zmq
import zmq.asyncio
from starlette.status import WS_1008_POLICY_VIOLATION, WS_1013_TRY_AGAIN_LATER
from starlette.websockets import WebSocket, WebSocketDisconnect

from streamecg.protocol import messages, parsing
from streamecg.protocol.messages import Open, RequestError
from streamecg.protocol.rights import Right, refusals
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.web.guard import RIGHT
from streamecg.service.web.json_messages import from_json, to_json

_MAX_CONNECTIONS = 10_000
#: A client that sends faster than the hub reads has only this many messages waiting here.
_QUEUE_LENGTH = 16
_HUB_TIMEOUT_MS = 10_000
_REVOCATION_SECONDS = 0.5


class _Relay:
    """Joins one WebSocket to the hub. Replies use the encoding of the client's latest message."""

    def __init__(self, client: WebSocket, hub: zmq.asyncio.Socket) -> None:
        self._client, self._hub, self._speaks_json = client, hub, False
        self._right: Callable[[], Right] = client.scope[RIGHT]
        self._leads: dict[str, int] = {}

    async def pass_requests(self) -> None:
        while (frame := await self._client.receive())["type"] == "websocket.receive":
            self._speaks_json = (text := frame.get("text")) is not None
            content = frame["bytes"] if text is None else text.encode()
            found: list[bytes | RequestError] = [content]
            if len(content) > messages.MAX_MESSAGE_BYTES:
                found = [parsing.too_large()]
            elif text is not None:
                found = from_json(text, self._leads)
            try:
                for message in found:
                    await self._pass_on(message)
            except zmq.Again:
                await self._client.close(WS_1013_TRY_AGAIN_LATER, "the hub does not answer")
                return

    async def pass_replies(self) -> None:
        while True:
            await self._reply(await self._hub.recv())

    async def close_when_revoked(self) -> None:
        while self._right() is not Right.NONE:
            await asyncio.sleep(_REVOCATION_SECONDS)
        await self._client.close(WS_1008_POLICY_VIOLATION, "this token has been revoked")

    async def _pass_on(self, message: bytes | RequestError) -> None:
        if isinstance(message, RequestError):
            self._leads.pop(message.stream or "", None)
            await self._reply(messages.encode_error(message))
            return
        with suppress(RequestError):  # the hub refuses the message too, and says why
            request = parsing.decode_request(message)
            if refused := refusals(request, self._right()):
                for refusal in refused:
                    await self._reply(messages.encode_error(refusal))
                return
            if isinstance(request, Open):
                self._leads[request.stream] = request.leads
        await self._hub.send(message)

    async def _reply(self, message: bytes) -> None:
        reply = messages.decode_reply(message)
        if reply["type"] == "closed" or reply.get("code") in ("too_many", "in_use", "closed"):
            self._leads.pop(reply.get("stream") or "", None)
        if self._speaks_json:
            await self._client.send_text(to_json(reply))
        else:
            await self._client.send_bytes(message)


class WebSocketGateway:
    def __init__(self, address: str, security: Security) -> None:
        self._address, self._security = address, security
        self._sockets = Sockets(most=_MAX_CONNECTIONS)

    async def serve(self, client: WebSocket) -> None:
        await client.accept()
        try:
            own = self._sockets.connect(
                zmq.DEALER,
                self._address,
                self._security,
                immediate=1,
                sndhwm=_QUEUE_LENGTH,
                rcvhwm=_QUEUE_LENGTH,
                sndtimeo=_HUB_TIMEOUT_MS,
            )
        except zmq.ZMQError:
            await client.close(WS_1013_TRY_AGAIN_LATER, "too many connections")
            return
        relay = _Relay(client, hub := zmq.asyncio.Socket(own))
        parts = relay.pass_requests(), relay.pass_replies(), relay.close_when_revoked()
        tasks = list(map(asyncio.create_task, parts))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                with suppress(WebSocketDisconnect, RuntimeError):  # the client has gone
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            hub.close()
            self._sockets.release(own)
