"""The query route as FastAPI knows it. The application takes a short cut to the same endpoint."""

from __future__ import annotations

from fastapi import APIRouter, Response
from starlette.types import Receive, Scope, Send

from acoca.billing.answer import QueryReply
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.problems import documented
from acoca.gateway.query_endpoint import PATH, serve_query
from acoca.gateway.query_request import QueryBody

_QUERY = "pull (park.free) define entity park is from CarPark where park.free > "
QUERY_REQUEST = {
    "parameters": [
        {
            "name": "sla",
            "in": "query",
            "description": "By default, the consumer's first SLA.",
            "schema": {"type": "string", "minLength": 1},
        }
    ],
    "requestBody": {
        "required": True,
        "content": {
            **json_content(QueryBody, {"query": f"{_QUERY}$least", "params": {"least": 10}}),
            "text/plain": {"schema": {"type": "string"}, "example": f"{_QUERY}10"},
        },
    },
}
_REPLY = {
    "results": {"park": [{"id": "north", "free": 42}]},
    "meta": {
        "status": "fresh",
        "cache": "hit",
        "age": 3.0,
        "freshness": 0.95,
        "valid": True,
        "sla": "default",
        "elapsed": 0.0002,
        "warnings": [],
        "at": "2026-03-01T12:00:03.000200Z",
    },
}
_ERRORS = {
    400: "The request or its query is wrong. For a query, `line` and `column` say where.",
    401: "No key, or a wrong one.",
    403: "The SLA is not this consumer's, or a request without a key is not local.",
    413: "The query or the body is too large.",
    429: "The consumer's rate_limit or budget is reached. See `Retry-After`.",
    502: "No provider of a needed type answered, and there was no cached value to fall back on.",
    503: "Overloaded, a service is unavailable, or the journal cannot be written. See `Retry-After`.",
    504: "As 502, after a time-out.",
}


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["queries"])

    class Handover(Response):
        async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
            await serve_query(gateway, scope, receive, send)

    @routes.post(
        PATH,
        summary="Ask a CDQL query",
        response_class=Response,
        responses={
            200: {"description": "The answer.", "content": json_content(QueryReply, _REPLY)},
            **documented(_ERRORS),
        },
        openapi_extra={**KEYED, **QUERY_REQUEST},
    )
    async def query() -> Response:
        """A valid answer earns the SLA's price. Any other answer, or a 5xx, pays its penalty."""
        return Handover()

    return routes
