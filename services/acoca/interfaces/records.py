"""The interfaces of the records: per-process billing journals, the ledger that sums them, and documents."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, NamedTuple, Protocol

from msgspec import Struct

from acoca.domain.money import Micros

MAX_LEDGER_ROWS = 10_000

Dimension = Literal["consumer", "provider", "sla"]

Shares = tuple[tuple[str, Micros], ...]
"""The consumers that caused a request, each with its part of the cost. The request counts as the first's."""


class Journal(Protocol):
    """A process's write-ahead log of charges.

    When a method returns, its entry survives `kill -9`. Each raises `Unavailable` if it cannot write.
    """

    def answer(self, at: float, consumer: str, sla: str, valid: bool, amount_micros: Micros) -> None:
        """Call before the answer is sent. The amount is the price if `valid`, else the penalty."""

    def retrieval(self, at: float, provider: str, cost_micros: Micros, shares: Shares = ()) -> None:
        """Call before each HTTP request is sent. `shares` add up to the cost, unless nobody caused it."""

    def cache(self, at: float, cost_micros: Micros) -> None:
        """The cost of cache memory."""


class WatchedJournal(Journal, Protocol):
    shipped_at: float
    """When the ledger last had every entry, by `time.monotonic`."""

    @property
    def fault(self) -> str | None:
        """Why it cannot be written now. It clears by itself."""


class LedgerFilter(Struct, frozen=True):
    """A selection of charges.

    `since` is inclusive and `until` exclusive.

    Both are rounded down: to a second or, where the ledger no longer has those, to a minute or an hour.
    """

    consumer: str | None = None
    provider: str | None = None
    since: float | None = None
    until: float | None = None


class Totals(Struct):
    queries: int = 0
    valid: int = 0
    earnings_micros: Micros = 0
    penalties_micros: Micros = 0
    retrievals: int = 0
    retrieval_cost_micros: Micros = 0
    cache_cost_micros: Micros = 0
    caused_retrievals: int = 0
    caused_cost_micros: Micros = 0
    """The part of providers' cost that consumers caused. It is no further cost, so the return ignores it."""

    @property
    def return_micros(self) -> Micros:
        return (
            self.earnings_micros - self.penalties_micros - self.retrieval_cost_micros - self.cache_cost_micros
        )


class RowKey(NamedTuple):
    """The key of a ledger row. A field is None if it was not asked for, or if the row's charges have none."""

    start: int | None = None
    consumer: str | None = None
    provider: str | None = None
    sla: str | None = None


class Ledger(Protocol):
    async def totals(self, where: LedgerFilter) -> Totals:
        """A consumer's share is its answers and what it caused, and a provider's its retrievals.

        With both named, the two shares come together. Raises `Unavailable` while the store is unavailable.
        """

    async def rows(
        self, where: LedgerFilter, by: Collection[Dimension], bucket_s: int | None
    ) -> dict[RowKey, Totals]:
        """The same charges, each in exactly one row, in order. Buckets are aligned to the epoch.

        Raises `BadRequest` rather than give more than `MAX_LEDGER_ROWS`.
        """


REGISTRY_KIND, SUBSCRIPTION_KIND = "registry", "subscription"
"""The kinds of document that hold secrets. The records encrypt them if there is a key."""


class Document(Struct, frozen=True):
    """A stored document. `version` is new at every write, and never returns."""

    version: str
    body: bytes


class Documents(Protocol):
    """Small documents that every process sees alike. In an outage, each method raises `Unavailable`."""

    async def get(self, kind: str, name: str) -> Document | None: ...

    async def versions(self, kind: str) -> dict[str, str]:
        """By name: a cheap way to see what has changed."""

    async def swap(self, kind: str, name: str, version: str | None, body: bytes) -> str | None:
        """Write, durably, if the document is at `version` (None: absent). Returns the new version if so."""

    async def delete(self, kind: str, name: str, version: str) -> bool:
        """Remove the document if it is at `version`."""
