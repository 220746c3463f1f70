"""First in, first out."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterator, Sequence

from acoca.operations.entry import CacheEntry
from acoca.operations.eviction.evictor import Evictor


class Fifo(Evictor):
    """Evicts in order of admission, as NimbleCache assumes. Neither a read nor a refresh changes it."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._queue: OrderedDict[CacheEntry, None] = OrderedDict()

    def update(self, resident: CacheEntry, now: float) -> None:
        self._queue.setdefault(resident)

    def remove(self, resident: CacheEntry) -> None:
        del self._queue[resident]

    def note_reads(self, resident: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        return None

    def weakest(self, now: float) -> Iterator[CacheEntry]:
        return iter(self._queue)

    def worth_keeping(self, residents: Sequence[CacheEntry], rent_per_s: float, now: float) -> bool:
        return any(0 <= now - resident.used_at < self._window_s for resident in residents)
