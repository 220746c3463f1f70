"""Asks the other services how they are. One that is dead or slow is only reported as such."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from acoca.domain.errors import AcocaError
from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.operations import CacheOperations, CacheReport
from acoca.interfaces.query import QueryExecution
from acoca.interfaces.records import Documents
from acoca.interfaces.resolver import ProviderHealth, Resolver

TIMEOUT_S = 0.5
"""Within the second that Kubernetes gives a probe by default."""

_Result = TypeVar("_Result")


class Shared(Generic[_Result]):
    """Callers that overlap share one run, so that anonymous ones cannot multiply the work."""

    def __init__(self, work: Callable[[], Coroutine[Any, Any, _Result]]) -> None:
        self._work = work
        self._run: asyncio.Task[_Result] | None = None

    async def __call__(self) -> _Result:
        if self._run is None or self._run.done():
            self._run = asyncio.create_task(self._work())
        return await asyncio.shield(self._run)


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


async def survey(
    query: QueryExecution,
    resolver: Resolver,
    operations: CacheOperations,
    agent: CachingAgent,
    documents: Documents,
) -> HealthReport:
    # The gateway reaches the cache as queries do: through the query, storage and memory services.
    cache, explained, report, records, providers = await asyncio.gather(
        if_prompt(query.refreshes("", 0)),
        if_prompt(agent.explain([])),
        if_prompt(operations.report("", 0, 0)),
        if_prompt(documents.versions("health")),
        if_prompt(resolver.health()),
    )
    replies = {
        "cache": cache,
        "agent": explained,
        "operations": report,
        "records": records,
        "resolver": providers,
    }
    return HealthReport({name: reply is not None for name, reply in replies.items()}, report, providers or [])
