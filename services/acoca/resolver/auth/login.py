"""Login by a POST whose reply holds a token."""

from __future__ import annotations

import msgspec

from acoca.config.access import Login
from acoca.resolver.auth.base import Credential
from acoca.resolver.auth.token import (
    FORM,
    LoginRefused,
    Token,
    TokenServer,
    document_of,
    lifetime_s,
    secret_of,
)
from acoca.resolver.paths import compile_path


class LoginIssuer:
    """The `TokenIssuer` of `auth.login`."""

    def __init__(self, login: Login, server: TokenServer) -> None:
        self._login = login
        self._server = server
        self._path = compile_path(login.token)
        body = "" if login.body is None else login.body
        self._body = body.encode() if isinstance(body, str) else msgspec.json.encode(body)
        self._content_type = "application/json" if self._body.lstrip().startswith((b"{", b"[")) else FORM

    async def issue(self, previous: Token | None, timeout_s: float) -> Token:
        login, asked_at = self._login, self._server.clock()
        reply = await self._server.post(login.url, self._body, self._content_type, login.headers)
        if not 200 <= reply.status < 300:
            raise self._server.failure(reply)
        document = document_of(reply) or reply.body.decode(errors="replace")
        secret = secret_of(self._path.find_or_none(document))
        if secret is None:
            raise LoginRefused("`auth.login.token` finds no token in the reply")
        scheme = login.scheme
        if scheme is None:  # some replies give the scheme with the token
            scheme = "Bearer" if login.header.lower() == "authorization" else ""
            secret = secret.removeprefix("Bearer ")
        credential = Credential(login.header, scheme, secret)
        return Token(credential, asked_at, login.lifetime_s or lifetime_s(document, secret, asked_at))
