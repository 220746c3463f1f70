"""The resolver service: chooses among providers, coalesces retrievals, and starts refreshes."""

from __future__ import annotations

import asyncio
import random
from contextlib import suppress
from functools import partial

from msgspec import structs

from acoca.config import Config, LiveConfig, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import Unavailable
from acoca.domain.freshness import is_from_the_future
from acoca.interfaces.history import Recorder
from acoca.interfaces.http import HttpClient
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.records import Documents, Journal
from acoca.interfaces.resolver import (
    CallDecision,
    Failure,
    FetchRequest,
    LimitUsage,
    ProviderHealth,
    ProviderState,
    Resolution,
)
from acoca.resolver.auth import Authenticators
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.http.conditional import RevalidationCache
from acoca.resolver.http.urls import escapes_path
from acoca.resolver.in_flight import Flight, InFlight
from acoca.resolver.limits.header_limiter import HeaderLimiter
from acoca.resolver.limits.limiter import Limiter, Purpose, paced_reason
from acoca.resolver.limits.permit import Permit, PermitDenied
from acoca.resolver.limits.usage import TIMEOUT_S, limits_of
from acoca.resolver.pending_writes import PendingWrites
from acoca.resolver.provider_runner import Outcome, ProviderRunner
from acoca.resolver.ranking import LAST, Rank, rank
from acoca.resolver.retrieval import Retrieval

MAX_OVERLAPPING_FLIGHTS = 16
MAX_PENDING_HOLD_S = 1.0

_STOPPING = "the resolver is stopping"

_Revision = tuple[str, str]


