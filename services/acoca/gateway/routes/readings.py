"""A pushed provider's routes as FastAPI knows them. The application takes a short cut to their endpoint."""

from __future__ import annotations

from typing import Any

from fastapi import APIRouter

from acoca.domain.errors import NotFound
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.problems import documented
from acoca.gateway.readings_endpoint import PREFIX, SUFFIX
from acoca.interfaces.ingest import IngestReceipt

_ID = {
    "name": "id",
    "in": "query",
    "description": "The entity's id. It takes the place of any in the message.",
    "schema": {"type": "string", "minLength": 1},
}
_MESSAGE = {
    "required": True,
    "description": "In the provider's `format`, and mapped like a reply.",
    "content": {"application/json": {"schema": {}, "example": {"id": "north", "free": 42}}},
}
_ERRORS = {
    400: "The message cannot be read, or has no usable reading.",
    401: "The key is neither the provider's `ingest.key` nor the admin key.",
    404: "No such provider has `ingest`.",
    409: "The provider is at `ingest.max_entities` or `ingest.max_size`, and no reading was taken.",
    413: "The message is larger than `ingest.message_size`.",
    429: "`ingest.rate_limit` is reached, or too many messages are waiting. See `Retry-After`.",
    503: "The records or the resolver are unavailable. Send the message again.",
}


def _responses() -> dict[int | str, dict[str, Any]]:
    example = {"accepted": 1, "ignored": 0, "rejected": 0, "warnings": []}
    stored = {"description": "What was accepted is stored.", "content": json_content(IngestReceipt, example)}
    return {200: stored, **documented(_ERRORS)}


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["readings"])
    path = f"{PREFIX}{{name}}{SUFFIX}"

    @routes.post(
        path,
        summary="Send readings to a pushed provider",
        responses=_responses(),
        openapi_extra={**KEYED, "parameters": [_ID], "requestBody": _MESSAGE},
    )
    async def send_readings(name: str) -> None:
        raise NotFound("The path names no provider.")

    @routes.delete(
        path,
        summary="Remove an entity of a pushed provider",
        responses=_responses(),
        openapi_extra={**KEYED, "parameters": [_ID]},
    )
    async def remove_entity(name: str) -> None:
        raise NotFound("The path names no provider.")

    return routes
