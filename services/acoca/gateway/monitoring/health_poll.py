"""Health checks of the other services. One that is dead or slow is reported as down, and raises nothing."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import TypeVar

from acoca.domain.errors import AcocaError
from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.operations import CacheOperations, CacheReport
from acoca.interfaces.query import QueryExecution
from acoca.interfaces.records import Documents
from acoca.interfaces.resolver import ProviderHealth, Resolver
from acoca.singleflight import SingleFlight
from acoca.write_health import WriteHealth

TIMEOUT_S = 0.5
"""Within the second that Kubernetes gives a probe by default."""

_Result = TypeVar("_Result")


async def if_prompt(call: Awaitable[_Result]) -> _Result | None:
    with contextlib.suppress(AcocaError, TimeoutError):
        async with asyncio.timeout(TIMEOUT_S):
            return await call
    return None


@dataclass(frozen=True, slots=True)
class HealthReport:
    up: dict[str, bool]
    cache: CacheReport | None
    providers: list[ProviderHealth]
    cache_answers: bool
    """It may, and still be degraded, and so not `up`."""


class HealthPoll:
    """Polls the services. Overlapping callers share one poll, so anonymous ones cannot multiply the work."""

    def __init__(
        self,
        query: QueryExecution,
        resolver: Resolver,
        operations: CacheOperations,
        agent: CachingAgent,
        documents: Documents,
        records_health: WriteHealth,
    ) -> None:
        self._query = query
        self._resolver = resolver
        self._operations = operations
        self._agent = agent
        self._documents = documents
        self._records_health = records_health
        self._polls: SingleFlight[None, HealthReport] = SingleFlight()

    async def report(self) -> HealthReport:
        return await self._polls.do(None, self._poll)

    async def _poll(self) -> HealthReport:
        # The gateway reaches the cache as queries do: through the query, storage and memory services.
        cache, explained, report, records, providers = await asyncio.gather(
            if_prompt(self._query.refreshes("", 0)),
            if_prompt(self._agent.explain([])),
            if_prompt(self._operations.report("", 0, 0)),
            if_prompt(self._documents.versions("health")),
            if_prompt(self._resolver.health()),
        )
        replies = {
            "cache": cache,
            "agent": explained,
            "operations": report,
            "records": records,
            "resolver": providers,
        }
        up = {name: reply is not None for name, reply in replies.items()}
        # A store that is full or read-only still answers.
        if cache and cache.degraded:
            up["cache"] = False
        if self._records_health.failing or any(each.records_failing for each in providers or ()):
            up["records"] = False
        return HealthReport(up, report, providers or [], cache is not None)
