"""The interface of an eviction policy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from acoca.operations.entry import CacheEntry


class Evictor(ABC):
    """Ranks the entries that it is given, and no others: a partition of the cache can have its own."""

    @abstractmethod
    def update(self, entry: CacheEntry, now: float) -> None:
        """The entry is new, or its snapshot or decision is."""

    @abstractmethod
    def remove(self, entry: CacheEntry) -> None: ...

    @abstractmethod
    def note_reads(self, entry: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None: ...

    @abstractmethod
    def eviction_order(self, now: float) -> Iterator[CacheEntry]:
        """Each entry once, the first to evict first. Lazy, and void after any change."""

    @abstractmethod
    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        """Whether they justify capacity that costs this much money."""

    def may_displace(self, candidate: CacheEntry, victims: Sequence[CacheEntry], now: float) -> bool:
        return True

    def little_used_attributes(self, entry: CacheEntry, now: float) -> tuple[str, ...]:
        """What selective eviction takes from an entry that stays."""
        return ()


class Never(Evictor):
    """The database baseline of Weerasinghe et al., arXiv 2212.11709."""

    def update(self, entry: CacheEntry, now: float) -> None:
        return None

    def remove(self, entry: CacheEntry) -> None:
        return None

    def note_reads(self, entry: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        return None

    def eviction_order(self, now: float) -> Iterator[CacheEntry]:
        return iter(())

    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        return True
