"""What the resolver keeps for each provider: its runner, compiled mapping and limiters."""

from __future__ import annotations

import asyncio
import random
import secrets
from collections.abc import Mapping
from contextlib import suppress

from acoca.config import Config, LiveConfig, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.http import HttpClient
from acoca.interfaces.records import Documents
from acoca.interfaces.resolver import LimitUsage, ProviderCounters, ProviderHealth, ProviderState
from acoca.resolver.auth import Authenticators
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.limits.budgets import Budgets
from acoca.resolver.limits.header_limiter import HeaderLimiter
from acoca.resolver.limits.limiter import Limiter, Purpose
from acoca.resolver.limits.permit import Permit
from acoca.resolver.limits.shares import Causes
from acoca.resolver.limits.usage import limits_of
from acoca.resolver.provider_runner import ProviderRunner

_Revision = tuple[str, str]


class ProviderStates:
    """The state of every configured provider. It follows the configuration."""

    def __init__(
        self, config: LiveConfig, http: HttpClient, documents: Documents, clock: Clock, rng: random.Random
    ) -> None:
        self._config = config
        self._documents = documents
        self._clock = clock
        self._rng = rng
        self.identity = secrets.token_hex(8)
        self._runners: dict[_Revision, ProviderRunner] = {}
        self._compiled: dict[_Revision, CompiledProvider] = {}
        self.limiters: dict[str, Limiter] = {}
        self.header_limiters: dict[str, HeaderLimiter] = {}
        self.budgets = Budgets(config, documents, clock)
        self.authenticators = Authenticators(http, clock, documents)
        config.follow(self._reconfigure)

    def runner(self, source: Source) -> ProviderRunner:
        """For a source that has a `provider`."""
        return self._runners[source.provider, source.revision]

    def compiled(self, source: Source, provider: Provider) -> CompiledProvider:
        key = source.provider, source.revision
        compiled = self._compiled[key] = self._compiled.get(key) or CompiledProvider(provider)
        return compiled

    def expected_wait_s(self, name: str, consumer: str) -> float:
        if limiter := self.limiters.get(name):
            return limiter.expected_wait_s(consumer)
        header_limiter = self.header_limiters.get(name)
        return header_limiter.expected_wait_s() if header_limiter else 0.0

    async def permit(self, name: str, purpose: Purpose, consumer: str = "") -> Permit | None:
        """None for a provider with no limit of the user's. Raises `PermitDenied`."""
        if header_limiter := self.header_limiters.get(name):
            await header_limiter.admit(purpose)
        limiter = self.limiters.get(name)
        return await limiter.permit(purpose, consumer) if limiter else None

    async def admit(self, source: Source, provider: Provider, causes: Causes) -> Causes:
        """Those who can pay for as many pages as the source last had. Raises `BudgetDenied` if none can."""
        if not self.budgets.apply_to(causes, provider.cost_micros):
            return causes
        pages = self.compiled(source, provider).page_counts.get(source) or 1
        return await self.budgets.admit(causes, pages * provider.cost_micros)

    async def limits(self) -> list[LimitUsage]:
        usages = []
        for limiter in list(self.limiters.values()):
            with suppress(Unavailable):
                usages += await limiter.report()
        return usages

    def counters(self, unrecorded: Mapping[str, int]) -> list[ProviderCounters]:
        providers = self._config.current.upstreams
        stats = {name: self._runners[name, p.revision].stats for name, p in providers.items() if p.url}
        return [
            ProviderCounters(self.identity, name, own.requests, own.failures, unrecorded.get(name, 0))
            for name, own in stats.items()
        ]

    async def health(self, unrecorded: Mapping[str, int]) -> list[ProviderHealth]:
        called = [(name, p) for name, p in self._config.current.upstreams.items() if p.url]
        reports = [
            self._health_of(name, p, self._runners[name, p.revision], unrecorded.get(name, 0))
            for name, p in called
        ]
        return list(await asyncio.gather(*reports))

    async def _health_of(
        self, name: str, provider: Provider, runner: ProviderRunner, unrecorded: int
    ) -> ProviderHealth:
        left: dict[str, int] = {}
        if limiter := self.limiters.get(name):
            with suppress(Unavailable):
                left = await limiter.left()
        elif (own := self.header_limiters.get(name)) and (announced := await own.left()) is not None:
            left = {"rate_limit": announced}
        stats = runner.stats
        state: ProviderState = "failing" if stats.is_failing else "healthy"
        if runner.breaker.is_open(self._clock()):
            state = "backing-off"
        elif left.get("rate_limit") == 0 or any(
            left.get(limit.key, 0) < limit.price for limit in limits_of(provider)
        ):
            state = "limited"
        failing_since, recent_retrievals, recent_failures = stats.run_of_failures(self._clock())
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
            unrecorded=unrecorded,
            failing_since=failing_since,
            recent_retrievals=recent_retrievals,
            recent_failures=recent_failures,
        )

    async def close(self) -> None:
        await asyncio.gather(self.budgets.close(), *(limiter.close() for limiter in self.limiters.values()))
        await asyncio.gather(*(limiter.close() for limiter in self.header_limiters.values()))

    def _reconfigure(self, config: Config) -> None:
        """A new revision starts with a closed circuit: the change may be what fixes the provider."""
        revisions = [(name, provider.revision) for name, provider in config.upstreams.items()]
        self._runners = {
            key: self._runners.get(key) or ProviderRunner(self._clock, self._rng) for key in revisions
        }
        self._compiled = {key: compiled for key, compiled in self._compiled.items() if key in self._runners}
        self.authenticators.retain(config.upstreams.values())
        # Usage goes by the provider's name alone, and so outlives a change.
        self.limiters = {
            name: self.limiters.get(name) or Limiter(name, provider, self._documents, self._clock)
            for name, provider in config.upstreams.items()
            if limits_of(provider)
        }
        for name, limiter in self.limiters.items():
            limiter.provider = config.upstreams[name]
        self.header_limiters = {
            name: self.header_limiters.get(name)
            or HeaderLimiter(name, provider, self._documents, self._clock)
            for name, provider in config.upstreams.items()
            if name not in self.limiters
        }
        for name, header_limiter in self.header_limiters.items():
            header_limiter.provider = config.upstreams[name]

    def provider(self, source: Source) -> Provider | None:
        """None if it has been changed or removed since the source was named."""
        provider = self._config.current.upstreams.get(source.provider)
        if (
            provider
            and provider.revision == source.revision
            and len(provider.placeholders) == len(source.bound)
        ):
            return provider
        return None
