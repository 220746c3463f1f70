"""Calls to providers: each retrieval from its start, as a task of its own, to the cache's offer."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from msgspec import structs

from acoca.config import LiveConfig, Provider
from acoca.config.proxy import ProxyProvider, is_private
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.history import Recorder
from acoca.interfaces.http import HttpClient, StreamingHttpClient
from acoca.interfaces.records import Journal
from acoca.resolver.http.conditional import RevalidationCache
from acoca.resolver.http.sender import Sender
from acoca.resolver.in_flight import Flight, InFlight
from acoca.resolver.limits.limiter import Purpose
from acoca.resolver.limits.permit import Permit, PermitDenied
from acoca.resolver.limits.shares import Causes
from acoca.resolver.pending_writes import PendingWrites
from acoca.resolver.provider_runner import Outcome, ProviderRunner
from acoca.resolver.provider_states import ProviderStates
from acoca.resolver.proxy.exchange import Exchange, RepeatableRequests
from acoca.resolver.proxy.retrieval import Opener, ProxyRetrieval
from acoca.resolver.proxy.streams import OpenStreams
from acoca.resolver.redaction import Redactor
from acoca.resolver.reply_memory import ReplyLease, ReplyMemory
from acoca.resolver.retrieval import Retrieval

MAX_PENDING_HOLD_S = 1.0


@dataclass(frozen=True, slots=True)
class CallTarget:
    """A provider as it was configured when a call was decided on, with that revision's runner.

    The call takes its turns as `consumer`, which is empty for a refresh. A proxy's has an `exchange`.
    """

    provider: Provider
    runner: ProviderRunner
    consumer: str = ""
    exchange: Exchange | None = None


class Calls:
    """Runs retrievals, and hands each result to its waiters, to history and to the cache."""

    def __init__(
        self,
        config: LiveConfig,
        states: ProviderStates,
        flights: InFlight,
        pending_writes: PendingWrites,
        http: HttpClient,
        journal: Journal,
        clock: Clock,
        history: Recorder | None,
    ) -> None:
        self._config = config
        self._states = states
        self._flights = flights
        self._pending_writes = pending_writes
        self._http = http
        self._journal = journal
        self._clock = clock
        self._history = history
        self._revalidation = RevalidationCache()
        self._reply_memory = ReplyMemory(lambda: config.current.limits.reply_bytes)
        self.streams = OpenStreams()
        self.repeatable = RepeatableRequests()
        self._tasks: set[asyncio.Task[None]] = set()

    def start(
        self,
        source: Source,
        target: CallTarget,
        causes: Causes,
        purpose: Purpose,
        permit: Permit | None = None,
    ) -> Flight:
        flight = self.begin_flight(source, target, causes)
        target.runner.enter(target.consumer)
        self.spawn(self._run(flight, target, purpose, permit), permit)
        return flight

    def begin_flight(self, source: Source, target: CallTarget, causes: Causes) -> Flight:
        """Queries can wait for it from now on. It must be given to `finish`."""
        flight = Flight(source, self._clock(), target.consumer, causes, target.exchange)
        self._flights.add(flight)
        target.runner.breaker.note_start(source, self._clock())
        return flight

    def spawn(self, work: Coroutine[Any, Any, None], permit: Permit | None = None) -> None:
        task = asyncio.create_task(work)
        if permit:
            task.add_done_callback(lambda _: permit.close())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.streams.close_all()

    async def permit_for(
        self, source: Source, purpose: Purpose, consumer: str, granted: Permit | None
    ) -> Permit | None:
        return granted or await self._states.permit(source.provider, purpose, consumer)

    def retrieval(
        self, source: Source, target: CallTarget, causes: Causes, permit: Permit | None
    ) -> Retrieval:
        config, provider = self._config.current, target.provider
        return Retrieval(
            source,
            provider,
            self._states.compiled(source, provider),
            config.limits,
            self._http,
            self._journal,
            self._clock,
            self._revalidation if config.cache.enabled else None,
            self._states.limiters.get(source.provider),
            permit,
            self._states.header_limiters.get(source.provider),
            authenticator=self._states.authenticators.of(provider),
            lease=ReplyLease(self._reply_memory, target.consumer),
            reserve_cost=partial(self._states.budgets.reserve, causes, provider),
            purged_at=self._purged_at(source, provider),
        )

    async def _retrieve(self, flight: Flight, target: CallTarget, permit: Permit | None) -> Snapshot:
        source, provider, states = flight.source, target.provider, self._states
        if not (target.exchange and isinstance(provider, ProxyProvider)):
            return await run_counted(self.retrieval(source, target, flight.causes, permit), target.runner)
        redactor = states.compiled(source, provider).mapper.redactor or Redactor(provider)
        # Only the simulator's client cannot stream, and it has no proxies.
        opener = Opener(cast(StreamingHttpClient, self._http), is_private(source) and not redactor)
        sender = Sender(
            source.provider,
            provider,
            opener,
            self._journal,
            self._clock,
            states.limiters.get(source.provider),
            permit,
            states.header_limiters.get(source.provider),
            states.authenticators.of(provider),
            redactor,
            partial(states.budgets.reserve, flight.causes, provider),
        )
        limits, lease = self._config.current.limits, ReplyLease(self._reply_memory, target.consumer)
        try:
            return await ProxyRetrieval(
                target.exchange,
                provider,
                limits,
                sender,
                opener,
                redactor,
                lease,
                self.streams,
                self.repeatable,
            ).run()
        finally:
            target.runner.stats.requests += sender.requests

    def _purged_at(self, source: Source, provider: Provider) -> float:
        """A batch's reply is kept whole, and may hold any source that was purged."""
        purges = self._config.purges.get(source.provider)
        return purges.latest_at if purges and provider.batching else self._config.purged_at(source)

    async def finish(self, flight: Flight, target: CallTarget, outcome: Outcome) -> None:
        cache = self._config.current.cache
        if target.exchange and isinstance(outcome, Snapshot) and not outcome.ids:
            self._flights.complete(flight, outcome, shared=False)
            return
        if isinstance(outcome, Snapshot) and target.provider.learnt and not target.exchange:
            target.runner.lifetimes.learn(outcome, target.provider)
            outcome = structs.replace(outcome, lifetimes_s=target.runner.lifetimes.of(target.provider))
        # Nothing is awaited between `complete` and `write`, so no query can fall between the two.
        is_purged = flight.began_at <= self._config.purged_at(flight.source)
        self._flights.complete(flight, outcome, shared=cache.enabled and not is_purged)
        if isinstance(outcome, Snapshot) and self._history:
            self._history.record(outcome)
        if isinstance(outcome, Snapshot) and cache.enabled:
            await self._pending_writes.write(outcome, min(MAX_PENDING_HOLD_S, cache.window_s / 5))

    async def _run(self, flight: Flight, target: CallTarget, purpose: Purpose, permit: Permit | None) -> None:
        source, runner = flight.source, target.runner
        outcome = await runner.run(
            source,
            target.consumer,
            partial(self.permit_for, source, purpose, target.consumer, permit),
            partial(self._retrieve, flight, target),
        )
        await self.finish(flight, target, outcome)


async def run_counted(retrieval: Retrieval, runner: ProviderRunner) -> Snapshot:
    """Runs it, and tells the statistics and the limiter how many requests it took."""
    limiter = retrieval.limiter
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
    return snapshot
