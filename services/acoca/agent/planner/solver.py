"""The solver: from forecasts to a refresh plan for each source."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from msgspec import Struct

from acoca.agent.planner.joint_periods import Member, cheapest, choose_together, log_on_time
from acoca.agent.planner.provider_model import CallTerms
from acoca.agent.planner.refresh_cost import PeriodOptions, RefreshCostModel, Vector
from acoca.agent.planner.source_state import CoReadGroup, RefreshPlan, SourceState
from acoca.billing.rule import MAX_UNPRICED_EXTRA_SHARE
from acoca.domain.context import Source

_MAX_JOINTLY_PLANNED = 32
_MIN_SHARE_JOINTLY_PLANNED = 0.1
_PLANNED_EXTRA_SHARE = 0.8 * MAX_UNPRICED_EXTRA_SHARE  # The rest is for errors in the forecast.
_MIN_LATE_SHARE = 1e-4
_MIN_GAIN = 0.1


class SourceForecast(Struct, frozen=True):
    """One source as it stands. The shares are of a call, and below 1 where sources are batched."""

    cost_model: RefreshCostModel
    per_s: Vector
    lifetime_shares: Vector
    terms: CallTerms
    miss_share: float = 1.0
    refresh_share: float = 1.0


class PlanningRound:
    """One pass of planning. Its work is linear in the sources planned and the sizes of their groups."""

    def __init__(
        self,
        states: Mapping[Source, SourceState],
        forecast_of: Callable[[SourceState], SourceForecast | None],
    ) -> None:
        self._states = states
        self._forecast_of = forecast_of
        self._evaluated: dict[SourceState, tuple[SourceForecast, PeriodOptions] | None] = {}
        self._planned: set[SourceState] = set()
        self._together: dict[CoReadGroup, Vector] = {}

    def plan(self, due: Iterable[SourceState]) -> list[SourceState]:
        """Plan `due` and the sources that they are mostly read with. Returns all that it planned."""
        planned: dict[SourceState, None] = {}
        groups: dict[CoReadGroup, None] = {}
        for state in due:
            if state in self._planned:
                continue
            mix = state.groups
            joint = [
                group
                for group in mix.counts
                if group
                and 0 < len(group.sources) <= _MAX_JOINTLY_PLANNED
                and mix.share(group) >= _MIN_SHARE_JOINTLY_PLANNED
            ]
            groups.update(dict.fromkeys(sorted(joint, key=mix.share)))
            if not joint and (evaluated := self._evaluate(state)):
                self._adopt(state, cheapest(self._member(state, *evaluated, apart=None).costs))
                planned[state] = None
        for group in groups:
            planned.update(dict.fromkeys(self._plan_group(group)))
        self._evaluated.clear()
        return list(planned)

    def _plan_group(self, group: CoReadGroup) -> list[SourceState]:
        known = (self._states.get(source) for source in group.sources)
        evaluated = {state: found for state in known if state and (found := self._evaluate(state))}
        if not evaluated:
            return []
        # Every member has seen these same queries, and has its own estimate of their rate.
        shared_per_s = sum(
            t.groups.share(group) * forecast.per_s for t, (forecast, _) in evaluated.items()
        ) / len(evaluated)
        members = [self._member(state, *found, apart=group) for state, found in evaluated.items()]
        stakes = np.min([forecast.terms.stakes for forecast, _ in evaluated.values()], axis=0)
        for state, pick in zip(evaluated, choose_together(members, shared_per_s * stakes), strict=True):
            self._adopt(state, pick)
        return list(evaluated)

    def _evaluate(self, state: SourceState) -> tuple[SourceForecast, PeriodOptions] | None:
        if state not in self._evaluated:
            forecast = self._forecast_of(state)
            options = forecast and forecast.cost_model.options(forecast.per_s, forecast.lifetime_shares)
            if forecast and options and min(forecast.miss_share, forecast.refresh_share) < 1:
                options = options.in_calls(forecast.miss_share, forecast.refresh_share)
            self._evaluated[state] = (forecast, options) if forecast and options else None
        return self._evaluated[state]

    def _member(
        self, state: SourceState, forecast: SourceForecast, options: PeriodOptions, apart: CoReadGroup | None
    ) -> Member:
        stakes_per_s = self._stakes_per_s(state, forecast, apart)
        costs = forecast.terms.price * options.retrievals_per_s + stakes_per_s @ options.late
        if forecast.terms.is_paced and forecast.terms.scarcity:
            # A miss that is not worth its call is not retrieved, so doing nothing loses at most every stake.
            costs[-1] = min(costs[-1], forecast.per_s @ forecast.terms.stakes)
        return Member(costs, options.late)

    def _stakes_per_s(
        self, state: SourceState, forecast: SourceForecast, apart: CoReadGroup | None
    ) -> Vector:
        """What hangs on this source alone: its queries' stakes, if their other sources are on time."""
        mix = state.groups
        decisive: Vector | float = mix.share(None)
        own = state.plan.log_on_time if state.plan else 0.0
        for group in mix.counts:
            if group and group is not apart:
                on_time = np.exp(self._log_on_time(group, forecast) - own) if group.sources else 1.0
                decisive = decisive + mix.share(group) * on_time
        return forecast.per_s * forecast.terms.stakes * decisive

    def _log_on_time(self, group: CoReadGroup, forecast: SourceForecast) -> Vector:
        if group not in self._together:
            known = (self._states.get(source) for source in group.sources)
            logs = (state.plan.log_on_time for state in known if state and state.plan)
            self._together[group] = sum(logs, np.zeros_like(forecast.per_s))
        return self._together[group]

    def _adopt(self, state: SourceState, pick: int) -> None:
        evaluated = self._evaluated[state]
        assert evaluated
        forecast, options = evaluated
        terms, last = forecast.terms, len(options.periods_s) - 1
        is_capped = pick == last and not terms.scarcity and np.count_nonzero(terms.is_unpriced)
        if is_capped:
            pick = _nearly_free(options, forecast.per_s, terms.is_unpriced)
        stakes_per_s = self._stakes_per_s(state, forecast, None)
        uncached_per_s, uncached_late = forecast.cost_model.uncached(forecast.per_s, forecast.lifetime_shares)
        late, retrievals_per_s = options.late[:, pick], options.retrievals_per_s.item(pick)
        logs = log_on_time(late)
        retrieving, lateness = terms.cost * retrievals_per_s, float(stakes_per_s @ late)
        on_demand = retrieving + lateness
        if pick < last:
            on_demand = terms.cost * options.retrievals_per_s.item(last)
            on_demand += float(stakes_per_s @ options.late[:, last])
        change = logs - state.plan.log_on_time if state.plan else logs
        for group in state.groups.counts:
            if group in self._together:
                self._together[group] += change
        self._planned.add(state)
        state.planned_at_queries = state.queries
        state.plan = RefreshPlan(
            period_s=float(options.periods_s[pick]) if pick < last else math.inf,
            queries_per_s=float(forecast.per_s.sum()),
            retrieving=retrieving,
            lateness=lateness,
            on_demand=on_demand,
            uncached=terms.cost * forecast.miss_share * uncached_per_s + float(stakes_per_s @ uncached_late),
            log_on_time=logs,
            cost_model=forecast.cost_model,
            is_capped=bool(is_capped),
            scarcity=terms.scarcity,
            call_worth=float(stakes_per_s @ (1 - late) / retrievals_per_s),
            refresh_share=forecast.refresh_share,
        )


def _nearly_free(options: PeriodOptions, per_s: Vector, is_unpriced: Vector) -> int:
    """The option that spares unpriced queries the most waiting, for few more calls than misses make."""
    late_per_s, calls = (per_s * is_unpriced) @ options.late, options.retrievals_per_s
    if late_per_s[-1] < _MIN_LATE_SHARE * per_s.sum():
        return len(calls) - 1
    affordable = calls <= min((1 + _PLANNED_EXTRA_SHARE) * calls[-1], per_s.sum())
    scores = np.where(affordable, late_per_s / late_per_s[-1] + 2 * calls / calls[-1], math.inf)
    best = int(scores.argmin())
    return best if scores[best] < scores[-1] - _MIN_GAIN else len(calls) - 1
