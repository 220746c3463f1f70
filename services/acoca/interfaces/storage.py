"""Storage queries: what is cached, and fresh enough."""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct

from acoca.domain.context import Snapshot, Source
from acoca.interfaces.memory import Changes


class CacheLookup(Struct, frozen=True):
    """A snapshot is of use if it has all of `attributes` and was asked for later than `sent_after`."""

    source: Source
    attributes: tuple[str, ...]
    sent_after: float


class StorageQueries(Protocol):
    async def find(self, wants: list[CacheLookup]) -> list[Snapshot]:
        """The cached snapshots that are of use. While cache memory is away or slow, there are none."""

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        """As `CacheMemory.changes`."""
