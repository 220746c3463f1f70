"""A binary heap whose members can be moved and removed, so that it never holds a dead entry."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

from acoca.operations.entry import CacheEntry

Rank = tuple[float, ...]


class Heap:
    """A min-heap of entries by rank."""

    def __init__(self) -> None:
        self._items: list[tuple[Rank, CacheEntry]] = []
        self._places: dict[CacheEntry, int] = {}

    def __contains__(self, entry: CacheEntry) -> bool:
        return entry in self._places

    def put(self, entry: CacheEntry, rank: Rank) -> None:
        place = self._places.get(entry, len(self._items))
        if place == len(self._items):
            self._items.append((rank, entry))
        self._settle(place, rank, entry)

    def discard(self, entry: CacheEntry) -> None:
        if (place := self._places.pop(entry, None)) is not None:
            rank, last = self._items.pop()
            if last is not entry:
                self._settle(place, rank, last)

    def ascending(self) -> Iterator[CacheEntry]:
        """Lazy, and void after any change."""
        entries = self._items
        frontier = [(entries[0][0], 0)] if entries else []
        while frontier:
            _, place = heapq.heappop(frontier)
            yield entries[place][1]
            for child in range(2 * place + 1, min(2 * place + 3, len(entries))):
                heapq.heappush(frontier, (entries[child][0], child))

    def _settle(self, place: int, rank: Rank, entry: CacheEntry) -> None:
        entries, places = self._items, self._places
        while place and rank < entries[parent := (place - 1) // 2][0]:
            entries[place] = entries[parent]
            places[entries[place][1]] = place
            place = parent
        while (child := 2 * place + 1) < len(entries):
            if child + 1 < len(entries) and entries[child + 1][0] < entries[child][0]:
                child += 1
            if rank <= entries[child][0]:
                break
            entries[place] = entries[child]
            places[entries[place][1]] = place
            place = child
        entries[place] = rank, entry
        places[entry] = place
