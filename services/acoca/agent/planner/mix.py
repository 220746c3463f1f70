"""Shares of recent queries: by SLA, by lifetime, by the sources read together."""

from __future__ import annotations

from collections.abc import Hashable
from math import exp, log
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)


class Mix(Generic[K]):
    """Counts that fade over about `memory` queries, for the `max_size` commonest kinds."""

    __slots__ = ("_max_size", "_memory", "counts", "total")

    def __init__(self, memory: int, max_size: int) -> None:
        self._memory = memory
        self._max_size = max_size
        self.counts: dict[K, float] = {}
        self.total = 0.0

    def add(self, kind: K, count: float) -> None:
        counts = self.counts
        if kind not in counts and len(counts) == self._max_size:
            self.total -= counts.pop(min(counts, key=counts.__getitem__))
        counts[kind] = counts.get(kind, 0.0) + count
        self.total += count
        if self.total > 1.25 * self._memory:  # fading in steps saves a pass over the kinds at every query
            fade = self._memory / self.total
            for key in counts:
                counts[key] *= fade
            self.total = float(self._memory)

    def clear(self) -> None:
        self.counts.clear()
        self.total = 0.0

    def share(self, kind: K) -> float:
        return self.counts.get(kind, 0.0) / self.total


class SlaMix:
    """One source's SLAs. They are taken to be everyone's, which are better known, until they differ."""

    __slots__ = ("_own", "_own_log_odds")

    _MEMORY = 30
    _MAX_KINDS = 16
    _PRIOR_QUERIES = 3.0
    _SUREST = 5.0  # bounded log odds, so that the verdict can turn within a few queries

    def __init__(self) -> None:
        self._own: Mix[str] = Mix(self._MEMORY, self._MAX_KINDS)
        self._own_log_odds = -1.0

    def add(self, sla: str, count: int, common_share: float) -> None:
        odds = self._own_log_odds + min(count, self._MEMORY) * log(
            self._own_share(sla, common_share) / common_share
        )
        self._own_log_odds = max(-self._SUREST, min(self._SUREST, odds))
        self._own.add(sla, count)

    def shares(self, common: dict[str, float]) -> list[float]:
        trust = 1 / (1 + exp(-self._own_log_odds))
        return [trust * self._own_share(sla, share) + (1 - trust) * share for sla, share in common.items()]

    def _own_share(self, sla: str, common_share: float) -> float:
        seen = self._own.counts.get(sla, 0.0)
        return (seen + self._PRIOR_QUERIES * common_share) / (self._own.total + self._PRIOR_QUERIES)
