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

    def update(self, entry: CacheEntry, now: float) -> None:
        self._queue.setdefault(entry)

    def remove(self, entry: CacheEntry) -> None:
        del self._queue[entry]

    def note_reads(self, entry: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        return None

    def eviction_order(self, now: float) -> Iterator[CacheEntry]:
        return iter(self._queue)

    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        return any(0 <= now - entry.used_at < self._window_s for entry in entries)
