"""Cost-aware eviction: the entry that saves the least money per entity goes first."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from acoca.operations.entry import CacheEntry
from acoca.operations.eviction.evictor import Evictor
from acoca.operations.eviction.heap import Heap

_MAX_LAPSES_AT_ONCE = 256


class Savings(Evictor):
    """Keeps what saves the most money per entity: the greedy rule for a knapsack (Dantzig, 1957).

    A saving lapses with the cached lifetime. Ties go to the least recently used, so under an agent that
    names no savings this is LRU.
    """

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._by_saving = Heap()
        self._by_lapse = Heap()
        self._agent_names_savings = False

    def update(self, entry: CacheEntry, now: float) -> None:
        self._agent_names_savings |= entry.saving_per_s > 0
        self._rank(entry, now)
        if _saving_per_s(entry, now) and entry.keep_until < math.inf:
            self._by_lapse.put(entry, (entry.keep_until,))
        else:
            self._by_lapse.discard(entry)

    def remove(self, entry: CacheEntry) -> None:
        self._by_saving.discard(entry)
        self._by_lapse.discard(entry)

    def note_reads(self, entry: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        self._rank(entry, now)

    def eviction_order(self, now: float) -> Iterator[CacheEntry]:
        lapsed = itertools.takewhile(lambda r: r.keep_until <= now, self._by_lapse.ascending())
        for entry in list(itertools.islice(lapsed, _MAX_LAPSES_AT_ONCE)):
            self.update(entry, now)
        return self._by_saving.ascending()

    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        saved_per_s = sum(_saving_per_s(entry, now) for entry in entries)
        if saved_per_s or self._agent_names_savings:
            return saved_per_s > cost_per_s
        return any(0 <= now - entry.used_at < self._window_s for entry in entries)

    def may_displace(self, candidate: CacheEntry, victims: Sequence[CacheEntry], now: float) -> bool:
        lost_per_s = sum(_saving_per_s(victim, now) for victim in victims)
        return not lost_per_s or _saving_per_s(candidate, now) > lost_per_s

    def _rank(self, entry: CacheEntry, now: float) -> None:
        self._by_saving.put(entry, (_saving_per_s(entry, now) / entry.size, entry.used_at))


def _saving_per_s(entry: CacheEntry, now: float) -> float:
    return entry.saving_per_s if now < entry.keep_until else 0.0
