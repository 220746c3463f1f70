"""The resolver client, with request coalescing: concurrent queries share one call and one decoding."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from acoca.config import LiveConfig
from acoca.domain.context import Source
from acoca.domain.errors import AcocaError, TooManyRequests, Unavailable
from acoca.domain.money import Micros
from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.resolver import CallDecision, Failure, FetchRequest, Resolver
from acoca.query.decoded_snapshot import DecodedSnapshot, decode
from acoca.query.near_cache import NearCache
from acoca.query.source_reads import Requirement
from acoca.singleflight import SingleFlight

_AGENT_TIMEOUT_S = 0.25
_MAX_BACKGROUND_FETCHES = 1_024

_Key = tuple[tuple[Source, ...], tuple[CallDecision, ...], str, bool, float]
"""Alternatives, and the refusals among their decisions: a query that is worth more must not inherit those.

Then the consumer if it has a budget, and `free_only`: nobody else may inherit the refusal of those either.
Last is the latest purge of any of them, so that no query joins a call from before it.
"""


@dataclass(frozen=True, slots=True)
class FetchResult:
    """A decoded reply of the resolver.

    `outage` is set if the fault lies with the platform, and not with any provider.
    """

    snapshot: DecodedSnapshot | None
    failures: tuple[Failure, ...]
    outage: Unavailable | None = None


class CoalescingResolver:
    """Calls the resolver once for each set of alternatives in flight, and tells the near cache the result."""

    def __init__(self, config: LiveConfig, resolver: Resolver, agent: CachingAgent, near: NearCache) -> None:
        self._config = config
        self._agent = agent
        self._resolver = resolver
        self._near = near
        self._in_flight: SingleFlight[_Key, FetchResult] = SingleFlight()

    async def decide_calls(self, misses: Sequence[Requirement], sla: str) -> list[CallDecision]:
        """The agent's decisions on the paced sources among `misses`. None if it is slow or unavailable."""
        paced = [
            read.source
            for miss in misses
            for read in miss
            if read.provider.pace
            and self._open_key(tuple(each.source for each in miss)) not in self._in_flight
        ]
        return await self.decide(paced, sla) if paced else []

    async def decide(self, paced: list[Source], sla: str) -> list[CallDecision]:
        with contextlib.suppress(AcocaError, TimeoutError):
            async with asyncio.timeout(_AGENT_TIMEOUT_S):
                return await self._agent.decide_calls(paced, sla)
        return []

    def has_budget(self, consumer: str) -> bool:
        settings = self._config.current.consumers.get(consumer)
        return bool(settings and settings.budget)

    async def check_budget(self, consumer: str, cost_micros: Micros) -> TooManyRequests | None:
        """The refusal, if less is left. If that cannot be known, each fetch meets the cause for itself."""
        try:
            with contextlib.suppress(Unavailable):
                await self._resolver.check_budget(consumer, cost_micros)
        except TooManyRequests as refusal:
            return refusal
        return None

    async def fetch(self, requirement: Requirement, request: FetchRequest) -> FetchResult:
        if task := self._in_flight.get(self._open_key(request.sources)) or self._in_flight.get(
            self._key(request)
        ):
            joined = await asyncio.shield(task)
            # The call was made for an earlier query, and may have ended just before this one arrived.
            snapshot = joined.snapshot
            if snapshot is None:
                is_anothers = any(failure.starter_only for failure in joined.failures)
                if not is_anothers and not _is_allowed_despite(request, joined.failures):
                    return joined
            elif snapshot.received_at >= request.arrived_at or snapshot.sent_at > request.sent_after:
                return joined
        return await asyncio.shield(self._start(requirement, request))

    def fetch_in_background(self, requirement: Requirement, request: FetchRequest) -> None:
        if not _is_declined(request) and len(self._in_flight) < _MAX_BACKGROUND_FETCHES:
            self._start(requirement, request)

    async def fetch_unshared(self, requirement: Requirement, request: FetchRequest) -> FetchResult:
        try:
            resolution = await self._resolver.resolve(request)
        except Unavailable as outage:
            return FetchResult(
                None, tuple(Failure(source, outage.detail) for source in request.sources), outage
            )
        if (raw := resolution.snapshot) is None:
            return FetchResult(None, resolution.failures)
        provider = requirement[request.sources.index(raw.source)].provider
        return FetchResult(await decode(raw, provider, self._near.get(raw.source)), resolution.failures)

    def cancel(self) -> None:
        self._in_flight.cancel()

    def _key(self, request: FetchRequest) -> _Key:
        refusals = tuple(decision for decision in request.decisions if not decision.allowed)
        consumer = request.consumer if self.has_budget(request.consumer) else ""
        return request.sources, refusals, consumer, request.free_only, self._purged_at(request.sources)

    def _open_key(self, sources: tuple[Source, ...]) -> _Key:
        """That of a call which any query may join."""
        return sources, (), "", False, self._purged_at(sources)

    def _purged_at(self, sources: tuple[Source, ...]) -> float:
        return max(map(self._config.purged_at, sources), default=0.0)

    def _start(self, requirement: Requirement, request: FetchRequest) -> asyncio.Task[FetchResult]:
        return self._in_flight.start(self._key(request), lambda: self._fetch_and_cache(requirement, request))

    async def _fetch_and_cache(self, requirement: Requirement, request: FetchRequest) -> FetchResult:
        fetched = await self.fetch_unshared(requirement, request)
        if fetched.snapshot:
            self._near.add_retrieved(fetched.snapshot)
        return fetched


def _is_allowed_despite(request: FetchRequest, failures: Sequence[Failure]) -> bool:
    """Whether the agent allows a call that was refused to another query, which may have been paced evenly."""
    refused = {failure.source for failure in failures if failure.retry_after_s is not None}
    return any(decision.allowed and decision.source in refused for decision in request.decisions)


def _is_declined(request: FetchRequest) -> bool:
    return sum(not decision.allowed for decision in request.decisions) == len(request.sources)
