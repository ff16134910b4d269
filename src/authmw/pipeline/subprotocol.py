"""Takes a bearer token from a WebSocket's subprotocols.

A browser cannot set a header on a WebSocket. It offers two subprotocols instead: "bearer", and
then the token.
"""

from collections.abc import Awaitable
from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from authmw.pipeline.request import AppRequest, Request

SUBPROTOCOL = "bearer"
HEADER = "sec-websocket-protocol"


def offered_token(request: Request) -> str | None:
    if not (request.is_handshake and (header := request.header(HEADER))):
        return None
    offered = [each.strip() for each in header.split(",")]
    return offered[offered.index(SUBPROTOCOL) + 1] if SUBPROTOCOL in offered[:-1] else None


def hide_token(request: AppRequest) -> None:
    """Removes the token from the subprotocols, since the app might send it back or log it.

    "bearer" is moved to the end, so that no other subprotocol follows it and passes for a token.
    """
    if token := offered_token(request):
        offered = (each.strip() for each in (request.header(HEADER) or "").split(","))
        others = (each for each in offered if each not in (SUBPROTOCOL, token))
        request.set_header(HEADER, ", ".join([*others, SUBPROTOCOL]))


def choosing_subprotocol(app: ASGIApp) -> ASGIApp:
    """Wraps the app, to choose "bearer" if it accepts a WebSocket and chooses no subprotocol.

    A browser fails the handshake unless the server chooses one of those that it offered.
    """

    def call(scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        is_offered = SUBPROTOCOL in scope.get("subprotocols", ())
        return app(scope, receive, partial(_send_choice, send) if is_offered else send)

    return call


async def _send_choice(send: Send, message: Message) -> None:
    if message["type"] == "websocket.accept" and not message.get("subprotocol"):
        message = {**message, "subprotocol": SUBPROTOCOL}
    await send(message)
