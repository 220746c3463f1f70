"""OAuth2's client-credentials, password and refresh-token grants (RFC 6749)."""

from __future__ import annotations

from typing import Any
from urllib.parse import parse_qsl, quote_plus, urlencode

from acoca.config.access import OAuth2
from acoca.interfaces.http import HttpReply
from acoca.resolver.auth.base import Credential
from acoca.resolver.auth.basic import basic_credential
from acoca.resolver.auth.token import (
    FORM,
    LoginRefused,
    Token,
    TokenServer,
    document_of,
    lifetime_s,
    secret_of,
)

_GRANT_ERRORS = ("invalid_grant", "invalid_scope", "invalid_target", "unsupported_grant_type")
_ERRORS = (*_GRANT_ERRORS, "invalid_client", "invalid_request", "unauthorized_client", "access_denied")


class OAuth2Issuer:
    """The `TokenIssuer` of `auth.oauth2`. `refresh_token` is the latest, where the server rotates them.

    Servers take the client's secret either by Basic or in the body. Unless `client_auth` says which, it
    tries them in that order, and keeps to the one that worked.
    """

    def __init__(self, client: OAuth2, server: TokenServer) -> None:
        self.refresh_token = client.refresh_token
        self._client = client
        self._server = server
        methods = ("basic", "body") if client.client_secret else ("body",)
        self._methods: tuple[str, ...] = (client.client_auth,) if client.client_auth else methods

    async def issue(self, previous: Token | None, timeout_s: float) -> Token:
        asked_at = self._server.clock()
        for method in self._methods:
            reply = await self._post(method)
            fields = _fields_of(reply)
            if 200 <= reply.status < 300 and (secret := secret_of(fields.get("access_token"))):
                self._methods = (method,)
                if self.refresh_token:
                    self.refresh_token = secret_of(fields.get("refresh_token")) or self.refresh_token
                credential = Credential("Authorization", "Bearer", secret)
                return Token(credential, asked_at, lifetime_s(fields, secret, asked_at))
            code = fields["error"] if fields.get("error") in _ERRORS else None
            failure = self._server.failure(reply, code)
            if 200 <= reply.status < 300 and not code:
                failure = LoginRefused("its reply has no usable access_token")
            if code in _GRANT_ERRORS or not isinstance(failure, LoginRefused):
                break
        raise failure

    async def _post(self, method: str) -> HttpReply:
        client = self._client
        form = {**self._grant(), "scope": client.scope, **client.extra}
        headers = client.headers
        if method == "basic":
            user, password = quote_plus(client.client_id), quote_plus(client.client_secret or "")
            headers = basic_credential(user, password).headers | headers
        else:
            form |= {"client_id": client.client_id, "client_secret": client.client_secret}
        body = urlencode({name: value for name, value in form.items() if value is not None})
        return await self._server.post(client.token_url, body.encode(), FORM, headers)

    def _grant(self) -> dict[str, str | None]:
        client = self._client
        if self.refresh_token:
            return {"grant_type": "refresh_token", "refresh_token": self.refresh_token}
        if client.username:
            return {"grant_type": "password", "username": client.username, "password": client.password}
        return {"grant_type": "client_credentials"}


def _fields_of(reply: HttpReply) -> dict[str, Any]:
    """JSON, or a form, as servers older than the RFC send."""
    document = document_of(reply)
    return document if isinstance(document, dict) else dict(parse_qsl(reply.body.decode(errors="replace")))
