"""The interface of a database that stores history."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from acoca.interfaces.history import Instant

BLOCK_SPAN_MS = 60_000


class Block(NamedTuple):
    """Readings dated from `first_ms` to `last_ms`, which are less than `BLOCK_SPAN_MS` apart.

    `type`, `shard`, `first_ms` and `digest` together identify it. `body` means nothing to the store.
    """

    type: str
    shard: int
    first_ms: Instant
    last_ms: Instant
    digest: int
    body: bytes


class HistoryStore(Protocol):
    """A database of history blocks. Every method raises `Unavailable` while the database is unavailable."""

    async def add(self, blocks: list[Block], recorded_at: float) -> None:
        """Blocks that are there already are skipped."""

    async def find(
        self, type_: str, shards: list[int], since_ms: Instant, until_ms: Instant, limit: int
    ) -> list[Block]:
        """The first `limit`, by `first_ms`, of those with `last_ms >= since_ms` and `first_ms < until_ms`."""

    async def size_bytes(self) -> int:
        """The space in use, which shrinks as blocks are removed."""

    async def remove_oldest(self, recorded_before: float, limit: int) -> int:
        """Remove up to `limit` of the blocks recorded before a time, oldest first. Returns how many."""
