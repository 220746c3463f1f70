"""The fetch stage of a query: asks the resolver for what the cache missed."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from msgspec import structs

from acoca.domain.context import Source
from acoca.domain.errors import TooManyRequests, Unavailable
from acoca.interfaces.resolver import CallDecision, Failure, FetchRequest
from acoca.query.budget_check import BudgetCheck
from acoca.query.cache_policy import CachePolicy
from acoca.query.load_result import LoadResult, LoadState
from acoca.query.lookup import LookupResults, look_up, misses_of, results_of
from acoca.query.near_cache import NearCache
from acoca.query.resolver_client import CoalescingResolver, FetchResult
from acoca.query.source_reads import Requirement, independent
from acoca.singleflight import SingleFlight


class Fetcher:
    """Fetches one query's misses, with stale-while-revalidate and stale-if-error as its SLA allows.

    A source that has failed is not tried again for the same query.
    """

    def __init__(self, near: NearCache, resolver: CoalescingResolver, policy: CachePolicy) -> None:
        self._near = near
        self._resolver = resolver
        self._policy = policy
        self._failures: dict[Source, Failure] = {}
        self._decisions: dict[Source, CallDecision] = {}
        self._outage: Unavailable | None = None
        self._has_waited = False
        self._budget = BudgetCheck(resolver, policy.consumer)
        # With caching off nothing is shared with other queries, but this one must not pay twice for a source.
        self._unshared: SingleFlight[Source, LoadResult | None] = SingleFlight()

    async def fetch_misses(self, found: LookupResults, *, optional: bool = False) -> list[LoadResult]:
        """Completes `found`, and returns a result for each of its requirements.

        Raises `TooManyRequests` if the consumer's budget forbids a call, unless they are `optional`.
        """
        while misses := misses_of(found):
            batch = independent(misses)
            if not optional and self._resolver.has_budget(self._policy.consumer):
                batch = await self._within_budget(batch, found)
            await self._decide_calls(batch)  # after the budget, since an allowed call counts as spent
            if len(batch) == 1:
                results = [await self._fetch_or_fall_back(batch[0])]
            else:
                results = await asyncio.gather(*map(self._fetch_or_fall_back, batch))
            found.update(zip(batch, results, strict=True))
            if not optional:
                _raise_if_over_budget(results)
            found.update({miss: self._policy.usable(miss) for miss in misses if found[miss] is None})
        return results_of(found)

    async def load(self, requirements: Sequence[Requirement], *, optional: bool = False) -> list[LoadResult]:
        """Looks up further requirements, and fetches their misses.

        Under `on_miss: stale`, a query that has not had to wait yet does not wait for `optional` ones.
        """
        found = await look_up(requirements, self._near, self._policy)
        if optional and self._policy.sla.on_miss == "stale" and not self._has_waited:
            await self._decide_calls(batch := independent(misses_of(found)))
            for requirement in batch:
                self._revalidate(requirement)
            return results_of(found)
        return await self.fetch_misses(found, optional=optional)

    async def _within_budget(self, batch: list[Requirement], found: LookupResults) -> list[Requirement]:
        """The misses that are left to fetch. If they cost too much, it raises before any is paid for.

        Joining a retrieval is free, so before it refuses it takes what it can get that way into `found`.
        """
        if (refusal := await self._budget.refusal(batch)) is None:
            return batch
        self._has_waited = True
        paid = [miss for miss in batch if all(read.cost_micros for read in miss)]
        results = await asyncio.gather(*(self._fetch(miss, free_only=True) for miss in paid))
        joined = {miss: result for miss, result in zip(paid, results, strict=True) if result}
        found.update(joined)
        rest = [miss for miss in batch if miss not in joined]
        if joined:
            refusal = await self._budget.refusal(rest)
        if refusal:
            raise _over_budget(refusal.detail, refusal.retry_after_s)
        return rest

    async def _decide_calls(self, misses: Sequence[Requirement]) -> None:
        decisions = await self._resolver.decide_calls(misses, self._policy.sla_name)
        self._decisions.update((decision.source, decision) for decision in decisions)

    async def _fetch_or_fall_back(self, requirement: Requirement) -> LoadResult:
        policy = self._policy
        if policy.sla.on_miss == "stale" and (fallback := policy.stale_fallback(requirement)):
            self._revalidate(requirement)
            return LoadResult(*fallback, LoadState.STALE_WHILE_REVALIDATE)
        self._has_waited = True
        if result := await self._fetch(requirement):
            return result
        failures = tuple(self._failures[read.source] for read in requirement if read.source in self._failures)
        if fallback := policy.stale_fallback(requirement):
            return LoadResult(*fallback, LoadState.STALE_IF_ERROR, failures)
        read = next((read for read in requirement if read.provider.pace), requirement[0])
        return LoadResult(read, None, LoadState.FAILED, failures, self._outage)

    def _revalidate(self, requirement: Requirement) -> None:
        self._resolver.fetch_in_background(
            requirement, self._policy.fetch_request(requirement, self._decisions)
        )

    async def _fetch(self, requirement: Requirement, *, free_only: bool = False) -> LoadResult | None:
        """None if every alternative fails."""
        while running := [task for read in requirement if (task := self._unshared.get(read.source))]:
            await asyncio.wait(running[:1])
            if result := self._policy.usable(requirement):
                return result
        untried = tuple(read for read in requirement if read.source not in self._failures)
        if not untried:
            return None
        request = self._policy.fetch_request(untried, self._decisions)
        if free_only:
            request = structs.replace(request, free_only=True)
        if self._policy.caching:
            return self._record(untried, request, await self._resolver.fetch(untried, request))

        async def fetch_unshared(_: list[Source]) -> LoadResult | None:
            return self._record(untried, request, await self._resolver.fetch_unshared(untried, request))

        (task,) = self._unshared.start_batch(request.sources, fetch_unshared)
        return await task  # Not shielded: the call is this query's alone, and ends with it.

    def _record(
        self, requirement: Requirement, request: FetchRequest, fetched: FetchResult
    ) -> LoadResult | None:
        failures = [each for each in fetched.failures if not (request.free_only and each.over_budget)]
        self._failures.update((failure.source, failure) for failure in failures)
        self._outage = fetched.outage or self._outage
        if (snapshot := fetched.snapshot) is None:
            return None
        read = next(read for read in requirement if read.source == snapshot.source)
        return self._policy.accept_fetched(read, snapshot, tuple(failures))


def _raise_if_over_budget(results: Sequence[LoadResult]) -> None:
    """Even where there is a stale value: that would cost the operator a penalty for the consumer's limit."""
    unmet = (each for each in results if each.state in (LoadState.FAILED, LoadState.STALE_IF_ERROR))
    if refusals := [failure for result in unmet for failure in result.failures if failure.over_budget]:
        longest = max(refusals, key=lambda failure: failure.retry_after_s or 0.0)
        raise _over_budget(longest.reason, longest.retry_after_s)


def _over_budget(reason: str, retry_after_s: float | None) -> TooManyRequests:
    return TooManyRequests(f"The query needs paid calls, but {reason}.", retry_after_s=retry_after_s)