class ResolverService:
    """The `Resolver`: fetches sources for queries that miss the cache, and for refresh-ahead."""

    def __init__(
        self,
        config: LiveConfig,
        http: HttpClient,
        journal: Journal,
        documents: Documents,
        operations: CacheOperations,
        clock: Clock,
        rng: random.Random,
        history: Recorder | None = None,
    ) -> None:
        self._config = config
        self._http = http
        self._journal = journal
        self._documents = documents
        self._clock = clock
        self._rng = rng
        self._history = history
        self._runners: dict[_Revision, ProviderRunner] = {}
        self._compiled: dict[_Revision, CompiledProvider] = {}
        self._limiters: dict[str, Limiter] = {}
        self._header_limiters: dict[str, HeaderLimiter] = {}
        self._authenticators = Authenticators(http, clock, documents)
        self._flights = InFlight()
        self._pending_writes = PendingWrites(operations)
        self._revalidation = RevalidationCache()
        self._tasks: set[asyncio.Task[None]] = set()
        self._closed = False
        config.follow(self._reconfigure)

    async def resolve(self, request: FetchRequest) -> Resolution:
        failures: list[Failure] = []
        untried = list(request.sources)
        while untried:
            if pending := self._pending(request):
                return Resolution(pending, tuple(failures))
            source = min(untried, key=partial(self._rank, request)) if len(untried) > 1 else untried[0]
            untried.remove(source)
            outcome = await self._fetch(source, request.decision_on(source))
            if isinstance(outcome, Snapshot):
                return Resolution(outcome, tuple(failures))
            if isinstance(outcome, Unavailable):
                raise Unavailable(outcome.detail, retry_after_s=outcome.retry_after_s)
            failures.append(outcome)
        return Resolution(None, tuple(failures))

    async def refresh(self, source: Source, unless_sent_after: float) -> float:
        provider = self._provider(source)
        if provider is None or not self._config.current.cache.enabled:
            return 0.0
        runner = self._runners[source.provider, source.revision]
        may_refresh = partial(self._may_refresh, source, provider, runner, unless_sent_after)
        if may_refresh():
            # Asked before the flight begins: a query that joined it must not inherit a refresh's refusal.
            with suppress(PermitDenied):
                permit = await self._permit(source.provider, "refresh")
                if may_refresh():
                    self._start_retrieval(source, provider, runner, "refresh", permit)
                elif permit:
                    permit.close()
        return runner.breaker.began_at(source)

    async def _permit(self, name: str, purpose: Purpose) -> Permit | None:
        """None for a provider with no limit of the user's. Raises `PermitDenied`."""
        if header_limiter := self._header_limiters.get(name):
            await header_limiter.admit(purpose)
        limiter = self._limiters.get(name)
        return await limiter.permit(purpose) if limiter else None

    def _may_refresh(
        self, source: Source, provider: Provider, runner: ProviderRunner, unless_sent_after: float
    ) -> bool:
        began_at = runner.breaker.began_at(source)
        return (
            not self._closed
            and not (began_at and began_at > unless_sent_after)
            and len(self._flights.of(source)) < MAX_OVERLAPPING_FLIGHTS
            and not escapes_path(provider, source.bound)
            and runner.refusal(source, may_queue=False) is None  # the queue is for queries
        )

    async def limits(self) -> list[LimitUsage]:
        usages = []
        for limiter in list(self._limiters.values()):
            with suppress(Unavailable):
                usages += await limiter.report()
        return usages

    async def health(self) -> list[ProviderHealth]:
        called = [(name, p) for name, p in self._config.current.providers.items() if p.url]
        reports = [self._health_of(name, p, self._runners[name, p.revision]) for name, p in called]
        return list(await asyncio.gather(*reports))

    async def _health_of(self, name: str, provider: Provider, runner: ProviderRunner) -> ProviderHealth:
        left: dict[str, int] = {}
        if limiter := self._limiters.get(name):
            with suppress(Unavailable):
                left = await limiter.left()
        elif (own := self._header_limiters.get(name)) and (announced := await own.left()) is not None:
            left = {"rate_limit": announced}
        stats = runner.stats
        state: ProviderState = "failing" if stats.is_failing else "healthy"
        if runner.breaker.is_open(self._clock()):
            state = "backing-off"
        elif left.get("rate_limit") == 0 or any(
            left.get(limit.key, 0) < limit.price for limit in limits_of(provider)
        ):
            state = "limited"
        return ProviderHealth(
            provider=name,
            state=state,
            requests=stats.requests,
            failures=stats.failures,
            last_failure=stats.last_failure,
            last_failure_at=stats.last_failure_at,
            last_success_at=stats.last_success_at,
            typical_latency_s=stats.latency_s(0.5),
            high_latency_s=stats.latency_s(0.95),
            requests_left=left.get("rate_limit"),
            budget_left_micros=left.get("budget"),
            lifetimes_s=runner.lifetimes.of(provider),
            unrecorded=self._history.dropped[name] if self._history else 0,
        )

    async def close(self) -> None:
        """Cancel what is in flight. Those who wait for it get `Unavailable`."""
        self._closed = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._flights.abandon(Unavailable(_STOPPING))
        await asyncio.gather(*(limiter.close() for limiter in self._limiters.values()))
        await asyncio.gather(*(limiter.close() for limiter in self._header_limiters.values()))

    def _reconfigure(self, config: Config) -> None:
        """A new revision starts with a closed circuit: the change may be what fixes the provider."""
        revisions = [(name, provider.revision) for name, provider in config.providers.items()]
        self._runners = {
            key: self._runners.get(key) or ProviderRunner(self._clock, self._rng) for key in revisions
        }
        self._compiled = {key: compiled for key, compiled in self._compiled.items() if key in self._runners}
        self._authenticators.retain(config.providers.values())
        # Usage goes by the provider's name alone, and so outlives a change.
        self._limiters = {
            name: self._limiters.get(name) or Limiter(name, provider, self._documents, self._clock)
            for name, provider in config.providers.items()
            if limits_of(provider)
        }
        for name, limiter in self._limiters.items():
            limiter.provider = config.providers[name]
        self._header_limiters = {
            name: self._header_limiters.get(name)
            or HeaderLimiter(name, provider, self._documents, self._clock)
            for name, provider in config.providers.items()
            if name not in self._limiters
        }
        for name, header_limiter in self._header_limiters.items():
            header_limiter.provider = config.providers[name]

    def _provider(self, source: Source) -> Provider | None:
        provider = self._config.current.providers.get(source.provider)
        if (
            provider
            and provider.revision == source.revision
            and len(provider.placeholders) == len(source.bound)
        ):
            return provider
        return None

    def _joinable(self, source: Source) -> list[Flight]:
        return self._flights.of(source) if self._config.current.cache.enabled else []

    def _pending(self, request: FetchRequest) -> Snapshot | None:
        if not self._config.current.cache.enabled:
            return None
        current = tuple(source for source in request.sources if self._provider(source))
        snapshot = self._pending_writes.find(structs.replace(request, sources=current))
        return None if snapshot and is_from_the_future(snapshot.received_at, self._clock()) else snapshot

    def _rank(self, request: FetchRequest, source: Source) -> Rank:
        provider = self._provider(source)
        if provider is None:
            return LAST
        runner, now = self._runners[source.provider, source.revision], self._clock()
        if runner.breaker.refusal(source, now):
            return LAST
        if flights := self._joinable(source):
            return rank(provider.cost_micros, runner.latency, flights[0].began_at, now, request.deadline_at)
        if (decision := request.decision_on(source)) and not decision.allowed:
            return LAST
        limiter = self._limiters.get(source.provider) or self._header_limiters.get(source.provider)
        if (wait_s := limiter.expected_wait_s() if limiter else 0.0) > TIMEOUT_S:
            return LAST
        return rank(provider.cost_micros, runner.latency, None, now, request.deadline_at - wait_s)

    async def _fetch(self, source: Source, decision: CallDecision | None) -> Outcome:
        if self._closed:
            return Unavailable(_STOPPING)
        provider = self._provider(source)
        if provider is None:
            return Failure(source, "it was changed or removed while the query ran")
        if flights := self._joinable(source):
            outcome = await self._flights.wait(flights)
            is_limited = isinstance(outcome, Failure) and outcome.retry_after_s is not None
            # A flight that was paced evenly may be refused where this call is allowed.
            if self._closed or not (is_limited and decision and decision.allowed):
                return outcome
            if flights := self._joinable(source):
                return await self._flights.wait(flights)
        if source.bound and escapes_path(provider, source.bound):
            now = self._clock()
            return Snapshot(source, now, now, now, tuple(provider.attributes), [], [])
        runner = self._runners[source.provider, source.revision]
        if refusal := runner.refusal(source, may_queue=True):
            return refusal
        if provider.pace and decision and not decision.allowed:
            reason = paced_reason(" and ".join(limit.key for limit in limits_of(provider)))
            return Failure(source, reason, retry_after_s=decision.retry_after_s)
        purpose: Purpose = "query" if not provider.pace else "allowed" if decision else "even"
        return await self._flights.wait([self._start_retrieval(source, provider, runner, purpose)])

    def _start_retrieval(
        self,
        source: Source,
        provider: Provider,
        runner: ProviderRunner,
        purpose: Purpose,
        permit: Permit | None = None,
    ) -> Flight:
        flight = Flight(source, self._clock())
        self._flights.add(flight)
        runner.enter(source)
        task = asyncio.create_task(self._run(flight, provider, runner, purpose, permit))
        if permit:
            task.add_done_callback(lambda _: permit.close())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return flight

    async def _run(
        self,
        flight: Flight,
        provider: Provider,
        runner: ProviderRunner,
        purpose: Purpose,
        permit: Permit | None,
    ) -> None:
        source = flight.source
        limiter = self._limiters.get(source.provider)

        async def acquire_permit() -> Permit | None:
            return permit or await self._permit(source.provider, purpose)

        outcome = await runner.run(
            source, acquire_permit, partial(self._retrieve, source, provider, runner, limiter)
        )
        cache = self._config.current.cache
        # Nothing is awaited between `complete` and `write`, so no query can fall between the two.
        self._flights.complete(flight, outcome, shared=cache.enabled)
        if isinstance(outcome, Snapshot) and self._history:
            self._history.record(outcome)
        if isinstance(outcome, Snapshot) and cache.enabled:
            await self._pending_writes.write(outcome, min(MAX_PENDING_HOLD_S, cache.window_s / 5))

    async def _retrieve(
        self,
        source: Source,
        provider: Provider,
        runner: ProviderRunner,
        limiter: Limiter | None,
        permit: Permit | None,
    ) -> Snapshot:
        key = source.provider, source.revision
        compiled = self._compiled[key] = self._compiled.get(key) or CompiledProvider(provider)
        config = self._config.current
        revalidation = self._revalidation if config.cache.enabled else None
        retrieval = Retrieval(
            source,
            provider,
            compiled,
            config.limits,
            self._http,
            self._journal,
            self._clock,
            revalidation,
            limiter,
            permit,
            self._header_limiters.get(source.provider),
            authenticator=self._authenticators.of(provider),
        )
        try:
            snapshot = await retrieval.run()
        except PermitDenied:
            if limiter:  # it takes more than it got, so the next must not begin with as little room
                limiter.requests_per_retrieval = max(limiter.requests_per_retrieval, retrieval.requests + 1)
            raise
        finally:
            runner.stats.requests += retrieval.requests
        if limiter:
            limiter.requests_per_retrieval = retrieval.requests
        if not provider.learnt:
            return snapshot
        runner.lifetimes.learn(snapshot, provider)
        return structs.replace(snapshot, lifetimes_s=runner.lifetimes.of(provider))
