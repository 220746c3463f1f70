"""The console's routes for adding a provider: probing a URL, and saving the draft. They serve it alone."""

from __future__ import annotations

import asyncio
from typing import TypeVar

import msgspec
from fastapi import APIRouter, Request, Response

from acoca.domain.errors import AcocaError, BadRequest, TooManyRequests
from acoca.gateway.body import decode_text, discard_body, read_body
from acoca.gateway.dependencies import Gateway
from acoca.gateway.schemas.drafts import EditedDraft, FeedRequest
from acoca.interfaces.registry import MAX_BODY_BYTES

_Body = TypeVar("_Body")


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    probing = asyncio.Lock()

    async def read(request: Request, doing: str, kind: type[_Body]) -> _Body:
        headers = dict(request.scope["headers"])
        try:
            gateway.caller(request.scope).require_admin(doing, write=True)
        except AcocaError:
            await discard_body(request.receive, headers)
            raise
        text = decode_text(await read_body(request.receive, headers, MAX_BODY_BYTES), headers)
        try:
            return msgspec.json.decode(text, type=kind)
        except msgspec.DecodeError as error:
            raise BadRequest(f"The body cannot be read: {error}.") from None

    @routes.post("/console/probe")
    async def console_probe(request: Request) -> Response:
        """One at a time, in a thread: drafting from a long reply would hold up queries."""
        asked = await read(request, "Probing a URL", FeedRequest)
        if probing.locked():
            raise TooManyRequests("Another probe is under way. Try again when it has ended.", retry_after_s=1)
        async with probing:
            return _json(await asyncio.to_thread(_probe, asked))

    def _probe(asked: FeedRequest) -> object:
        from acoca.gateway.drafts import probe_feed  # Most gateways never probe, and need not load it.

        return asyncio.run(probe_feed(asked, gateway.config.current.limits))

    @routes.post("/console/providers")
    async def console_save(request: Request) -> Response:
        edited = await read(request, "Adding a provider", EditedDraft)
        from acoca.gateway.drafts import save_draft

        return _json(await save_draft(edited, gateway.registry))

    return routes


def _json(document: object) -> Response:
    return Response(msgspec.json.encode(document), 200, {"Cache-Control": "no-store"}, "application/json")
