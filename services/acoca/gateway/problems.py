"""Every error as `application/problem+json` (RFC 9457)."""

from __future__ import annotations

import logging
import math
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from acoca.domain.errors import AcocaError, BadRequest, NotFound
from acoca.domain.request_id import REQUEST_ID
from acoca.domain.suggest import suggest

MEDIA_TYPE = "application/problem+json"

_UNFORESEEN = "An internal error occurred. The server's log has the cause."
_HOW_TO_ASK = " Send a query as the body of POST /v1/query."

_log = logging.getLogger(__name__)


class Problem(BaseModel):
    title: str = Field(description="The name of the HTTP status.")
    status: int
    detail: str = Field(description="The cause and, where there is one, the remedy.")
    line: int | None = Field(None, description="Where a query is wrong, counted from 1.")
    column: int | None = None
    request_id: str | None = Field(None, description="As in the X-Request-ID header, and in the logs.")


def problem_response(error: Exception) -> Response:
    """The text of an unforeseen error goes to the log, never to the caller."""
    if not isinstance(error, AcocaError):
        _log.error("A request failed unexpectedly", exc_info=error)
        return _respond(500, _UNFORESEEN, {})
    if error.status >= 500:
        _log.warning("A request was answered with %s: %s", str(error.status), error.detail)
    headers = {}
    if error.status == 401:
        headers["WWW-Authenticate"] = 'Bearer realm="acoca"'
    if error.status in (429, 503) or error.retry_after_s is not None:
        headers["Retry-After"] = str(max(1, math.ceil(error.retry_after_s or 0)))
    return _respond(error.status, error.detail, headers, error.line, error.column)


def closing_problem(status: int, detail: str) -> bytes:
    """All that follows the status line, for a request that never reaches the application."""
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, line=None, request_id=None)
    wire = body.model_dump_json(exclude_none=True).encode()
    head = f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(wire)}\r\nconnection: close\r\n\r\n"
    return head.encode() + wire


def documented(descriptions: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    """A route's errors, for the OpenAPI document."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": text, "content": content} for status, text in descriptions.items()}


def handle_errors(api: FastAPI, paths: Callable[[], Awaitable[list[str]]]) -> None:
    """`paths` gives the routes to suggest."""

    @api.exception_handler(AcocaError)
    async def refused(request: Request, error: AcocaError) -> Response:
        return problem_response(error)

    @api.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return problem_response(BadRequest(f"{'.'.join(map(str, first['loc']))}: {first['msg']}."))

    @api.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        path, headers = request.scope["path"][:100], dict(error.headers or {})
        if error.status_code == 404:
            return problem_response(NotFound(f"There is no route {path}. {suggest(path, await paths())}"))
        if error.status_code == 405:
            detail = f"{path} takes {headers.get('Allow')}, not {request.method}."
            return _respond(405, detail + (_HOW_TO_ASK if path in ("/", "/v1/query") else ""), headers)
        return _respond(error.status_code, str(error.detail), headers)

    @api.exception_handler(Exception)
    async def unforeseen(request: Request, error: Exception) -> Response:
        # Starlette raises the error again after this, and the server logs it and drops the connection.
        return _respond(500, _UNFORESEEN, {"Connection": "close"})


def _respond(
    status: int, detail: str, headers: dict[str, str], line: int | None = None, column: int | None = None
) -> Response:
    encodable = detail.encode(errors="backslashreplace").decode()
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=encodable,
        line=line,
        column=column,
        request_id=REQUEST_ID.get() or None,
    )
    return Response(problem.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)
