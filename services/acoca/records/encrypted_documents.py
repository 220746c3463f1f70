"""Encryption of the documents that hold secrets, and their migration to the newest key."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from acoca.domain.errors import ConfigError, Unavailable
from acoca.interfaces.records import REGISTRY_KIND, SUBSCRIPTION_KIND, Document, Documents
from acoca.records.keyring import Keyring, UnknownKey

_SECRET_KINDS = (REGISTRY_KIND, SUBSCRIPTION_KIND)
_MIGRATED = ("encryption", "migrated")
"""Holds a key's id once the database has no earlier copy of a secret, so that an interruption shows."""

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 600.0

log = logging.getLogger(__name__)


class EncryptedDocuments:
    """Implements `Documents` over another. `vacuum` erases what that one keeps of overwritten bodies.

    A document under an unknown key raises `Unavailable`. One that fails authentication has an empty
    body, which its reader treats as any other damage.
    """

    def __init__(
        self, stored: Documents, keyring: Keyring, vacuum: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        self._stored = stored
        self._keyring = keyring
        self._vacuum = vacuum
        self._is_migration_due = False
        self._has_reported_key = False

    async def get(self, kind: str, name: str) -> Document | None:
        document = await self._stored.get(kind, name)
        if document is None or kind not in _SECRET_KINDS:
            return document
        try:
            return Document(document.version, self._keyring.decrypt(kind, name, document.body)[0])
        except ValueError:
            return Document(document.version, b"")
        except UnknownKey as error:
            if not self._has_reported_key:
                self._has_reported_key = True
                log.error("a stored %s cannot be read: %s", kind, error.detail)
            raise

    async def versions(self, kind: str) -> dict[str, str]:
        return await self._stored.versions(kind)

    async def swap(self, kind: str, name: str, version: str | None, body: bytes) -> str | None:
        if kind in _SECRET_KINDS:
            body = self._keyring.encrypt(kind, name, body)
        return await self._stored.swap(kind, name, version, body)

    async def delete(self, kind: str, name: str, version: str) -> bool:
        return await self._stored.delete(kind, name, version)

    async def start(self, *, migrates: bool) -> None:
        """Raises `ConfigError`, having changed nothing, if a key is missing. An outage is no obstacle.

        A process that `migrates` brings every secret under the first key. Another reads only the registry.
        """
        try:
            await (self._migrate() if migrates else self._outdated((REGISTRY_KIND,)))
        except UnknownKey as error:
            raise ConfigError(error.detail) from None
        except Unavailable as error:
            self._is_migration_due = migrates and self._keyring.key_id is not None
            if self._is_migration_due:
                log.warning("encrypting the stored secrets is put off: %s", error.detail)

    async def finish_migration(self) -> None:
        """Returns once what `start` had to put off is done."""
        pause_s = _FIRST_RETRY_S
        while self._is_migration_due:
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
            try:
                await self._migrate()
                self._is_migration_due = False
            except Unavailable as error:
                log.warning("encrypting the stored secrets is put off: %s", error.detail)

    async def _migrate(self) -> None:
        """Each step is one compare-and-swap, so it may be cut short, or run by several processes at once."""
        key_id = self._keyring.key_id
        outdated = await self._outdated(_SECRET_KINDS)
        migrated = await self._stored.get(*_MIGRATED)
        if migrated and (outdated or migrated.body.decode() != key_id):
            await self._stored.delete(*_MIGRATED, migrated.version)
            migrated = None
        if key_id is None:
            return
        for kind, name in outdated:
            while document := await self._if_outdated(kind, name):
                if await self.swap(kind, name, document.version, document.body):
                    break
        if not migrated:
            if self._vacuum:
                await self._vacuum()
            await self._stored.swap(*_MIGRATED, None, key_id.encode())
        log.info("the stored secrets are encrypted with the first key; %d were rewritten", len(outdated))

    async def _outdated(self, kinds: tuple[str, ...]) -> list[tuple[str, str]]:
        return [
            (kind, name)
            for kind in kinds
            for name in await self._stored.versions(kind)
            if await self._if_outdated(kind, name)
        ]

    async def _if_outdated(self, kind: str, name: str) -> Document | None:
        """The decrypted document, unless it is gone, damaged, or under the first key already."""
        if (document := await self._stored.get(kind, name)) is None:
            return None
        try:
            body, key_id = self._keyring.decrypt(kind, name, document.body)
        except ValueError as error:
            log.warning("the encrypted %s %s is damaged (%s), and is left alone", kind, name, error)
            return None
        return None if key_id == self._keyring.key_id else Document(document.version, body)
