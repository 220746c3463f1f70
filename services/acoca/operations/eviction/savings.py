"""Eviction by money."""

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

    def update(self, resident: CacheEntry, now: float) -> None:
        self._agent_names_savings |= resident.saving_per_s > 0
        self._rank(resident, now)
        if _saving_per_s(resident, now) and resident.keep_until < math.inf:
            self._by_lapse.put(resident, (resident.keep_until,))
        else:
            self._by_lapse.discard(resident)

    def remove(self, resident: CacheEntry) -> None:
        self._by_saving.discard(resident)
        self._by_lapse.discard(resident)

    def note_reads(self, resident: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        self._rank(resident, now)

    def weakest(self, now: float) -> Iterator[CacheEntry]:
        lapsed = itertools.takewhile(lambda r: r.keep_until <= now, self._by_lapse.ascending())
        for resident in list(itertools.islice(lapsed, _MAX_LAPSES_AT_ONCE)):
            self.update(resident, now)
        return self._by_saving.ascending()

    def worth_keeping(self, residents: Sequence[CacheEntry], rent_per_s: float, now: float) -> bool:
        saved_per_s = sum(_saving_per_s(resident, now) for resident in residents)
        if saved_per_s or self._agent_names_savings:
            return saved_per_s > rent_per_s
        return any(0 <= now - resident.used_at < self._window_s for resident in residents)

    def may_displace(self, newcomer: CacheEntry, victims: Sequence[CacheEntry], now: float) -> bool:
        lost_per_s = sum(_saving_per_s(victim, now) for victim in victims)
        return not lost_per_s or _saving_per_s(newcomer, now) > lost_per_s

    def _rank(self, resident: CacheEntry, now: float) -> None:
        self._by_saving.put(resident, (_saving_per_s(resident, now) / resident.size, resident.used_at))


def _saving_per_s(resident: CacheEntry, now: float) -> float:
    return resident.saving_per_s if now < resident.keep_until else 0.0
