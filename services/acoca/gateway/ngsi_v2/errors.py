"""Errors in NGSIv2's form: `{"error", "description"}`."""

from __future__ import annotations

import msgspec
from starlette.responses import Response

from acoca.domain.errors import AcocaError, BadRequest
from acoca.gateway.problems import problem_response

_NAMES = {409: "TooManyResults", 413: "RequestEntityTooLarge", 422: "NotSupportedQuery"}


class ParseError(BadRequest):
    """A body that is not JSON."""


class MethodNotAllowed(AcocaError):
    status = 405


class NotAcceptable(AcocaError):
    status = 406


class UnsupportedMediaType(AcocaError):
    status = 415


class NotSupportedQuery(AcocaError):
    status = 422


def is_ngsi(path: str) -> bool:
    return path.rstrip("/") in ("/version", "/v2") or path.startswith("/v2/")


def error_response(error: Exception) -> Response:
    """The platform's own problem, reworded: what is logged, hidden and put in headers stays the same."""
    response = problem_response(error)
    problem, status = msgspec.json.decode(response.body), response.status_code
    name = "ParseError" if isinstance(error, ParseError) else _NAMES.get(status, problem["title"])
    body = msgspec.json.encode({"error": name.replace(" ", ""), "description": problem["detail"]})
    headers = {key: value for key, value in response.headers.items() if not key.startswith("content-")}
    return Response(body, status, headers, "application/json")
