"""A request to a proxy, answered from the same cache, and with the same demand reports, as a query."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakValueDictionary

from msgspec import structs

from acoca import http_cache
from acoca.config import LiveConfig, Sla
from acoca.config.proxy import REPLY, ProxyProvider
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import AcocaError, ProvidersTimedOut, Unavailable
from acoca.domain.freshness import is_from_the_future
from acoca.domain.header_lines import headers_in
from acoca.http_cache import RequestDirectives, Reuse
from acoca.http_cache.status import ForwardReason
from acoca.interfaces.agent import Read
from acoca.interfaces.proxy import ProxyAnswer, ProxyRequest
from acoca.interfaces.query import QueryRequest
from acoca.interfaces.resolver import FetchRequest, Forwarded, Resolver
from acoca.interfaces.storage import CacheLookup
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.demand import DemandLog
from acoca.query.near_cache import NearCache
from acoca.query.proxy_answers import CachedReply, error_of, forwarded_answer, has_controls, hit_answer
from acoca.query.resolver_client import CoalescingResolver
from acoca.singleflight import SingleFlight

_ATTRIBUTES = (REPLY,)
_MAX_REVALIDATIONS = 1_024
_MAX_ROUNDS = 5
"""Another's call may turn out to be for another variant, or to have ended too early. Then it goes alone."""
_LIFETIME_STEP = math.log(1.1)


@dataclass(slots=True)
class _Lookup:
    """One request on its way. Its source changes if `Vary` says that it needs another variant."""

    question: QueryRequest
    request: ProxyRequest
    sla: Sla
    provider: ProxyProvider
    asked: RequestDirectives
    is_variant: bool = False

    @property
    def wants_part(self) -> bool:
        return self.request.method == "HEAD" or b"\nrange: " in b"\n" + self.request.headers

    def reuse(self, cached: CachedReply) -> Reuse:
        age_s, sla = cached.age_s(self.question.arrived_at), self.sla
        reuse = Reuse.REVALIDATE if age_s > sla.max_age_s else cached.stored.policy.reuse(age_s, self.asked)
        if reuse is Reuse.REVALIDATE and sla.on_miss == "stale" and self.provider.settings.max_age_s:
            is_recent = -cached.ttl_s(self.question.arrived_at, sla) <= sla.max_stale_s
            return Reuse.STALE_WHILE_REVALIDATE if is_recent and self.bridges(cached) else reuse
        return reuse

    def bridges(self, cached: CachedReply) -> bool:
        """Whether it may stand in for an API that fails. An SLA's `max_stale` counts only if written."""
        at, sla = self.question.arrived_at, self.sla
        if "max_stale_s" in sla.model_fields_set and -cached.ttl_s(at, sla) > sla.max_stale_s:
            return False
        return cached.stored.policy.serves_on_error(cached.age_s(at))

    def turn_to_variant(self, variant: str) -> None:
        """The first variant that was asked for has the URL's own source, and each other one beside it."""
        source = self.request.source
        bound = source.bound[0], f"{source.bound[1].partition('/')[0]}/{variant[:32]}"
        self.request = structs.replace(self.request, source=structs.replace(source, bound=bound))
        self.is_variant = True


