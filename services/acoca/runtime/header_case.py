"""Sends `Fiware-Total-Count` in exactly that case. Orion finds a provider's count in no other."""

from __future__ import annotations

from collections.abc import Awaitable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from acoca.gateway.ngsi_v2.headers import TOTAL_COUNT


class _CasedName(bytes):
    """A header's name that uvicorn, which writes `name.lower()`, leaves as it is."""

    def lower(self) -> bytes:
        return self


_CASED = {TOTAL_COUNT.lower().encode(): _CasedName(TOTAL_COUNT.encode())}


async def keeping_case(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    def sending(message: Message) -> Awaitable[None]:
        if headers := message.get("headers"):
            message = {**message, "headers": [(_CASED.get(name, name), value) for name, value in headers]}
        return send(message)

    await app(scope, receive, sending)
