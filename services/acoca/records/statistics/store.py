"""The interface of a database that stores statistics."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

from acoca.interfaces.statistics import STATISTICS_KEPT_S, Counts, Group, Split

KEPT_S = {5: 6 * 3_600, 60: 14 * 86_400, 3_600: STATISTICS_KEPT_S}
"""How long the rows of each span are kept, finest first. Every query is counted once under each span."""

LARGEST_COUNT = 2**63 - 1


class Slot(NamedTuple):
    """One gateway process's row. No other writes it, so it holds totals, and writing it twice is harmless."""

    span_s: int
    start: int
    writer: str
    consumer: str
    sla: str


class StatisticsFilter(NamedTuple):
    """The rows of one span that start from `since` up to, but not at, `until`: one consumer's, or all."""

    span_s: int
    since: int
    until: int
    consumer: str | None = None


class StatisticsStore(Protocol):
    """A database of query counts. Every method raises `Unavailable` while the database is unavailable."""

    async def put(self, rows: Mapping[Slot, Counts]) -> None:
        """Replace these rows. After an error, any of them may have been written."""

    async def sums(
        self, rows: StatisticsFilter, by: Collection[Split], bucket_s: int | None, limit: int
    ) -> dict[Group, Counts]:
        """Up to `limit` groups, in any order. A row falls in the bucket that holds its start.

        A sum beyond `LARGEST_COUNT` may be approximate, but is no error.
        """

    async def expire(self, span_s: int, before: int, limit: int) -> int:
        """Remove up to `limit` rows of the span that start before then, and say how many."""
