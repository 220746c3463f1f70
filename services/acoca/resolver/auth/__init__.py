"""Authentication to providers: the table of the kinds of `auth`, and the authenticators in use."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from acoca.config import Provider
from acoca.config.access import Basic, Login, OAuth2
from acoca.domain.clock import Clock
from acoca.interfaces.http import HttpClient, Route
from acoca.interfaces.records import Documents
from acoca.resolver.auth.base import Authenticator
from acoca.resolver.auth.basic import BasicAuthenticator
from acoca.resolver.auth.login import LoginIssuer
from acoca.resolver.auth.oauth2 import OAuth2Issuer
from acoca.resolver.auth.renewing import RenewingAuthenticator
from acoca.resolver.auth.token import TokenServer


def _basic(basic: Basic, server: TokenServer, documents: Documents | None) -> Authenticator:
    return BasicAuthenticator(basic.user, basic.password)


def _login(login: Login, server: TokenServer, documents: Documents | None) -> Authenticator:
    return RenewingAuthenticator(LoginIssuer(login, server), server.clock)


def _oauth2(client: OAuth2, server: TokenServer, documents: Documents | None) -> Authenticator:
    if client.refresh_token and documents is not None:
        from acoca.resolver.auth.rotation import RotatingIssuer  # few need cryptography loaded

        return RenewingAuthenticator(RotatingIssuer(client, server, documents), server.clock)
    return RenewingAuthenticator(OAuth2Issuer(client, server), server.clock)


AUTHENTICATORS: dict[str, Callable[[Any, TokenServer, Documents | None], Authenticator]] = {
    "basic": _basic,
    "login": _login,
    "oauth2": _oauth2,
}
"""By the key under `auth` that selects each."""


class Authenticators:
    """The authenticators in use. Without `documents`, a rotated refresh token is kept only in memory.

    Providers with the same `auth`, `tls` and `proxy` share one, as many servers revoke a token when they
    issue the next.
    """

    def __init__(self, http: HttpClient, clock: Clock, documents: Documents | None = None) -> None:
        self._http = http
        self._clock = clock
        self._documents = documents
        self._in_use: dict[tuple[str, Route], Authenticator] = {}

    def of(self, provider: Provider) -> Authenticator | None:
        if provider.auth is None:
            return None
        _, route = key = _key(provider)
        if key not in self._in_use:
            kind, settings = next(pair for pair in provider.auth if pair[1] is not None)
            server = TokenServer(self._http, route, self._clock)
            self._in_use[key] = AUTHENTICATORS[kind](settings, server, self._documents)
        return self._in_use[key]

    def retain(self, providers: Iterable[Provider]) -> None:
        """Forgets the tokens that none of `providers` uses."""
        keys = set(map(_key, providers))
        self._in_use = {key: each for key, each in self._in_use.items() if key in keys}

    def has_rotated(self, provider: Provider) -> bool:
        """Whether the server has replaced the provider's refresh token with one that is only in memory."""
        client = provider.auth.oauth2 if provider.auth else None
        authenticator = self.of(provider)
        issuer = authenticator.issuer if isinstance(authenticator, RenewingAuthenticator) else None
        return bool(
            client and isinstance(issuer, OAuth2Issuer) and issuer.refresh_token != client.refresh_token
        )


def _key(provider: Provider) -> tuple[str, Route]:
    return provider.auth.model_dump_json() if provider.auth else "", Route(provider.tls, provider.proxy)
