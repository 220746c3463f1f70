"""What caching has saved, against the baseline of calling the providers for every query. No I/O."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from acoca.domain.money import Micros

_STATUSES = ("fresh", "stale", "partial", "error")


class Saving(NamedTuple):
    """What caching saved in a period. Any figure may be negative.

    `calls` is None if some queries were counted without their baseline. Penalties and earnings are those
    of SLAs that give a price or a penalty.
    """

    calls: int | None
    retrieval_cost_micros: Micros
    cache_cost_micros: Micros
    penalties_micros: Micros
    earnings_micros: Micros
    timely_answers: int

    @property
    def money_micros(self) -> Micros:
        gained_micros = self.retrieval_cost_micros + self.penalties_micros + self.earnings_micros
        return gained_micros - self.cache_cost_micros


def saving_of(
    counts: Mapping[str, int], calls: int, retrieval_cost_micros: Micros, cache_cost_micros: Micros = 0
) -> Saving:
    """The saving, from the statistics' counters, and what the ledger was charged over the same period."""
    is_whole = counts["with_baseline"] >= sum(counts[status] for status in _STATUSES)
    baseline_cost_micros = max(counts["baseline_cost_micros"], counts["uncached_cost_micros"])
    return Saving(
        counts["baseline_calls"] - calls if is_whole else None,
        baseline_cost_micros - retrieval_cost_micros,
        cache_cost_micros,
        counts["penalties_avoided_micros"] - counts["penalties_added_micros"],
        counts["earnings_gained_micros"] - counts["earnings_lost_micros"],
        counts["made_valid"] - counts["made_invalid"],
    )
