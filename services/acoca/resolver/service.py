"""The resolver service: chooses among providers, coalesces retrievals, and starts refreshes."""

from __future__ import annotations

import asyncio
import random
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from msgspec import structs
from msgspec.structs import replace

from acoca.config import LiveConfig, Provider
from acoca.config.proxy import ProxyProvider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import NotFound, TooManyRequests, Unavailable
from acoca.domain.freshness import is_from_the_future
from acoca.domain.money import Micros
from acoca.interfaces.history import Recorder
from acoca.interfaces.http import HttpClient
from acoca.interfaces.ingest import IngestMessage, IngestReceipt
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.proxy import Chunk, Invalidation, ProxyReply, ProxyRequest
from acoca.interfaces.records import Documents, Journal
from acoca.interfaces.resolver import (
    Cause,
    Failure,
    FetchRequest,
    Forwarded,
    LimitUsage,
    ProviderCounters,
    ProviderHealth,
    Resolution,
)
from acoca.resolver.batching import Batcher
from acoca.resolver.calls import Calls, CallTarget
from acoca.resolver.http.request_template import is_sendable
from acoca.resolver.in_flight import Flight, InFlight
from acoca.resolver.ingest.service import IngestService
from acoca.resolver.limits.limiter import Purpose, paced_reason
from acoca.resolver.limits.permit import RETRY_S, BudgetDenied, PermitDenied
from acoca.resolver.limits.shares import Causes
from acoca.resolver.limits.usage import TIMEOUT_S, limits_of
from acoca.resolver.pending_writes import PendingWrites
from acoca.resolver.provider_runner import Outcome, ProviderRunner
from acoca.resolver.provider_states import ProviderStates
from acoca.resolver.proxy.exchange import Exchange
from acoca.resolver.ranking import LAST, Rank, rank

MAX_OVERLAPPING_FLIGHTS = 16
_TIMER_SLACK_S = 0.002  # uvloop counts whole milliseconds, so it may wake early

