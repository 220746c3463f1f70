"""The interface of the selective caching agent, which decides what to cache and when to refresh it."""

from __future__ import annotations

import math
from typing import Protocol

from msgspec import Struct

from acoca.domain.context import Source
from acoca.domain.money import Micros
from acoca.interfaces.resolver import CallDecision, LimitUsage


class Read(Struct, frozen=True, cache_hash=True):
    """A query's use of one source. `lifetime_s` is the shortest among `attributes`."""

    source: Source
    attributes: tuple[str, ...]
    lifetime_s: float
    hit: bool


class Demand(Struct, frozen=True):
    """`count` like queries that arrived from `first_at` to `last_at`. `valid` of them earned their price."""

    reads: tuple[Read, ...]
    sla: str
    count: int
    valid: int
    first_at: float
    last_at: float
    site: str = ""
    waited_s: float = 0.0
    """The longest that one of them waited for its answer."""
    every_s: float = 0.0
    """The period of the subscription that asked, if one did."""
    consumers: dict[str, int] = {}
    """How many of them each consumer asked."""


class AdmissionRequest(Struct, frozen=True):
    """A finished retrieval, without its values. `held` says that the source is cached already.

    `observed_at` is the time of its newest reading.
    """

    source: Source
    size: int
    sent_at: float
    received_at: float
    observed_at: float
    cost_micros: Micros
    held: bool


class PlannedRefresh(Struct, frozen=True):
    """One retrieval, to begin `at` that time unless one has begun after `unless_sent_after`."""

    at: float
    unless_sent_after: float


class CacheDecision(Struct, frozen=True):
    """The agent's decision for one source. It replaces any earlier one.

    `keep_until` ends the cached lifetime, which time-aware eviction goes by. If `refresh_every_s` is
    not 0, a retrieval is begun that long after the last began, until `refresh_until`: so spending stops
    even if the agent does. `saving_per_s` is the money that holding the source is expected to save.
    """

    source: Source
    cache: bool
    keep_until: float = math.inf
    refresh_every_s: float = 0.0
    refresh_until: float = 0.0
    saving_per_s: float = 0.0
    refreshes: tuple[PlannedRefresh, ...] = ()
    """Besides the periodic ones, soonest first."""


class Rationale(Struct, frozen=True):
    """Why a source is treated as it is. Figures are estimates, and None where the agent makes none.

    A loss is money a second: retrievals, and the prices and penalties of late answers. `loss_per_s` is
    under the agent's choice, of which `retrieving_per_s` is spent on retrievals; the other two losses
    are what caching without refreshing ahead, and not caching, would come to.
    """

    source: Source
    reason: str
    queries_per_s: float | None = None
    latency_s: float | None = None
    retrieving_per_s: float | None = None
    loss_per_s: float | None = None
    on_demand_loss_per_s: float | None = None
    uncached_loss_per_s: float | None = None


class CachingAgent(Protocol):
    async def observe(self, demand: list[Demand]) -> None:
        """Learn what was asked for."""

    async def admit(self, offer: AdmissionRequest) -> CacheDecision:
        """Decide on a retrieval's result."""

    async def evicted(self, sources: list[Source]) -> None:
        """Learn that these were evicted, or were admitted and found no room."""

    async def explain(self, sources: list[Source]) -> list[Rationale]:
        """One for each source, in order."""

    async def note_limits(self, usages: list[LimitUsage]) -> None:
        """Learn what is left of providers' limits."""

    async def decide_calls(self, sources: list[Source], sla: str) -> list[CallDecision]:
        """For the paced sources that one query missed. Those on which it has no opinion are left out."""
