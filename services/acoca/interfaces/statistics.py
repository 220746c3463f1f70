"""The interface of query statistics. Unlike the ledger, they may lose their last seconds to a crash."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

LATENCY_BOUNDS_US = (
    *(step * 10**power for power in range(2, 7) for step in (1, 2, 3, 5, 7)),
    *(10_000_000, 30_000_000, 60_000_000),
)
"""The upper ends of the histogram's bins. One more bin holds the rest. They are part of the stored format."""

LATENCY_BINS = tuple(f"latency_bin_{index}" for index in range(len(LATENCY_BOUNDS_US) + 1))

FORMAT_1_COUNTERS = (
    *("hit", "partial_hit", "miss"),
    *("fresh", "stale", "partial", "error"),
    *("valid", "late", "latency_us", "uncached_cost_micros"),
    *LATENCY_BINS,
)
BASELINE_COUNTERS = (
    *("with_baseline", "baseline_calls", "baseline_cost_micros", "made_valid", "made_invalid"),
    *("penalties_avoided_micros", "penalties_added_micros", "earnings_gained_micros", "earnings_lost_micros"),
)
"""Since format 2: the comparison with having no cache. Gains and losses are apart, as counters only grow."""

COUNTERS = (*FORMAT_1_COUNTERS, *BASELINE_COUNTERS)

MAX_STATISTICS_ROWS = 10_000
STATISTICS_KEPT_S = 400 * 86_400
"""How long hourly rows are kept."""

Counts = Sequence[int]
"""A figure for each of `COUNTERS`, in that order."""

Split = Literal["consumer", "sla"]


class Group(NamedTuple):
    """The key of a row. A field is None if it was not asked for."""

    start: int | None
    consumer: str | None
    sla: str | None


class Summary(NamedTuple):
    """The period and the bucket are those that were served, which may be wider than those asked for."""

    since: int
    until: int
    bucket_s: int | None
    rows: Mapping[Group, Counts]


class Statistics(Protocol):
    async def summary(
        self, since: float, until: float, consumer: str | None, by: Collection[Split], bucket_s: int | None
    ) -> Summary:
        """Every gateway's counts together, in order. Buckets are aligned to the epoch.

        Raises `BadRequest` rather than give more than `MAX_STATISTICS_ROWS`, or `Unavailable`.
        """
