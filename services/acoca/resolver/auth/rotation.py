"""Refresh token rotation: the latest token is kept in the records, encrypted, for restarts and replicas.

A server that rotates takes each refresh token once, and may revoke the grant if one comes twice. So
resolvers take turns under a lease, and share the access token. The key is derived from the configured
refresh token, which is random and is not in the document.
"""

from __future__ import annotations

import asyncio
import logging

import msgspec
from msgspec import Struct, structs

from acoca.config.access import OAuth2
from acoca.config.revision import revision_of
from acoca.domain.errors import ProvidersFailed, Unavailable
from acoca.encryption import Cipher
from acoca.interfaces.records import Documents
from acoca.resolver.auth.oauth2 import OAuth2Issuer
from acoca.resolver.auth.token import Token, TokenServer

KIND = "tokens"

_POLL_S = 0.05

log = logging.getLogger(__name__)


class _Grant(Struct, frozen=True):
    """The stored state of one grant. `token` was issued to the `OAuth2` whose revision is `issued_to`."""

    refresh_token: str | None
    rotations: int = 0
    token: Token | None = None
    issued_to: str = ""
    leased_until: float = 0.0

    def __repr__(self) -> str:
        return "_Grant()"


class RotatingIssuer:
    """The `TokenIssuer` of the refresh-token grant, where there are records to keep the latest one in."""

    def __init__(self, client: OAuth2, server: TokenServer, documents: Documents) -> None:
        assert client.refresh_token
        self._issuer = OAuth2Issuer(client, server)
        self._clock = server.clock
        self._documents = documents
        self._revision = revision_of(client)
        self._cipher = Cipher(client.refresh_token.encode())
        self._name = self._cipher.key_id
        self._known = _Grant(client.refresh_token)

    async def issue(self, previous: Token | None, timeout_s: float) -> Token:
        try:
            while True:
                version, grant = await self._read()
                token, now = grant.token, self._clock()
                is_another = token != previous and grant.issued_to == self._revision
                if token and is_another and not token.is_due(now):
                    return token
                leased = structs.replace(grant, leased_until=now + timeout_s)
                if now >= grant.leased_until and (version := await self._write(version, leased)):
                    return await self._refresh(version, grant, timeout_s)
                await asyncio.sleep(_POLL_S)
        except Unavailable:
            raise ProvidersFailed("the records that hold the refresh token are unavailable") from None

    async def _refresh(self, version: str, grant: _Grant, timeout_s: float) -> Token:
        self._issuer.refresh_token = grant.refresh_token
        try:
            token = await self._issuer.issue(None, timeout_s)
        except ProvidersFailed:
            await self._write(version, grant)
            raise
        self._known = _Grant(self._issuer.refresh_token, grant.rotations + 1, token, self._revision)
        try:
            is_stored = await self._write(version, self._known) is not None
        except Unavailable:
            is_stored = False
        if not is_stored:
            log.warning("a new refresh token could not be stored, and is lost if this process stops")
        return token

    async def _read(self) -> tuple[str | None, _Grant]:
        """The stored grant, unless this process knows a later one that it could not store."""
        document = await self._documents.get(KIND, self._name)
        if document is None:
            return None, self._known
        try:
            stored = msgspec.json.decode(self._cipher.decrypt(document.body), type=_Grant)
        except (ValueError, msgspec.DecodeError):
            log.warning("a stored refresh token is damaged, so the last one known here is used")
            return document.version, self._known
        return document.version, stored if stored.rotations >= self._known.rotations else self._known

    async def _write(self, version: str | None, grant: _Grant) -> str | None:
        body = self._cipher.encrypt(msgspec.json.encode(grant))
        return await self._documents.swap(KIND, self._name, version, body)
