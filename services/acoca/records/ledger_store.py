"""The interface of a database that stores the ledger."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from acoca.domain.money import Micros
from acoca.records.entries import Charge, Kind


@dataclass(frozen=True, slots=True)
class Batch:
    """The entries of `segment` from offset `start` to `end`: how many of each charge, by span in seconds.

    Every entry is counted once under each span, in the charge dated at the start of that span.
    """

    segment: str
    start: int
    end: int
    counts: Mapping[int, Mapping[Charge, int]]


@dataclass(frozen=True, slots=True)
class TimeRange:
    """The rows of one span that are dated from `since` up to, but not at, `until`."""

    span_s: int
    since: int
    until: int


@dataclass(frozen=True, slots=True)
class Grouping:
    """What subtotals keep apart besides kind and amount. A row falls in the bucket that holds its date."""

    bucket_s: int | None
    party: bool
    sla: bool


@dataclass(frozen=True, slots=True)
class Subtotal:
    """`count` charges of one amount. The product is left to Python, whose integers cannot overflow.

    `start` is its bucket's. It, `party` and `sla` are None unless they were grouped by.
    """

    start: int | None
    kind: Kind
    party: str | None
    sla: str | None
    amount_micros: Micros
    count: int


class LedgerStore(Protocol):
    """A database of ledger rows. Every method raises `Unavailable` while the database is unavailable."""

    async def shipped(self, segment: str) -> int:
        """The `end` of the segment's last batch, or 0."""

    async def add(self, batch: Batch) -> None:
        """Count all of the batch, durably, or none. Do nothing unless it starts where the last one ended."""

    async def forget(self, segment: str) -> None:
        """Drop the position of a segment that no longer exists."""

    async def subtotals(
        self, time_ranges: list[TimeRange], parties: list[str] | None, grouping: Grouping, limit: int | None
    ) -> list[Subtotal]:
        """The charges within the time ranges: those of `parties`, or all. Stops at `limit` subtotals."""

    async def horizons(self) -> dict[int, int]:
        """For each span that has been pruned, the second from which its rows are complete."""

    async def prune(self, span_s: int, horizon: int, limit: int) -> int:
        """Move the span's horizon on, never back. Then remove up to `limit` rows before it; say how many."""
