"""The interface of the storage service, which looks up cached snapshots."""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct

from acoca.domain.context import Snapshot, Source
from acoca.interfaces.memory import Changes


class CacheLookup(Struct, frozen=True):
    """A look-up. A snapshot matches if it has all of `attributes` and was requested after `sent_after`."""

    source: Source
    attributes: tuple[str, ...]
    sent_after: float


class StorageQueries(Protocol):
    async def find(self, wants: list[CacheLookup]) -> list[Snapshot]:
        """The cached snapshots that match. While cache memory is unavailable or slow, there are none."""

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        """As `CacheMemory.changes`."""
