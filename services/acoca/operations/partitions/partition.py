"""A service's partition of the cache, and the order in which borrowed capacity is reclaimed. No I/O.

No eviction policy can refuse a newcomer that stays within its quota. A list larger than its quota displaces
its service's own sources, then those of a service that borrows more than it would.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from acoca.operations.entry import CacheEntry
from acoca.operations.eviction.evictor import Evictor


@dataclass(slots=True, eq=False)
class Partition:
    """One service's part of the cache.

    In a shared cache all have the same `evictor`, and `quota` means nothing.
    """

    evictor: Evictor
    quota: int = 0
    entities: int = 0
    size_bytes: int = 0

    @property
    def borrowed(self) -> int:
        """Negative while it has room to lend."""
        return self.entities - self.quota


def borrowers_first(partitions: Iterable[Partition], allowed: int, now: float) -> Iterator[CacheEntry]:
    """The lowest ranked of the largest borrower, then of the next, until each borrows at most `allowed`."""
    for partition in sorted((p for p in partitions if p.borrowed > allowed), key=lambda p: -p.borrowed):
        owed = partition.borrowed - allowed
        for entry in partition.evictor.eviction_order(now):
            yield entry
            owed -= entry.size
            if owed <= 0:
                break
