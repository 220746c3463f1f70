"""The interface of cache operations, the only writer of cache memory."""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct

from acoca.domain.context import Snapshot, Source
from acoca.interfaces.advice import AdviceReport
from acoca.interfaces.agent import CacheDecision, Demand
from acoca.interfaces.proxy import Invalidation

MAX_LISTED = 1_000


class CachedSource(Struct, frozen=True):
    """A cached source in a report.

    `observed_at` is the time of its newest reading. `keep_until` may be infinite.
    """

    source: Source
    entities: int
    attributes: tuple[str, ...]
    observed_at: float
    keep_until: float
    next_refresh_at: float | None


class ServiceReport(Struct, frozen=True):
    """One service's partition of the cache.

    `quota` is None in a shared cache, and `hit_ratio` if nothing was read lately.

    Hits and misses count reads of sources. `slots_moved` adds up what the quota has gained and lost.
    """

    name: str
    quota: int | None
    entities: int
    target: float | None
    hit_ratio: float | None
    hits: int
    misses: int
    slots_moved: int


class SiteReport(Struct, frozen=True):
    name: str
    up: bool
    in_use: bool
    capacity: int
    entities: int
    sources: int
    flows: int
    quotas: dict[str, int] = {}
    """By service. Empty unless the allocator divides each site."""


class PlacedFlow(Struct, frozen=True):
    """A flow in the placement plan.

    `site` is None if it was left out. `rate` is in reads a second, and `access` shares it among nodes.
    """

    name: str
    site: str | None
    size: int
    rate: float
    access: dict[str, float]
    from_origin: tuple[str, ...]


class SitesReport(Struct, frozen=True):
    """The sites as they are, and the last plan. `link_loads` runs parallel to the configuration's links."""

    sites: list[SiteReport]
    demand: dict[str, float]
    link_loads: tuple[float, ...]
    cost: float
    planned_at: float | None
    moves: int
    left_out: int
    flows: list[PlacedFlow]
    method: str = "search"
    fallback: str | None = None
    """Why `method` is not the one configured."""


class CacheReport(Struct, frozen=True):
    """The whole cache's totals, and one page of the `matching` sources. Counters run from the last start.

    `capacity` is the room there is now, in entities: under scaling, what the rented `units` hold.
    Hits and misses count queries, evictions count entities and their attributes, and `refusals` counts
    retrievals that the agent admitted and that found no room.
    """

    agent: str
    eviction: str
    capacity: int
    units: int | None
    entities: int
    sources: int
    ghosts: int
    hits: int
    partial_hits: int
    misses: int
    entity_evictions: int
    attribute_evictions: int
    refusals: int
    matching: int
    page: list[CachedSource]
    allocator: str
    services: list[ServiceReport]
    sites: SitesReport | None = None
    size_bytes: int = 0
    max_bytes: int = 0


class CacheOperations(Protocol):
    async def offer(self, snapshot: Snapshot) -> bool:
        """Cache a retrieval's result if the agent admits it. True once the source can be read from cache."""

    async def observe(self, demand: list[Demand]) -> None:
        """Learn what was asked for, to choose what to evict. Then raises `Unavailable` if writes fail."""

    async def direct(self, directives: list[CacheDecision]) -> None:
        """Apply the agent's new decisions about cached sources. Those not cached are skipped."""

    async def invalidate(self, write: Invalidation) -> None:
        """Evict every variant of these URLs, and refuse those that are still on their way."""

    async def advise(self) -> AdviceReport:
        """The changes to the configuration that would pay, judging by recent traffic."""

    async def report(self, provider: str, offset: int, limit: int) -> CacheReport:
        """List up to `limit` (at most `MAX_LISTED`) sources of `provider`, or of all if that is empty."""
