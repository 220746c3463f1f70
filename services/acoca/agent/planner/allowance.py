"""The allowance for refreshing ahead where no SLA has priced an answer.

Two balances count calls: one against calling for every query, and one against 15% more than `cache-all`,
which is replayed on the same demand. A refresh takes one call from each, and is made only if both have it.
What a source cannot use goes to its provider's pool, from which the provider's other sources borrow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from acoca.billing.rule import MAX_UNPRICED_EXTRA_SHARE

_MAX_OWN = 2.0
_MAX_POOLED = 1_000.0
_MAX_DEBT = 2.0  # More can only come of evictions, which cost `cache-all` as much.
_SENDING_S = 0.05  # A call is sent a moment after its query, and may so serve a tick right at the age limit.


@dataclass(slots=True)
class Allowance:
    """`covered_from` is when `cache-all` would last have begun a retrieval."""

    below_uncached: float = 0.0
    below_cache_all: float = 0.0
    covered_from: float = -math.inf

    def add_queries(
        self, count: int, first_at: float, last_at: float, cover_s: float, pool: Allowance
    ) -> None:
        """`cover_s` is how long after it began a retrieval serves these queries."""
        self.below_uncached += count
        if self.replay_cache_all(first_at, last_at, cover_s):
            self.below_cache_all += 1 + MAX_UNPRICED_EXTRA_SHARE
        self._share(pool, _MAX_OWN)

    def replay_cache_all(self, first_at: float, last_at: float, cover_s: float) -> bool:
        """Whether `cache-all` would have begun a retrieval for these queries."""
        cover_s += _SENDING_S
        if last_at - self.covered_from <= cover_s:
            return False
        self.covered_from = first_at if first_at - self.covered_from > cover_s else last_at
        return True

    def add_call(self) -> None:
        self.below_uncached = max(-_MAX_DEBT, self.below_uncached - 1)
        self.below_cache_all = max(-_MAX_DEBT, self.below_cache_all - 1)

    def can_refresh(self, pool: Allowance) -> bool:
        """Borrows what it lacks, if the pool has that much."""
        uncached, cache_all = max(0.0, 1 - self.below_uncached), max(0.0, 1 - self.below_cache_all)
        if uncached > pool.below_uncached or cache_all > pool.below_cache_all:
            self._share(pool, 0.0)
            return False
        self._take(pool, uncached, cache_all)
        return True

    def _share(self, pool: Allowance, kept: float) -> None:
        self._take(pool, min(0.0, kept - self.below_uncached), min(0.0, kept - self.below_cache_all))

    def _take(self, pool: Allowance, uncached: float, cache_all: float) -> None:
        self.below_uncached += uncached
        self.below_cache_all += cache_all
        pool.below_uncached = min(_MAX_POOLED, pool.below_uncached - uncached)
        pool.below_cache_all = min(_MAX_POOLED, pool.below_cache_all - cache_all)
