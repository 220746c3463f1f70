"""The scheduler: turns a source's plan and its timers into the decision that cache operations follows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from acoca.agent.planner.allowance import Allowance
from acoca.agent.planner.call_accounts import BatchAccount, CallAccount, OwnAccount
from acoca.agent.planner.demand import SourceDemand
from acoca.agent.planner.forecast import Forecaster
from acoca.agent.planner.provider_model import CallTerms
from acoca.agent.planner.quotas.model import QuotaModel
from acoca.agent.planner.refresh_cost import RefreshCostModel
from acoca.agent.planner.source_state import RefreshPlan, SourceState
from acoca.agent.planner.timers.prefetch import Window, lead_for, merge, start_at, windows_of
from acoca.config import LiveConfig
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, PlannedRefresh

_MIN_QUERIES_TO_REFRESH = 2
_QUERIES_A_SAVING_LASTS = 100
_MAX_ORDERED = 4
_MIN_UNPRICED_CHANCE = 0.7
_UNFELT_WAIT_S = 0.1
_SLACK_S = 1e-3


def is_worth_hiding(model: RefreshCostModel, terms: CallTerms, place: int) -> bool:
    """Whether a tick gains by a prefetch. Where no price backs the deadline, any wait counts."""
    is_felt = terms.is_unpriced[place] and model.latency.typical_s > _UNFELT_WAIT_S
    return bool(is_felt or model.too_slow[place])


class Scheduler:
    def __init__(self, config: LiveConfig, forecaster: Forecaster, quotas: QuotaModel) -> None:
        self._config = config
        self._forecaster = forecaster
        self._providers = forecaster.providers
        self._timers = forecaster.demand.timers
        self._quotas = quotas
        self._pools: defaultdict[str, Allowance] = defaultdict(Allowance)

    def forget_removed_providers(self) -> None:
        for name in self._pools.keys() - self._config.current.upstreams.keys():
            del self._pools[name]

    def add_demand(self, demand: SourceDemand) -> None:
        """Credit the source's allowance with the calls that these queries would have made."""
        state, queries = demand.state, demand.queries
        sla, plan = self._config.current.slas.get(queries.sla), state.plan
        # A call that failed was paid for and never offered, so its queries earn nothing.
        if sla is None or plan is None or not (queries.valid or state.received_at >= queries.first_at):
            return
        interval_s = state.publishing.interval_s if state.publishing else 0.0
        cover_s = max(sla.age_limit_s(demand.lifetime_s), plan.cost_model.latency.slowest_s, interval_s)
        self._account(state).add_queries(queries, cover_s)

    def add_retrieval(self, state: SourceState, retrieval: AdmissionRequest, now: float) -> None:
        self._note_begun(state, now)
        ordered = next((each for each in state.begun if each.unless_sent_after < retrieval.sent_at), None)
        if ordered:
            state.begun = tuple(each for each in state.begun if each is not ordered)
        self._account(state).add_retrieval(was_ordered=ordered is not None)

    def obstacle(self, state: SourceState) -> str | None:
        """Why a refresh that would pay is not made."""
        if state.queries < _MIN_QUERIES_TO_REFRESH and not self._timers.has_timers(state.source):
            return "one query is no evidence of demand"
        if state.publishing and state.publishing.is_stuck:
            return "the source's own time has stopped moving, so a call would bring nothing new"
        return None

    def has_allowance(self, state: SourceState) -> bool:
        return self._account(state).can_refresh()

    def review_timers(self, state: SourceState, now: float) -> float:
        """Drops those that have stopped. Returns when it will be known whether the next tick came."""
        resolution_s = self._resolution_s(state)
        self._timers.drop_stopped(state.source, now - resolution_s)
        return min(
            (
                timer.last_at + (timer.missed(now - resolution_s) + 1) * timer.period_s + timer.tolerance_s
                for _, timer in self._timers.timers_of(state.source)
            ),
            default=math.inf,
        ) + (resolution_s + _SLACK_S)

    def decide(self, state: SourceState, now: float) -> CacheDecision:
        state.is_unsent = False
        self._note_begun(state, now)
        state.ordered = ()
        plan = state.plan
        if plan is None:
            return CacheDecision(state.source, cache=True)
        terms = self._providers.terms(state.source.provider, plan.scarcity)
        ticks_per_s, saving = self.timer_demand(state, plan, terms)
        saving += plan.saving
        window_s = self._config.current.cache.window_s
        # Planning again renews the saving long before this. It lapses only if the agent has gone.
        keep_until = now + window_s + _QUERIES_A_SAVING_LASTS / (plan.queries_per_s + ticks_per_s)
        if self.obstacle(state):
            return CacheDecision(state.source, True, keep_until, saving_per_s=saving)
        every_s, until = self._period(state, plan, now)
        ordered = list(self._prefetches(state, plan, terms, now)) if ticks_per_s else []
        if plan.is_capped and every_s:
            # One call at a time, so that none is made that the allowance has not covered.
            due = PlannedRefresh(state.sent_at + every_s, state.sent_at)
            if not state.begun and all(due.at < each.at for each in ordered) and self.has_allowance(state):
                ordered = [due]
            every_s = until = 0.0
        state.ordered = tuple(ordered)
        return CacheDecision(state.source, True, keep_until, every_s, until, saving, (*state.begun, *ordered))

    def timer_demand(self, state: SourceState, plan: RefreshPlan, terms: CallTerms) -> tuple[float, float]:
        """The queries a second from its timers, and the money a second that caching saves on them."""
        per_s = saving = 0.0
        for stream, timer, place in self._forecaster.timers(state.source):
            limit_s = self._config.current.slas[stream.sla].age_limit_s(stream.lifetimes_s[state.source])
            stake = timer.queries * terms.stakes[place] * plan.cost_model.too_slow[place]
            calls_saved = max(0.0, 1 - timer.period_s / limit_s) if limit_s else 0.0
            per_s += timer.queries / timer.period_s
            saving += (stake / len(stream.lifetimes_s) + calls_saved * terms.cost) / timer.period_s
        return per_s, float(saving)

    def _period(self, state: SourceState, plan: RefreshPlan, now: float) -> tuple[float, float]:
        """How long after the last retrieval the next begins, and until when that holds. 0 if never."""
        every_s, latency_s, cache = (
            plan.period_s,
            plan.cost_model.latency.typical_s,
            self._config.current.cache,
        )
        if every_s == math.inf:
            return 0.0, 0.0
        if state.publishing and state.publishing.interval_s and every_s > latency_s:
            call_at = state.publishing.next_call_at(every_s)
            return call_at - state.sent_at, max(now, call_at) + cache.demand_delay_s
        # Each retrieval renews the lease, so it need only outlast the next.
        return every_s, now + 2 * every_s + 4 * latency_s + cache.window_s

    def _prefetches(
        self, state: SourceState, plan: RefreshPlan, terms: CallTerms, now: float
    ) -> Iterator[PlannedRefresh]:
        ordered = 0
        for window in merge(list(self._windows(state, plan, terms, now))):
            at = start_at(window, plan.cost_model.latency)
            # If the tick comes it calls anyway, so a prefetch costs more only if it does not.
            waste = (1 - window.chance) * terms.price
            is_wanted = window.chance * window.stake > waste
            if not is_wanted and not ordered and terms.is_unpriced.any():
                is_wanted = window.chance >= _MIN_UNPRICED_CHANCE and self.has_allowance(state)
            if is_wanted and (
                not terms.is_paced or self._quotas.allows_prefetch(state, window.band, at, now)
            ):
                yield PlannedRefresh(at, window.opens_at - _SLACK_S)
                ordered += 1
                if ordered == _MAX_ORDERED:
                    return

    def _windows(
        self, state: SourceState, plan: RefreshPlan, terms: CallTerms, now: float
    ) -> Iterator[Window]:
        model, publishing = plan.cost_model, state.publishing
        began_at = max([state.sent_at, *(each.at for each in state.begun)])
        lag_s = publishing.lag_s + publishing.interval_s if publishing else 0.0
        for stream, timer, place in self._forecaster.timers(state.source):
            if not is_worth_hiding(model, terms, place):
                continue
            too_slow = float(model.too_slow[place])
            sla = self._config.current.slas[stream.sla]
            limit_s = sla.age_limit_s(stream.lifetimes_s[state.source])
            if limit_s == math.inf:
                continue
            deadline_s = 0.0 if terms.is_unpriced[place] else float(self._providers.slas.deadlines_s[place])
            lead = lead_for(model.latency, max(limit_s / 2, limit_s - lag_s), deadline_s)
            trust = lead.success * (1.0 if timer.is_confirmed else self._timers.candidate_trust)
            stake = timer.queries * float(terms.stakes[place]) * too_slow / len(stream.lifetimes_s)
            band = state.quota.tick_bands.get(stream.sla, 0) if state.quota else 0
            missed = timer.missed(now - self._resolution_s(state))
            for closes_at, opens_at, chance in windows_of(timer, lead, began_at, now, missed):
                yield Window(closes_at, opens_at, trust * chance, stake, band)

    def _note_begun(self, state: SourceState, now: float) -> None:
        if not (state.ordered or state.begun):
            return
        due = tuple(each for each in state.ordered if each.at <= now)
        self._account(state).add_begun(len(due))
        failed_before = now - 2 * self._resolution_s(state)
        state.begun = tuple(each for each in (*state.begun, *due) if each.at > failed_before)
        state.ordered = state.ordered[len(due) :]

    def _account(self, state: SourceState) -> CallAccount:
        if batch := self._providers.batch_of(state.source):
            return BatchAccount(batch, state)
        return OwnAccount(state.allowance, self._pools[state.source.provider])

    def _resolution_s(self, state: SourceState) -> float:
        slowest_s = state.plan.cost_model.latency.slowest_s if state.plan else 0.0
        return self._config.current.cache.demand_delay_s + slowest_s
