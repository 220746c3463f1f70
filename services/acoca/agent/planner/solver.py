"""The solver: from forecasts to a refresh plan for each source."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from acoca.agent.planner.joint_periods import Member, cheapest, choose_together, log_on_time
from acoca.agent.planner.refresh_cost import PeriodOptions, RefreshCostModel, SlaVector, Vector
from acoca.agent.planner.source_state import CoReadGroup, RefreshPlan, SourceState
from acoca.domain.context import Source

_MAX_JOINTLY_PLANNED = 32
_MIN_SHARE_JOINTLY_PLANNED = 0.1


@dataclass(frozen=True, slots=True)
class SourceForecast:
    """One source as it stands. `price` is what a retrieval is charged with in planning."""

    cost_model: RefreshCostModel
    per_s: Vector
    lifetime_shares: Vector
    cost: float
    price: float


class PlanningRound:
    """One pass of planning. Its work is linear in the sources planned and the sizes of their groups."""

    def __init__(
        self,
        slas: SlaVector,
        states: Mapping[Source, SourceState],
        forecast_of: Callable[[SourceState], SourceForecast | None],
    ) -> None:
        self._slas = slas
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
        for state, pick in zip(
            evaluated, choose_together(members, shared_per_s * self._slas.stakes), strict=True
        ):
            self._adopt(state, pick)
        return list(evaluated)

    def _evaluate(self, state: SourceState) -> tuple[SourceForecast, PeriodOptions] | None:
        if state not in self._evaluated:
            forecast = self._forecast_of(state)
            options = forecast and forecast.cost_model.options(forecast.per_s, forecast.lifetime_shares)
            self._evaluated[state] = (forecast, options) if forecast and options else None
        return self._evaluated[state]

    def _member(
        self, state: SourceState, forecast: SourceForecast, options: PeriodOptions, apart: CoReadGroup | None
    ) -> Member:
        stakes_per_s = self._stakes_per_s(state, forecast, apart)
        return Member(forecast.price * options.retrievals_per_s + stakes_per_s @ options.late, options.late)

    def _stakes_per_s(
        self, state: SourceState, forecast: SourceForecast, apart: CoReadGroup | None
    ) -> Vector:
        """What hangs on this source alone: its queries' stakes, if their other sources are on time."""
        mix = state.groups
        decisive: Vector | float = mix.share(None)
        own = state.plan.log_on_time if state.plan else 0.0
        for group in mix.counts:
            if group and group is not apart:
                on_time = np.exp(self._log_on_time(group) - own) if group.sources else 1.0
                decisive = decisive + mix.share(group) * on_time
        return forecast.per_s * self._slas.stakes * decisive

    def _log_on_time(self, group: CoReadGroup) -> Vector:
        if group not in self._together:
            known = (self._states.get(source) for source in group.sources)
            logs = (state.plan.log_on_time for state in known if state and state.plan)
            self._together[group] = sum(logs, np.zeros(len(self._slas.names)))
        return self._together[group]

    def _adopt(self, state: SourceState, pick: int) -> None:
        evaluated = self._evaluated[state]
        assert evaluated
        forecast, options = evaluated
        stakes_per_s = self._stakes_per_s(state, forecast, None)
        uncached_per_s, uncached_late = forecast.cost_model.uncached(forecast.per_s, forecast.lifetime_shares)
        logs = log_on_time(options.late[:, pick])
        change = logs - state.plan.log_on_time if state.plan else logs
        for group in state.groups.counts:
            if group in self._together:
                self._together[group] += change
        self._planned.add(state)
        state.planned_at_queries = state.queries
        state.plan = RefreshPlan(
            period_s=float(options.periods_s[pick]) if pick < len(options.periods_s) - 1 else math.inf,
            queries_per_s=float(forecast.per_s.sum()),
            retrieving=forecast.cost * float(options.retrievals_per_s[pick]),
            lateness=float(stakes_per_s @ options.late[:, pick]),
            on_demand=forecast.cost * float(options.retrievals_per_s[-1])
            + float(stakes_per_s @ options.late[:, -1]),
            uncached=forecast.cost * uncached_per_s + float(stakes_per_s @ uncached_late),
            log_on_time=logs,
            cost_model=forecast.cost_model,
        )
