"""The planner agent: learns demand and providers, and plans again when either has changed."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from acoca.agent.planner.demand import DemandModel
from acoca.agent.planner.explain import Explainer
from acoca.agent.planner.forecast import Forecaster
from acoca.agent.planner.idle_reviews import IdleReviews
from acoca.agent.planner.provider_model import ProviderModel
from acoca.agent.planner.publish_interval import PublishInterval
from acoca.agent.planner.quotas.model import QuotaModel
from acoca.agent.planner.scheduler import Scheduler
from acoca.agent.planner.solver import PlanningRound, SourceForecast
from acoca.agent.planner.source_state import SourceState
from acoca.agent.policy import Policy
from acoca.config import Config, LiveConfig, Provider
from acoca.config.batches import BatchRule
from acoca.domain.context import Source
from acoca.domain.freshness import is_from_the_future
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Rationale
from acoca.interfaces.resolver import CallDecision, LimitUsage

_MIN_TRACKED = 10_000
_NOTABLE_RATIO = 1.2
_NOTABLE_PRICE_RATIO = 1.3
_QUERIES_BETWEEN_PLANS = 30  # the mix of SLAs can change while the rate does not
_KINDS_PER_TURN = 100
_PLANS_PER_TURN = 16


class Planner(Policy):
    """Chooses when to refresh each source, and which calls a quota goes to, for the least expected loss."""

    def __init__(self, config: LiveConfig, now: float) -> None:
        cache = config.current.cache
        self._config = config
        self._delay_s = cache.demand_delay_s
        self._providers = ProviderModel(config.current)
        self.demand = DemandModel(
            max(_MIN_TRACKED, 2 * cache.capacity), now, self._delay_s, self._resolution_s
        )
        self._forecaster = Forecaster(self.demand, self._providers)
        self.quotas = QuotaModel(self._forecaster, config.current)
        self._scheduler = Scheduler(config, self._forecaster, self.quotas)
        self._explainer = Explainer(self._forecaster, self._scheduler, self.quotas)
        self._reviews = IdleReviews(self.demand.sources)
        self._latest_at = now
        self._planned_for: object = None
        config.follow(self._adopt)

    def _adopt(self, config: Config) -> None:
        planned_for = list(config.slas.items()), config.upstreams, config.cache
        if planned_for == self._planned_for:  # a purge, or a change to consumers
            return
        self._planned_for = planned_for
        self._providers.adopt(config)
        self.demand.expect(list(config.slas), config.upstreams)
        self.quotas.adopt(config)
        self._scheduler.forget_removed_providers()
        for state in self.demand.sources.values():
            state.plan = None

    def _note_time(self, now: float) -> None:
        """After a clock is set back, queries would seem to come with no time between them."""
        if is_from_the_future(self._latest_at, now):
            self.demand.restart(now)
            self.quotas.forget_prices()
            self._latest_at = now
        self._latest_at = max(self._latest_at, now)

    def _resolution_s(self, source: Source) -> float:
        return self._delay_s + self._providers.latency_s(source.provider)

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        if not demand:
            return []
        self._note_time(now)
        demand = [
            structs.replace(each, first_at=now, last_at=now)
            if is_from_the_future(each.last_at, now)
            else each
            for each in demand
        ]
        self.demand.add_load(demand)
        read: dict[SourceState, None] = {}
        for start in range(0, len(demand), _KINDS_PER_TURN):
            if start:
                await asyncio.sleep(0)
            for each in self.demand.add(demand[start : start + _KINDS_PER_TURN]):
                read[each.state] = None
                self._scheduler.add_demand(each)
                self.quotas.add_demand(each, now)
                each.state.is_unsent |= each.is_tick
        return await self._replan(list(read), now)

    async def admit(self, retrieval: AdmissionRequest, now: float) -> CacheDecision:
        """Anything is worth a free place, if only to bridge an outage. A full cache goes by the saving."""
        provider = self._config.current.upstreams.get(retrieval.source.provider)
        if provider is None:
            return CacheDecision(retrieval.source, cache=False)
        self._note_time(now)
        if is_from_the_future(retrieval.sent_at, now):
            return CacheDecision(retrieval.source, cache=True)
        self._providers.add(retrieval)
        state = self._state_of(retrieval.source, provider, retrieval.sent_at)
        if batch := self._providers.batch_of(state.source):
            batch.add_retrieval(state, retrieval.sent_at)
        state.held, state.sent_at = True, max(state.sent_at, retrieval.sent_at)
        state.received_at = max(state.received_at, retrieval.received_at)
        if retrieval.observed_at != retrieval.sent_at:
            state.publishing = state.publishing or PublishInterval(provider.sampling_s)
        if state.publishing:
            state.publishing.add(retrieval.sent_at, retrieval.observed_at)
        self._scheduler.add_retrieval(state, retrieval, now)
        self.quotas.add_refresh(state, now)
        if self._is_outdated(state, now):
            for other in self._round(now).plan([state]):
                if other is not state:
                    other.is_unsent = True
                    self._reviews.set(other, now)
        return self._scheduler.decide(state, now)

    async def evicted(self, sources: Sequence[Source], now: float) -> None:
        for source in sources:
            if state := self.demand.sources.get(source):
                state.held, state.ordered = False, ()

    def note_limits(self, usages: Sequence[LimitUsage], now: float) -> None:
        self._note_time(now)
        self.quotas.report(usages, now)

    def decide_calls(self, sources: Sequence[Source], sla: str, now: float) -> list[CallDecision]:
        self._note_time(now)
        providers, place = self._config.current.upstreams, self._providers.sla_places.get(sla)
        if place is None:
            return []
        states = [self._state_of(s, providers[s.provider], now) for s in sources if s.provider in providers]
        calls, decisions = self._calls_for(states), []
        for call in calls:
            # A batch is allowed or refused as one, by the source that needs it most.
            neediest = min(call, key=lambda state: state.sent_at if state.held else -math.inf)
            if decision := self.quotas.decide_call(neediest, place, len(calls), now):
                decisions += [structs.replace(decision, source=state.source) for state in call]
        return decisions

    def _calls_for(self, states: list[SourceState]) -> list[list[SourceState]]:
        calls: list[list[SourceState]] = []
        batched: dict[BatchRule, dict[Source, SourceState]] = {}
        for state in states:
            if batch := self._providers.batch_of(state.source):
                batched.setdefault(batch.rule, {})[state.source] = state
            else:
                calls.append([state])
        for rule, by_source in batched.items():
            calls += [[by_source[source] for source in call] for call in rule.pack(by_source)]
        return calls

    @property
    def review_at(self) -> float:
        return self._reviews.next_at

    async def review(self, now: float) -> list[CacheDecision]:
        self._note_time(now)
        due = self._reviews.due(now)
        for state in due:
            state.is_unsent |= self.demand.timers.has_timers(state.source)
        return await self._replan(due, now)

    def explain(self, source: Source, now: float) -> Rationale:
        return self._explainer.rationale_of(source, now)

    def _state_of(self, source: Source, provider: Provider, at: float) -> SourceState:
        if state := self.demand.sources.get(source):
            return state
        lifetime_s = min(map(provider.lifetime_s, provider.attributes), default=math.inf)
        return self.demand.presume(source, lifetime_s, at)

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
        decisions = []
        for count, state in enumerate(changed, 1):
            if count % _KINDS_PER_TURN == 0:
                await asyncio.sleep(0)
            if state.held:
                decisions.append(self._scheduler.decide(state, now))
        return decisions

    def _is_outdated(self, state: SourceState, now: float) -> bool:
        """Also sets when to look again, should no query come first."""
        per_s, plan = self.demand.per_s(state, now), state.plan
        review_at = self.demand.stable_until(state, now, per_s)
        if self.demand.timers.has_timers(state.source):
            review_at = min(review_at, self._scheduler.review_timers(state, now))
        self._reviews.set(state, review_at)
        if plan is None:
            return True
        batch = self._providers.batch_of(state.source)
        if (
            batch
            and not 1 / _NOTABLE_PRICE_RATIO < batch.refresh_share / plan.refresh_share < _NOTABLE_PRICE_RATIO
        ):
            return True
        low, high = sorted((plan.scarcity, self.quotas.scarcity(state.source.provider, now)))
        return (
            not 1 / _NOTABLE_RATIO < per_s / plan.queries_per_s < _NOTABLE_RATIO
            or high > _NOTABLE_PRICE_RATIO * low
            or state.queries - state.planned_at_queries
            >= min(max(1, state.planned_at_queries), _QUERIES_BETWEEN_PLANS)
            or plan.cost_model is not self._providers.cost_model(state)
        )

    def _round(self, now: float) -> PlanningRound:
        def forecast_of(state: SourceState) -> SourceForecast | None:
            if (cost_model := self._providers.cost_model(state)) is None:
                return None
            provider = state.source.provider
            lifetimes = np.array([state.lifetimes.share(lifetime_s) for lifetime_s in state.lifetimes.counts])
            terms = self._providers.terms(provider, self.quotas.scarcity(provider, now))
            batch = self._providers.batch_of(state.source)
            shares = (batch.miss_share, batch.refresh_share) if batch else (1.0, 1.0)
            return SourceForecast(cost_model, self._forecaster.per_s(state, now), lifetimes, terms, *shares)

        return PlanningRound(self.demand.sources, forecast_of)
