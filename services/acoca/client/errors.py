"""The client's exceptions. None of the services' own errors is used here, so those stay free to change."""

from __future__ import annotations


class ClientError(Exception):
    """`status` is None if there was no reply. `line` and `column` count from 1. `retry_after` is seconds."""

    def __init__(
        self,
        detail: str,
        *,
        status: int | None = None,
        line: int | None = None,
        column: int | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        self.line = line
        self.column = column
        self.retry_after = retry_after


class BadRequest(ClientError):
    """400 or 413."""


class Unauthorized(ClientError):
    """401: no key, or a wrong one."""


class Forbidden(ClientError):
    """403."""


class NotFound(ClientError):
    """404."""


class TooManyRequests(ClientError):
    """429."""


class ProvidersFailed(ClientError):
    """502 or 504: no provider of a needed type answered, and there was no cached value to fall back on."""


class Unavailable(ClientError):
    """503."""


class ConnectionFailed(ClientError):
    """No whole reply came. A query may still have been answered and billed."""


class BadSignature(ClientError):
    """A webhook was not signed with this secret just now."""


BY_STATUS: dict[int, type[ClientError]] = {
    400: BadRequest,
    401: Unauthorized,
    403: Forbidden,
    404: NotFound,
    413: BadRequest,
    429: TooManyRequests,
    502: ProvidersFailed,
    503: Unavailable,
    504: ProvidersFailed,
}
