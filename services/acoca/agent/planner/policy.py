"""The planner: learns demand and supply, plans again when either has moved, and directs."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Sequence

import numpy as np

from acoca.agent.planner.demand import DemandModel
from acoca.agent.planner.explain import rationale_of
from acoca.agent.planner.idle_reviews import IdleReviews
from acoca.agent.planner.provider_model import ProviderModel
from acoca.agent.planner.publish_interval import PublishInterval
from acoca.agent.planner.solver import PlanningRound, SourceForecast
from acoca.agent.planner.source_state import SourceState
from acoca.agent.policy import Policy
from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Rationale

_FEWEST_TRACKED = 10_000
_FEWEST_QUERIES_TO_REFRESH = 2
_NOTABLE_RATIO = 1.2
_QUERIES_BETWEEN_PLANS = 30  # the mix of SLAs can change while the rate does not
_QUERIES_A_SAVING_LASTS = 100
_KINDS_PER_TURN = 200
_PLANS_PER_TURN = 16


class Planner(Policy):
    def __init__(self, config: LiveConfig, now: float) -> None:
        cache = config.current.cache
        self._config = config
        self._delay_s = cache.demand_delay_s
        self._supply = ProviderModel(config.current)
        self._demand = DemandModel(max(_FEWEST_TRACKED, 2 * cache.capacity), now, self._delay_s, self._blur_s)
        self._reviews = IdleReviews(self._demand.tracked)
        config.follow(self._adopt)

    def _adopt(self, config: Config) -> None:
        self._supply.adopt(config)
        self._demand.expect(list(config.slas))
        for tracked in self._demand.tracked.values():
            tracked.plan = None

    def _blur_s(self, source: Source) -> float:
        return self._delay_s + self._supply.latency_s(source.provider)

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        if not demand:
            return []
        self._demand.add_load(demand)
        read: dict[SourceState, None] = {}
        for start in range(0, len(demand), _KINDS_PER_TURN):
            if start:
                await asyncio.sleep(0)
            read.update(dict.fromkeys(self._demand.add(demand[start : start + _KINDS_PER_TURN])))
        return await self._reconsider(list(read), now)

    async def admit(self, offer: AdmissionRequest, now: float) -> CacheDecision:
        """Anything is worth a free place, if only to bridge an outage. A full cache goes by the saving."""
        provider = self._config.current.providers.get(offer.source.provider)
        if provider is None:
            return CacheDecision(offer.source, cache=False)
        self._supply.add(offer)
        tracked = self._demand.tracked.get(offer.source)
        if tracked is None:
            lifetime_s = min(map(provider.lifetime_s, provider.attributes), default=math.inf)
            tracked = self._demand.presume(offer.source, lifetime_s, offer.sent_at)
        tracked.held, tracked.sent_at = True, max(tracked.sent_at, offer.sent_at)
        if offer.observed_at != offer.sent_at:
            tracked.cadence = tracked.cadence or PublishInterval(provider.sampling_s)
        if tracked.cadence:
            tracked.cadence.add(offer.sent_at, offer.observed_at)
        if self._is_outdated(tracked, now):
            for other in self._round(now).plan([tracked]):
                if other is not tracked:
                    other.unannounced = True
                    self._reviews.set(other, now)
        return self._directive(tracked, now)

    async def evicted(self, sources: Sequence[Source], now: float) -> None:
        for source in sources:
            if tracked := self._demand.tracked.get(source):
                tracked.held = False

    @property
    def review_at(self) -> float:
        return self._reviews.next_at

    async def review(self, now: float) -> list[CacheDecision]:
        return await self._reconsider(self._reviews.due(now), now)

    def explain(self, source: Source, now: float) -> Rationale:
        tracked = self._demand.tracked.get(source)
        if tracked is None:
            return rationale_of(source, None, False, None)
        return rationale_of(source, tracked.plan, tracked.held, self._held_back(tracked))

    async def _reconsider(self, sources: list[SourceState], now: float) -> list[CacheDecision]:
        changed: dict[SourceState, None] = {}
        outdated = []
        for count, tracked in enumerate(sources, 1):
            if tracked.held and self._is_outdated(tracked, now):
                outdated.append(tracked)
            if tracked.unannounced:
                changed[tracked] = None
            if count % _KINDS_PER_TURN == 0:
                await asyncio.sleep(0)
        planning, terms = self._round(now), self._supply.terms
        for start in range(0, len(outdated), _PLANS_PER_TURN):
            if start:
                await asyncio.sleep(0)
            if terms is not self._supply.terms:  # the configuration changed while this waited
                break
            changed.update(dict.fromkeys(planning.plan(outdated[start : start + _PLANS_PER_TURN])))
        return [self._directive(tracked, now) for tracked in changed if tracked.held]

    def _is_outdated(self, tracked: SourceState, now: float) -> bool:
        """Also sets when to look again: by then, silence would have notably lowered the rate."""
        per_s, silent_from = self._demand.per_s(tracked, now), self._demand.silent_from(tracked)
        watched_s = tracked.rate.run[1] + max(0.0, now - silent_from)
        self._reviews.set(tracked, max(now, silent_from) + max(self._delay_s, min(1 / per_s, watched_s / 2)))
        plan = tracked.plan
        return (
            plan is None
            or not 1 / _NOTABLE_RATIO < per_s / plan.queries_per_s < _NOTABLE_RATIO
            or tracked.queries - tracked.planned_at_queries
            >= min(max(1, tracked.planned_at_queries), _QUERIES_BETWEEN_PLANS)
            or plan.coverage is not self._supply.coverage(tracked)
        )

    def _round(self, now: float) -> PlanningRound:
        common = self._demand.sla_shares(self._supply.terms.names)

        def outlook_of(tracked: SourceState) -> SourceForecast | None:
            if (coverage := self._supply.coverage(tracked)) is None:
                return None
            shares = np.array(tracked.slas.shares(common))
            per_s = self._demand.per_s(tracked, now) / shares.sum() * shares
            lifetimes = np.array(
                [tracked.lifetimes.share(lifetime_s) for lifetime_s in tracked.lifetimes.counts]
            )
            return SourceForecast(
                coverage, per_s, lifetimes, *self._supply.cost_and_price(tracked.source.provider)
            )

        return PlanningRound(self._supply.terms, self._demand.tracked, outlook_of)

    def _held_back(self, tracked: SourceState) -> str | None:
        if tracked.queries < _FEWEST_QUERIES_TO_REFRESH:
            return "one query is no evidence of demand"
        if tracked.cadence and tracked.cadence.is_stuck:
            return "the source's own time has stopped moving, so a call would bring nothing new"
        return None

    def _directive(self, tracked: SourceState, now: float) -> CacheDecision:
        tracked.unannounced = False
        plan = tracked.plan
        if plan is None:
            return CacheDecision(tracked.source, cache=True)
        window_s = self._config.current.cache.window_s
        # Planning again renews the saving long before this. It lapses only if the agent has gone.
        keep_until = now + window_s + _QUERIES_A_SAVING_LASTS / plan.queries_per_s
        if plan.period_s == math.inf or self._held_back(tracked):
            return CacheDecision(tracked.source, True, keep_until, saving_per_s=plan.saving)
        every_s, latency_s = plan.period_s, plan.coverage.latency.typical_s
        # Each retrieval renews the lease, so it need only outlast the next.
        until = now + 2 * every_s + 4 * latency_s + window_s
        if tracked.cadence and tracked.cadence.interval_s and every_s > latency_s:
            call_at = tracked.cadence.next_call_at(every_s)
            every_s, until = call_at - tracked.sent_at, max(now, call_at) + self._delay_s
        return CacheDecision(tracked.source, True, keep_until, every_s, until, plan.saving)
