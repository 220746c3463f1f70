"""Redaction of the credentials that a provider echoes in its values. No I/O."""

from __future__ import annotations

import base64
import json
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote, quote_plus, unquote, unquote_plus, urlsplit

from acoca.config import Provider
from acoca.config.access import Auth
from acoca.domain.credentials import credential_segments, is_credential_name

MASK = "[redacted]"
SHORTEST_SECRET_CHARS = 6
MAX_TOKENS = 8


class Redactor:
    """Masks one provider's credentials in values.

    Credentials are told by their names, since any other part of a request may rightly be in a reply.
    """

    def __init__(self, provider: Provider) -> None:
        self._configured = [secret for secret in _secrets_of(provider) if "{" not in secret]
        self._configured += _in_auth(provider.auth) if provider.auth else ()
        self._tokens: deque[str] = deque(maxlen=MAX_TOKENS)
        self._expects_tokens = provider.auth is not None
        self._compile()

    def add_token(self, token: str) -> None:
        """Masks this too, for as long as it is among the latest `MAX_TOKENS`."""
        if token not in self._tokens:
            self._tokens.append(token)
            self._compile()

    def _compile(self) -> None:
        spellings = {
            spelling
            for secret in (*self._configured, *self._tokens)
            if len(secret) >= SHORTEST_SECRET_CHARS
            for spelling in (secret, quote(secret, safe=""), quote(secret), quote_plus(secret))
        }
        self._secrets = sorted(spellings, key=lambda secret: (-len(secret), secret))
        self._encoded = [json.dumps(secret, ensure_ascii=False)[1:-1].encode() for secret in self._secrets]
        self._encoded += [
            each.replace(b"/", b"\\/") for each in self._encoded if b"/" in each
        ]  # as PHP writes

    def __bool__(self) -> bool:
        return bool(self._secrets) or self._expects_tokens

    def finds_any(self, encoded: bytes) -> bool:
        return any(secret in encoded for secret in self._encoded)

    def mask_bytes(self, body: bytes) -> bytes:
        """Keeps each length, which a binary format may have stated."""
        for secret in self._encoded:
            body = body.replace(secret, b"*" * len(secret))
        return body

    def unsettled_bytes(self, body: bytes) -> int:
        """How much of its end could be the start of a secret, and so must wait for what follows."""
        sizes = (
            size
            for secret in self._encoded
            for size in range(1, min(len(secret), len(body) + 1))
            if body[-size] == secret[0] and body.endswith(secret[:size])
        )
        return max(sizes, default=0)

    def mask(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.mask(key): self.mask(member) for key, member in value.items()}
        if isinstance(value, list):
            return [self.mask(member) for member in value]
        if isinstance(value, str):
            for secret in self._secrets:
                value = value.replace(secret, MASK)
        return MASK if isinstance(value, int) and str(value) in self._secrets else value


def _secrets_of(provider: Provider) -> Iterator[str]:
    url = urlsplit(provider.url.strip())
    if url.username is not None:
        user, password = unquote(url.username), unquote(url.password or "")
        yield from (password or user, base64.b64encode(f"{user}:{password}".encode()).decode())
    # With its slash, so that an entity that is merely named like a token keeps its id.
    segments = url.path.split("/")
    yield from (f"/{segments[index]}" for index in credential_segments(segments))
    yield from _in_form(url.query)
    for name, value in provider.headers.items():
        if is_credential_name(name):
            yield from (value, value.rpartition(" ")[2])
            if name.lower() == "cookie":
                yield from (pair.partition("=")[2].strip() for pair in value.split(";"))
    yield from secrets_in_body(provider.body)


def _in_auth(auth: Auth) -> Iterator[str]:
    if auth.basic:
        yield auth.basic.password or auth.basic.user
    if auth.login:
        yield from secrets_in_body(auth.login.body)
    if client := auth.oauth2:
        yield from filter(None, (client.client_secret, client.password, client.refresh_token))


def secrets_in_body(body: Any) -> Iterator[str]:
    if isinstance(body, str):
        yield from _in_form(body)
        with suppress(ValueError, RecursionError):
            body = json.loads(body)
    yield from _in_json(body, is_credential=False)


def _in_form(form: str) -> Iterator[str]:
    for name, _, value in (pair.partition("=") for pair in form.split("&")):
        if is_credential_name(name):
            yield from (value, unquote(value), unquote_plus(value))


def _in_json(value: Any, is_credential: bool) -> Iterator[str]:
    if isinstance(value, dict):
        for name, member in value.items():
            yield from _in_json(member, is_credential or is_credential_name(str(name)))
    elif isinstance(value, list):
        for member in value:
            yield from _in_json(member, is_credential)
    elif is_credential:
        yield str(value)
