"""Tokens that expire, and the server that issues them."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from msgspec import Struct

from acoca.domain.clock import Clock
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest, Route
from acoca.resolver.auth.base import Credential
from acoca.resolver.http.headers import overridden, retry_after_s
from acoca.resolver.http.urls import encoded_url

MAX_REPLY_BYTES = 2**20
MAX_RENEWAL_MARGIN_S = 60.0
FORM = "application/x-www-form-urlencoded"

_RENEWAL_SHARE = 0.2
_TOKEN = re.compile(r"[!-~][ -~]{0,16383}")
_REFUSALS = (400, 401, 403)


class Token(Struct, frozen=True):
    """A credential, and when it was asked for. With no `lifetime_s`, it is used until it is refused."""

    credential: Credential
    asked_at: float
    lifetime_s: float | None

    def is_due(self, now: float) -> bool:
        """Whether to renew it, early enough that no request arrives with it after it has expired."""
        return self.has_expired(now + min(MAX_RENEWAL_MARGIN_S, _RENEWAL_SHARE * (self.lifetime_s or 0)))

    def has_expired(self, now: float) -> bool:
        return self.lifetime_s is not None and now >= self.asked_at + self.lifetime_s


class TokenIssuer(Protocol):
    async def issue(self, previous: Token | None, timeout_s: float) -> Token:
        """A token to follow `previous`. Raises `ProvidersFailed`, whose text holds no secret."""


class LoginRefused(ProvidersFailed):
    """The token server answered, and does not accept the credentials."""


@dataclass(frozen=True, slots=True)
class TokenServer:
    """The way to a token server. Its requests are neither billed nor limited, and follow no redirect."""

    http: HttpClient
    route: Route
    clock: Clock

    async def post(self, url: str, body: bytes, content_type: str, headers: Mapping[str, str]) -> HttpReply:
        defaults = {"Accept": "application/json", "User-Agent": "acoca", "Content-Type": content_type}
        request = HttpRequest(
            "POST",
            encoded_url(url),
            overridden(defaults, headers),
            body,
            MAX_REPLY_BYTES,
            self.route,
            reads_errors=True,
        )
        return await self.http.send(request, lambda: None)

    def failure(self, reply: HttpReply, code: str | None = None) -> ProvidersFailed:
        """The error for a reply that is no success. The body may repeat the request, so it is not quoted."""
        kind = LoginRefused if reply.status in _REFUSALS or code else ProvidersFailed
        reason = f"it answered with HTTP {reply.status}" + (f" ({code})" if code else "")
        if 300 <= reply.status < 400:
            reason += ", and a login follows no redirect"
        return kind(reason, retry_after_s=retry_after_s(reply.headers, self.clock()))


def document_of(reply: HttpReply) -> Any:
    """The body as JSON, or None."""
    try:
        return json.loads(reply.body)
    except (ValueError, RecursionError):
        return None


def secret_of(value: object) -> str | None:
    """`value`, if it is fit to send as a token in a header."""
    return value.strip() if isinstance(value, str) and _TOKEN.fullmatch(value.strip()) else None


def lifetime_s(document: Any, secret: str, now: float) -> float | None:
    """From the reply's `expires_in`, or else from the claims of a token that is a JWT."""
    for name in ("expires_in", "expiresIn") if isinstance(document, dict) else ():
        if stated_s := _positive(document.get(name)):
            return stated_s
    with suppress(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        _, payload, _ = secret.split(".")
        claims = json.loads(base64.urlsafe_b64decode(payload + "=="))
        return _positive(claims["exp"] - claims.get("iat", now))  # with `iat`, clock skew does not count
    return None


def _positive(value: Any) -> float | None:
    with suppress(ValueError, TypeError, OverflowError):
        if 0 < float(value) < math.inf:
            return float(value)
    return None
