"""The one exception tree. Each error's text is fit to show to whoever caused it."""

from __future__ import annotations

from typing import ClassVar


class AcocaError(Exception):
    """`status` is the HTTP status that the error becomes at the gateway."""

    status: ClassVar[int] = 500

    def __init__(
        self,
        detail: str,
        *,
        line: int | None = None,
        column: int | None = None,
        retry_after_s: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.line = line
        self.column = column
        self.retry_after_s = retry_after_s


class BadRequest(AcocaError):
    status = 400


class QueryError(BadRequest):
    """A query that cannot be run as written. `line` and `column` count from 1."""


class ConfigError(BadRequest):
    """A configuration, flag or input file that cannot be used. The command line exits with 2."""


class Unauthorized(AcocaError):
    status = 401


class Forbidden(AcocaError):
    status = 403


class NotFound(AcocaError):
    status = 404


class Conflict(AcocaError):
    status = 409


class TooLarge(AcocaError):
    status = 413


class TooManyRequests(AcocaError):
    status = 429


class ProvidersFailed(AcocaError):
    """No provider of a needed type answered, and there was no cached value to fall back on."""

    status = 502


class ProvidersTimedOut(ProvidersFailed):
    status = 504


class ProviderNotReached(ProvidersFailed):
    """The request was not sent, so it has changed nothing."""


class Unavailable(AcocaError):
    """A part of the platform is overloaded, unreachable or cannot write."""

    status = 503


class ProviderLimited(Unavailable):
    """A provider's limit forbade the request, so it has changed nothing."""
