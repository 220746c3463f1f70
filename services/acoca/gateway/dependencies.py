"""The services and shared state that the routes depend on."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from starlette.types import Scope

from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.gateway.access import Access, Caller
from acoca.gateway.billed_queries import BilledQueries
from acoca.gateway.monitoring.health_poll import HealthPoll
from acoca.gateway.monitoring.outages import OutageWatch
from acoca.gateway.monitoring.provider_totals import ProviderTotals
from acoca.gateway.monitoring.workers import Workers
from acoca.gateway.query_stats import QueryStats
from acoca.gateway.rate_limits import RateLimits
from acoca.gateway.send_buffers import CONSUMER
from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.history import History
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.records import Ledger, WatchedJournal
from acoca.interfaces.registry import Registry
from acoca.interfaces.resolver import Resolver
from acoca.interfaces.statistics import Statistics
from acoca.subscriptions.service import Subscriptions

Readiness = Callable[[], Awaitable[str | None]]
"""None when queries can be answered, else the reason why not."""


@dataclass(frozen=True, slots=True)
class Gateway:
    """The dependencies of the routes."""

    config: LiveConfig
    access: Access
    queries: BilledQueries
    ledger: Ledger
    clock: Clock
    readiness: Readiness
    operations: CacheOperations
    agent: CachingAgent
    history: History
    subscriptions: Subscriptions
    registry: Registry
    resolver: Resolver
    journal: WatchedJournal
    statistics: Statistics
    query_stats: QueryStats
    workers: Workers
    rate_limits: RateLimits
    health: HealthPoll
    provider_totals: ProviderTotals
    outages: OutageWatch

    def caller(self, scope: Scope) -> Caller:
        """Raises `Unauthorized` or `Forbidden`."""
        caller = self.access.identify(peer_of(scope), dict(scope["headers"]))
        scope[CONSUMER] = caller.consumer
        return caller


def peer_of(scope: Scope) -> str | None:
    client = scope.get("client")
    return client[0] if client else None