class ProxyReads:
    """Answers requests to proxies."""

    def __init__(
        self,
        config: LiveConfig,
        near: NearCache,
        resolver: Resolver,
        pacing: CoalescingResolver,
        demand: DemandLog,
        clock: Clock,
    ) -> None:
        self._config = config
        self._near = near
        self._resolver = resolver
        self._pacing = pacing
        self._demand = demand
        self._clock = clock
        self._revalidating: SingleFlight[Source, None] = SingleFlight()
        # So that the requests which share a call share one decrypted copy of its reply.
        self._fetched: WeakValueDictionary[tuple[Source, float], DecodedSnapshot] = WeakValueDictionary()

    def cancel(self) -> None:
        self._revalidating.cancel()

    def plain_hit(self, question: QueryRequest, request: ProxyRequest, sla: Sla) -> ProxyAnswer | None:
        """The fast path: a fresh reply in the near cache, for a request that asks for nothing special."""
        if not request.is_read or has_controls(request.headers):
            return None
        cached = self._opened(self._near.get(request.source), request, self._clock())
        if cached is None or cached.stored.variant_for(request):
            return None
        if (ttl_s := cached.ttl_s(question.arrived_at, sla)) <= 0:
            return None
        self._demand.record(_reads(request.source, cached.fresh_s, sla.freshness, True), question, True)
        return hit_answer(cached, question.arrived_at, ttl_s)

    async def answer(self, question: QueryRequest, request: ProxyRequest, sla: Sla) -> ProxyAnswer:
        provider = self._config.current.upstreams.get(request.source.provider)
        if not isinstance(provider, ProxyProvider) or provider.revision != request.source.revision:
            raise Unavailable("The proxy's new settings have not reached every service yet.", retry_after_s=1)
        asked = http_cache.request_directives(headers_in(request.headers))
        if provider.settings.max_age_s:  # the operator has said what is fresh, and pays for each call
            asked = RequestDirectives(only_if_cached=asked.only_if_cached, max_stale_s=asked.max_stale_s)
        lookup = _Lookup(question, request, sla, provider, asked)
        if not request.is_read:
            return await self._pass(lookup, "bypass" if request.method in ("GET", "HEAD") else "method")
        if asked.no_store or not self._config.current.cache.enabled:
            return await self._pass(lookup, "bypass")
        cached = await self._look_up(lookup)
        for _ in range(_MAX_ROUNDS):
            if cached and (answer := self._hit(lookup, cached)):
                return answer
            if asked.only_if_cached:
                raise ProvidersTimedOut("Nothing fresh is cached, and the request says only-if-cached.")
            if request.method == "HEAD" or (lookup.wants_part and not cached):
                break  # the whole body may be far more than the client wants
            answer, cached = await self._fetch(lookup, cached)
            if answer:
                return answer
        return await self._pass(lookup, "miss")

    def _opened(
        self, snapshot: DecodedSnapshot | None, request: ProxyRequest, now: float
    ) -> CachedReply | None:
        if snapshot is None or snapshot.sent_at <= self._config.purged_at(snapshot.source):
            return None
        if is_from_the_future(snapshot.received_at, now):
            self._near.forget(snapshot.source)
            return None
        return CachedReply.of(snapshot, request)

    async def _look_up(self, lookup: _Lookup) -> CachedReply | None:
        """The newest reply for the request's variant, however old."""
        request, now = lookup.request, self._clock()
        cached = self._opened(self._near.get(request.source), request, now)
        if not cached or not (cached.stored.variant_for(request) or lookup.reuse(cached) is Reuse.FRESH):
            await self._near.load(
                [CacheLookup(request.source, _ATTRIBUTES, cached.sent_at if cached else 0.0)]
            )
            cached = self._opened(self._near.get(request.source), request, self._clock())
        if not cached and (lookup.wants_part or lookup.asked.only_if_cached):
            # Any other request gets a reply that is still being written from the resolver.
            cached = self._opened(self._near.unconfirmed(request.source), request, self._clock())
        if cached and (variant := cached.stored.variant_for(request)):
            if lookup.is_variant:  # the API has changed its Vary since
                return None
            lookup.turn_to_variant(variant)
            return await self._look_up(lookup)
        return cached

    def _hit(self, lookup: _Lookup, cached: CachedReply) -> ProxyAnswer | None:
        if (reuse := lookup.reuse(cached)) is Reuse.REVALIDATE:
            return None
        if reuse is Reuse.STALE_WHILE_REVALIDATE and len(self._revalidating) < _MAX_REVALIDATIONS:
            self._revalidating.start(lookup.request.source, lambda: self._revalidate(lookup, cached))
        at = lookup.question.arrived_at
        answer = hit_answer(cached, at, cached.ttl_s(at, lookup.sla), lookup.request)
        self._record(lookup, cached, answer, is_hit=reuse is Reuse.FRESH)
        return answer

    async def _revalidate(self, lookup: _Lookup, cached: CachedReply) -> None:
        request = lookup.request
        with suppress(AcocaError):
            whole = structs.replace(request, method="GET") if request.method == "HEAD" else request
            await self._discard(request, await self._forward(lookup, whole, cached))

    async def _fetch(
        self, lookup: _Lookup, cached: CachedReply | None
    ) -> tuple[ProxyAnswer | None, CachedReply | None]:
        """The answer, or else what is known to be cached by now."""
        request, question = lookup.request, lookup.question
        reason: ForwardReason = "vary-miss" if lookup.is_variant else "uri-miss"
        if cached:
            reason = "request" if cached.ttl_s(question.arrived_at, lookup.sla) > 0 else "stale"
        try:
            forwarded, fetched = await self._forward(lookup, request, cached), None
        except Unavailable:
            if not (cached := self._fallback(lookup, cached)):
                raise
            return self._answer(lookup, Forwarded(), cached, reason, stands_in=True), None
        if raw := forwarded.snapshot:
            snapshot = self._fetched.setdefault(
                (raw.source, raw.sent_at), DecodedSnapshot(raw, lookup.provider, [])
            )
            self._near.add_retrieved(snapshot)
            fetched = CachedReply.of(snapshot, request)
            if not forwarded.reply:
                if fetched and (variant := fetched.stored.variant_for(request)):
                    lookup.turn_to_variant(variant)
                    return None, await self._look_up(lookup)
                if not fetched or snapshot.received_at < question.arrived_at:
                    return None, fetched
        elif _is_outage(forwarded) and (cached := self._fallback(lookup, cached)):
            await self._discard(request, forwarded)
            return self._answer(lookup, forwarded, cached, reason, stands_in=True), None
        return self._answer(lookup, forwarded, fetched, reason), None

    def _fallback(self, lookup: _Lookup, cached: CachedReply | None) -> CachedReply | None:
        """A write may have ended it during the call."""
        is_valid = cached and cached.sent_at > self._config.purged_at(lookup.request.source)
        return cached if cached and is_valid and lookup.bridges(cached) else None

    async def _pass(self, lookup: _Lookup, reason: ForwardReason) -> ProxyAnswer:
        lookup.request = structs.replace(lookup.request, is_read=False)
        return self._answer(lookup, await self._forward(lookup, lookup.request, None), None, reason)

    async def _forward(self, lookup: _Lookup, request: ProxyRequest, cached: CachedReply | None) -> Forwarded:
        question, sources = lookup.question, (request.source,)
        is_paced = lookup.provider.pace and request.is_read
        need = FetchRequest(
            sources,
            question.arrived_at,
            cached.sent_at if cached else 0.0,
            question.arrived_at + lookup.sla.deadline_s,
            tuple(await self._pacing.decide([request.source], question.sla)) if is_paced else (),
            question.consumer,
        )
        return await self._resolver.forward(need, request, cached.stored.reply if cached else None)

    async def _discard(self, request: ProxyRequest, forwarded: Forwarded) -> None:
        if forwarded.reply and forwarded.reply.stream:
            with suppress(AcocaError):
                await self._resolver.close_stream(request.source, forwarded.reply.stream)

    def _answer(
        self,
        lookup: _Lookup,
        forwarded: Forwarded,
        cached: CachedReply | None,
        reason: ForwardReason,
        *,
        stands_in: bool = False,
    ) -> ProxyAnswer:
        if not cached and not forwarded.reply:
            self._record(lookup, None, None)
            raise error_of(forwarded, lookup.request.source.provider)
        limits_age = lookup.provider.settings.max_age_s is not None
        answer = forwarded_answer(
            lookup.request, forwarded, cached, reason, lookup.sla, self._clock(), stands_in, limits_age
        )
        if cached or answer.outcome == "error":
            self._record(lookup, cached, answer)
        return answer

    def _record(
        self, lookup: _Lookup, cached: CachedReply | None, answer: ProxyAnswer | None, *, is_hit: bool = False
    ) -> None:
        if lookup.request.is_read:
            sla, waited_s = lookup.sla, self._clock() - lookup.question.arrived_at
            fresh_s = cached.fresh_s if cached else lookup.provider.lifetime_s(REPLY)
            is_valid = answer is not None and answer.outcome == "fresh" and waited_s <= sla.deadline_s
            reads = _reads(lookup.request.source, fresh_s, sla.freshness, is_hit)
            self._demand.record(reads, lookup.question, is_valid, 0.0 if is_hit else waited_s)


def _is_outage(forwarded: Forwarded) -> bool:
    if forwarded.reply:  # a GraphQL error has a good status
        status = forwarded.reply.status
        return http_cache.is_outage(status) or (forwarded.is_error and status < 400)
    return not (forwarded.failure and forwarded.failure.over_budget)


@lru_cache(maxsize=4_096)
def _reads(source: Source, fresh_s: float, freshness: float, is_hit: bool) -> tuple[Read, ...]:
    """An SLA's `freshness` does not shorten a reply's life, so the agent's lifetime undoes it."""
    if fresh_s != round(fresh_s) or not fresh_s:  # coarsely, since the agent plans anew for each lifetime
        fresh_s = math.exp(math.floor(math.log(max(fresh_s, 0.1)) / _LIFETIME_STEP) * _LIFETIME_STEP)
    return (Read(source, _ATTRIBUTES, fresh_s / (1 - freshness if freshness < 1 else 1), is_hit),)
