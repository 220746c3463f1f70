"""Each service's part of the cache, and whom its quota lets it evict. No I/O."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from acoca.operations.entry import CacheEntry
from acoca.operations.eviction.evictor import Evictor


@dataclass(slots=True, eq=False)
class Partition:
    """In a shared cache all have the same `evictor`, and `quota` means nothing."""

    evictor: Evictor
    quota: int = 0
    entities: int = 0

    @property
    def borrowed(self) -> int:
        """Negative while it has room to lend."""
        return self.entities - self.quota


def borrowers_first(partitions: Iterable[Partition], spared: int, now: float) -> Iterator[CacheEntry]:
    """The weakest of the largest borrower, then of the next, until each borrows at most `spared`."""
    for partition in sorted((p for p in partitions if p.borrowed > spared), key=lambda p: -p.borrowed):
        owed = partition.borrowed - spared
        for entry in partition.evictor.eviction_order(now):
            yield entry
            owed -= entry.size
            if owed <= 0:
                break
