"""Documents whose failing writes are noted and logged."""

from __future__ import annotations

import logging
from collections.abc import Awaitable
from typing import TypeVar

from acoca.domain.errors import Unavailable
from acoca.interfaces.records import Document, Documents
from acoca.write_health import WriteHealth

_Result = TypeVar("_Result")

_log = logging.getLogger(__name__)


class WatchedDocuments:
    """Implements `Documents`."""

    def __init__(self, documents: Documents, health: WriteHealth) -> None:
        self._documents = documents
        self._health = health

    async def get(self, kind: str, name: str) -> Document | None:
        return await self._documents.get(kind, name)

    async def versions(self, kind: str) -> dict[str, str]:
        return await self._documents.versions(kind)

    async def swap(self, kind: str, name: str, version: str | None, body: bytes) -> str | None:
        return await self._write(self._documents.swap(kind, name, version, body))

    async def delete(self, kind: str, name: str, version: str) -> bool:
        return await self._write(self._documents.delete(kind, name, version))

    async def _write(self, write: Awaitable[_Result]) -> _Result:
        try:
            result = await write
        except Unavailable as error:
            if self._health.failed("documents", error.detail):
                _log.warning("Limits, subscriptions and the registry cannot be saved: %s", error.detail)
            raise
        self._health.succeeded("documents")
        return result
