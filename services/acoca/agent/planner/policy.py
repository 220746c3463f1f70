"""The planner agent: learns demand and providers, and plans again when either has changed."""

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

_MIN_TRACKED = 10_000
_MIN_QUERIES_TO_REFRESH = 2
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
        self._providers = ProviderModel(config.current)
        self._demand = DemandModel(
            max(_MIN_TRACKED, 2 * cache.capacity), now, self._delay_s, self._resolution_s
        )
        self._reviews = IdleReviews(self._demand.sources)
        config.follow(self._adopt)

    def _adopt(self, config: Config) -> None:
        self._providers.adopt(config)
        self._demand.expect(list(config.slas))
        for state in self._demand.sources.values():
            state.plan = None

    def _resolution_s(self, source: Source) -> float:
        return self._delay_s + self._providers.latency_s(source.provider)

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        if not demand:
            return []
        self._demand.add_load(demand)
        read: dict[SourceState, None] = {}
        for start in range(0, len(demand), _KINDS_PER_TURN):
            if start:
                await asyncio.sleep(0)
            read.update(dict.fromkeys(self._demand.add(demand[start : start + _KINDS_PER_TURN])))
        return await self._replan(list(read), now)

    async def admit(self, retrieval: AdmissionRequest, now: float) -> CacheDecision:
        """Anything is worth a free place, if only to bridge an outage. A full cache goes by the saving."""
        provider = self._config.current.providers.get(retrieval.source.provider)
        if provider is None:
            return CacheDecision(retrieval.source, cache=False)
        self._providers.add(retrieval)
        state = self._demand.sources.get(retrieval.source)
        if state is None:
            lifetime_s = min(map(provider.lifetime_s, provider.attributes), default=math.inf)
            state = self._demand.presume(retrieval.source, lifetime_s, retrieval.sent_at)
        state.held, state.sent_at = True, max(state.sent_at, retrieval.sent_at)
        if retrieval.observed_at != retrieval.sent_at:
            state.publishing = state.publishing or PublishInterval(provider.sampling_s)
        if state.publishing:
            state.publishing.add(retrieval.sent_at, retrieval.observed_at)
        if self._is_outdated(state, now):
            for other in self._round(now).plan([state]):
                if other is not state:
                    other.is_unsent = True
                    self._reviews.set(other, now)
        return self._decision(state, now)

    async def evicted(self, sources: Sequence[Source], now: float) -> None:
        for source in sources:
            if state := self._demand.sources.get(source):
                state.held = False

    @property
    def review_at(self) -> float:
        return self._reviews.next_at

    async def review(self, now: float) -> list[CacheDecision]:
        return await self._replan(self._reviews.due(now), now)

    def explain(self, source: Source, now: float) -> Rationale:
        state = self._demand.sources.get(source)
        if state is None:
            return rationale_of(source, None, False, None)
        return rationale_of(source, state.plan, state.held, self._obstacle(state))

    async def _replan(self, sources: list[SourceState], now: float) -> list[CacheDecision]:
        changed: dict[SourceState, None] = {}
        outdated = []
        for count, state in enumerate(sources, 1):
            if state.held and self._is_outdated(state, now):
                outdated.append(state)
            if state.is_unsent:
                changed[state] = None
            if count % _KINDS_PER_TURN == 0:
                await asyncio.sleep(0)
        planning, slas = self._round(now), self._providers.slas
        for start in range(0, len(outdated), _PLANS_PER_TURN):
            if start:
                await asyncio.sleep(0)
            if slas is not self._providers.slas:  # the configuration changed while this waited
                break
            changed.update(dict.fromkeys(planning.plan(outdated[start : start + _PLANS_PER_TURN])))
        return [self._decision(state, now) for state in changed if state.held]

    def _is_outdated(self, state: SourceState, now: float) -> bool:
        """Also sets when to look again: by then, silence would have notably lowered the rate."""
        per_s, silent_from = self._demand.per_s(state, now), self._demand.silent_from(state)
        watched_s = state.rate.run[1] + max(0.0, now - silent_from)
        self._reviews.set(state, max(now, silent_from) + max(self._delay_s, min(1 / per_s, watched_s / 2)))
        plan = state.plan
        return (
            plan is None
            or not 1 / _NOTABLE_RATIO < per_s / plan.queries_per_s < _NOTABLE_RATIO
            or state.queries - state.planned_at_queries
            >= min(max(1, state.planned_at_queries), _QUERIES_BETWEEN_PLANS)
            or plan.cost_model is not self._providers.cost_model(state)
        )

    def _round(self, now: float) -> PlanningRound:
        common = self._demand.sla_shares(self._providers.slas.names)

        def forecast_of(state: SourceState) -> SourceForecast | None:
            if (cost_model := self._providers.cost_model(state)) is None:
                return None
            shares = np.array(state.slas.shares(common))
            per_s = self._demand.per_s(state, now) / shares.sum() * shares
            lifetimes = np.array([state.lifetimes.share(lifetime_s) for lifetime_s in state.lifetimes.counts])
            return SourceForecast(
                cost_model, per_s, lifetimes, *self._providers.cost_and_price(state.source.provider)
            )

        return PlanningRound(self._providers.slas, self._demand.sources, forecast_of)

    def _obstacle(self, state: SourceState) -> str | None:
        if state.queries < _MIN_QUERIES_TO_REFRESH:
            return "one query is no evidence of demand"
        if state.publishing and state.publishing.is_stuck:
            return "the source's own time has stopped moving, so a call would bring nothing new"
        return None

    def _decision(self, state: SourceState, now: float) -> CacheDecision:
        state.is_unsent = False
        plan = state.plan
        if plan is None:
            return CacheDecision(state.source, cache=True)
        window_s = self._config.current.cache.window_s
        # Planning again renews the saving long before this. It lapses only if the agent has gone.
        keep_until = now + window_s + _QUERIES_A_SAVING_LASTS / plan.queries_per_s
        if plan.period_s == math.inf or self._obstacle(state):
            return CacheDecision(state.source, True, keep_until, saving_per_s=plan.saving)
        every_s, latency_s = plan.period_s, plan.cost_model.latency.typical_s
        # Each retrieval renews the lease, so it need only outlast the next.
        until = now + 2 * every_s + 4 * latency_s + window_s
        if state.publishing and state.publishing.interval_s and every_s > latency_s:
            call_at = state.publishing.next_call_at(every_s)
            every_s, until = call_at - state.sent_at, max(now, call_at) + self._delay_s
        return CacheDecision(state.source, True, keep_until, every_s, until, plan.saving)