_STOPPING = "the resolver is stopping"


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
        ingest: IngestService | None = None,
    ) -> None:
        self._config = config
        self._clock = clock
        self._history = history
        self._ingest = ingest
        self._states = ProviderStates(config, http, documents, clock, rng)
        self._flights = InFlight()
        self._pending_writes = PendingWrites(operations, config.purged_at)
        self._calls = Calls(
            config, self._states, self._flights, self._pending_writes, http, journal, clock, history
        )
        self._batcher = Batcher(self._calls)
        self._closed = False

    async def resolve(self, request: FetchRequest) -> Resolution:
        failures: list[Failure] = []
        untried = list(request.sources)
        while untried:
            if pending := self._pending(request):
                return Resolution(pending, tuple(failures))
            source = min(untried, key=partial(self._rank, request)) if len(untried) > 1 else untried[0]
            untried.remove(source)
            outcome = await self._fetch(source, request)
            if isinstance(outcome, Snapshot):
                return Resolution(outcome, tuple(failures))
            if isinstance(outcome, Unavailable):
                raise Unavailable(outcome.detail, retry_after_s=outcome.retry_after_s)
            if outcome.rejected:
                await self._check_provider(source, request.consumer)
            failures.append(outcome)
        return Resolution(None, tuple(failures))

    async def forward(self, need: FetchRequest, request: ProxyRequest, held: ProxyReply | None) -> Forwarded:
        source = request.source
        if not request.is_read:  # a source of its own, which nobody can join
            url, variant = source.bound
            source = replace(source, bound=(url, f"{variant}/{secrets.token_hex(8)}"))
        for may_wait in (True, False):
            if request.is_read and (pending := self._pending(need)):
                return Forwarded(pending, is_collapsed=True)
            exchange = Exchange(request, held)
            outcome = await self._fetch(source, replace(need, sources=(source,)), exchange)
            was_refused = isinstance(outcome, Failure) and not (exchange.was_sent or exchange.reply)
            if not (may_wait and was_refused and await self._await_first_probe(source, need.consumer)):
                break
        if isinstance(outcome, Unavailable):
            raise Unavailable(outcome.detail, retry_after_s=outcome.retry_after_s)
        if isinstance(outcome, Failure) and not exchange.was_sent and self._states.provider(source):
            # The API's own clients know how to wait, if they are told for how long.
            held_s = self._states.runner(source).breaker.held_for_s(self._clock())
            outcome = replace(outcome, retry_after_s=held_s) if held_s else outcome
        snapshot = outcome if isinstance(outcome, Snapshot) and outcome.ids else None
        reply = exchange.reply
        return Forwarded(
            snapshot,
            replace(reply, body=b"") if reply and snapshot else reply,  # the snapshot has the body
            outcome if isinstance(outcome, Failure) else None,
            exchange.is_error,
            exchange.is_collapsed or bool(snapshot and not reply),
            exchange.api_status,
            exchange.was_sent,
        )

    async def _await_first_probe(self, source: Source, consumer: str) -> bool:
        """Whether it waited. Until a probe has failed, a few broken URLs look like an outage."""
        if not self._states.provider(source):
            return False
        wait_s = self._states.runner(source).breaker.first_wait_left_s(source, self._clock(), consumer)
        if wait_s:
            await asyncio.sleep(wait_s + _TIMER_SLACK_S)
        return wait_s > 0

    async def read_stream(self, source: Source, stream: str) -> Chunk:
        return await self._calls.streams.read(stream)

    async def close_stream(self, source: Source, stream: str) -> None:
        self._calls.streams.close(stream)

    async def invalidate(self, write: Invalidation) -> None:
        self._config.writes.note(write.provider, write.urls, write.at)

    async def refresh(self, source: Source, unless_sent_after: float, causes: Causes = ()) -> float:
        provider = self._states.provider(source)
        if provider is None or not self._config.current.cache.enabled:
            return 0.0
        runner = self._states.runner(source)
        exchange = self._calls.repeatable.refresh_of(source, self._config.purged_at(source))
        if isinstance(provider, ProxyProvider) and not exchange:
            return runner.breaker.began_at(source)
        may_refresh = partial(self._may_refresh, source, provider, runner, unless_sent_after)
        # Limits are asked before the flight begins: a query that joined it must not inherit their refusal.
        with suppress(PermitDenied):
            if may_refresh():
                causes = await self._states.admit(source, provider, causes)
                await self._refresh(source, CallTarget(provider, runner, "", exchange), causes, may_refresh)
        return runner.breaker.began_at(source)

    async def _refresh(
        self, source: Source, target: CallTarget, causes: Causes, may_refresh: Callable[[], bool]
    ) -> None:
        if rule := target.provider.batching:
            await self._batcher.refresh(source, target, rule, causes, may_refresh)
            return
        permit = await self._states.permit(source.provider, "refresh")
        if may_refresh():
            self._calls.start(source, target, causes, "refresh", permit)
        elif permit:
            permit.close()

    async def ingest(self, message: IngestMessage) -> IngestReceipt:
        if self._ingest is None:
            raise NotFound("this resolver takes no readings")
        return await self._ingest.ingest(message)

    async def check_budget(self, consumer: str, cost_micros: Micros) -> None:
        try:
            await self._states.budgets.admit((Cause(consumer),), cost_micros)
        except BudgetDenied as denied:
            kind = TooManyRequests if denied.is_spent else Unavailable
            raise kind(denied.reason, retry_after_s=denied.retry_after_s) from None

    def _may_refresh(
        self, source: Source, provider: Provider, runner: ProviderRunner, unless_sent_after: float
    ) -> bool:
        began_at = runner.breaker.began_at(source)
        return (
            not self._closed
            and not (began_at and began_at > unless_sent_after)
            and len(self._flights.of(source)) < MAX_OVERLAPPING_FLIGHTS
            and (isinstance(provider, ProxyProvider) or is_sendable(provider, source.bound))
            and runner.refusal(source, may_queue=False) is None  # the queue is for queries
        )

    async def _check_provider(self, rejected: Source, consumer: str) -> None:
        """After many rejections in a row, a call for a good value shows whether the provider rejects all."""
        if self._states.provider(rejected) is None:
            return
        rejections, now = self._states.runner(rejected).rejections, self._clock()
        causes = (Cause(consumer),) if consumer else ()
        if (good := rejections.take_check(now)) and await self.refresh(good, now, causes) < now:
            rejections.return_check()

    async def limits(self) -> list[LimitUsage]:
        return await self._states.limits()

    async def health(self) -> list[ProviderHealth]:
        reports = await self._states.health(self._history.dropped if self._history else {})
        if pushed := self._pushed_health():
            places = {name: place for place, name in enumerate(self._config.current.upstreams)}
            reports = sorted(reports + pushed, key=lambda report: places.get(report.provider, len(places)))
        if self._history and self._history.failing:
            return [replace(report, records_failing=True) for report in reports]
        return reports

    async def counters(self) -> list[ProviderCounters]:
        identity = self._states.identity
        return self._states.counters(self._history.dropped if self._history else {}) + [
            ProviderCounters(identity, r.provider, 0, r.failures, r.unrecorded, r.messages, r.readings)
            for r in self._pushed_health()
        ]

    def _pushed_health(self) -> list[ProviderHealth]:
        return self._ingest.health() if self._ingest else []

    async def close(self) -> None:
        """Cancel what is in flight. Those who wait for it get `Unavailable`."""
        self._closed = True
        await self._pending_writes.flush()
        await self._calls.cancel()
        self._batcher.abandon()
        self._flights.abandon(Unavailable(_STOPPING))
        await self._states.close()

    def _joinable(self, source: Source) -> list[Flight]:
        if not self._config.current.cache.enabled:
            return []
        purged_at = self._config.purged_at(source)
        return [flight for flight in self._flights.of(source) if flight.began_at > purged_at]

    def _pending(self, request: FetchRequest) -> Snapshot | None:
        if not self._config.current.cache.enabled:
            return None
        current = tuple(source for source in request.sources if self._states.provider(source))
        snapshot = self._pending_writes.find(structs.replace(request, sources=current))
        return None if snapshot and is_from_the_future(snapshot.received_at, self._clock()) else snapshot

    def _rank(self, request: FetchRequest, source: Source) -> Rank:
        provider = self._states.provider(source)
        if provider is None:
            return LAST
        runner, now = self._states.runner(source), self._clock()
        if runner.breaker.refusal(source, now, request.consumer):
            return LAST
        if flights := self._joinable(source):
            return rank(provider.cost_micros, runner.latency, flights[0].began_at, now, request.deadline_at)
        if (decision := request.decision_on(source)) and not decision.allowed:
            return LAST
        if (wait_s := self._states.expected_wait_s(source.provider, request.consumer)) > TIMEOUT_S:
            return LAST
        return rank(provider.cost_micros, runner.latency, None, now, request.deadline_at - wait_s)

    async def _join(self, source: Source, request: FetchRequest, exchange: Exchange | None) -> Outcome | None:
        """None once nothing is in flight, unless what was has an outcome that holds for this query too."""
        # A flight that was paced evenly may be refused where this call is allowed.
        may_retry = bool((decision := request.decision_on(source)) and decision.allowed)
        while (not exchange or exchange.may_join) and (flights := self._joinable(source)):
            outcome = await self._flights.wait(flights)
            if exchange and not exchange.takes(outcome, (flight.exchange for flight in flights)):
                return None
            if not isinstance(outcome, Failure) or outcome.retry_after_s is None:
                return outcome
            if not outcome.starter_only:
                if not may_retry:
                    return outcome
                may_retry = False
        return None

    async def _fetch(
        self,
        source: Source,
        request: FetchRequest,
        exchange: Exchange | None = None,
        *,
        is_admitted: bool = False,
    ) -> Outcome:
        if outcome := await self._join(source, request, exchange):
            return outcome
        decision = request.decision_on(source)
        if self._closed:
            return Unavailable(_STOPPING)
        provider = self._states.provider(source)
        if provider is None or isinstance(provider, ProxyProvider) != bool(exchange):
            return Failure(source, "it was changed or removed while the query ran")
        if source.bound and not exchange and not is_sendable(provider, source.bound):
            now = self._clock()
            return Snapshot(source, now, now, now, tuple(provider.attributes), [], [])
        if request.free_only and provider.cost_micros:
            return BudgetDenied("this consumer's budget has no room for the call", RETRY_S).as_failure(source)
        causes = (Cause(request.consumer),) if request.consumer else ()
        if not is_admitted and self._states.budgets.apply_to(causes, provider.cost_micros):
            try:
                await self._states.admit(source, provider, causes)
            except BudgetDenied as denied:
                return denied.as_failure(source)
            # Another retrieval may have begun, or even ended, meanwhile.
            return self._pending(request) or await self._fetch(source, request, exchange, is_admitted=True)
        runner = self._states.runner(source)
        runner.rejections.forget(source, self._config.purged_at(source))
        if refusal := runner.refusal(source, request.consumer, may_queue=True):
            return refusal
        if provider.pace and decision and not decision.allowed:
            reason = paced_reason(" and ".join(limit.key for limit in limits_of(provider)))
            return Failure(source, reason, retry_after_s=decision.retry_after_s)
        purpose: Purpose = "query" if not provider.pace else "allowed" if decision else "even"
        target = CallTarget(provider, runner, request.consumer, exchange)
        if rule := provider.batching:
            # With caching off, a query shares nothing with another.
            scope = None if self._config.current.cache.enabled else request.arrived_at
            return await self._flights.wait(
                [self._batcher.miss(source, target, rule, causes, purpose, scope)]
            )
        return await self._flights.wait([self._calls.start(source, target, causes, purpose)])
