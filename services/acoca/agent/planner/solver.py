"""From what was measured to a plan for each source."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from acoca.agent.planner.joint_periods import Member, cheapest, choose_together, log_on_time
from acoca.agent.planner.refresh_cost import PeriodOptions, RefreshCostModel, SlaVector, Vector
from acoca.agent.planner.source_state import CoReadGroup, RefreshPlan, SourceState
from acoca.domain.context import Source

_LARGEST_JOINTLY_PLANNED = 32
_LEAST_SHARE_JOINTLY_PLANNED = 0.1


@dataclass(frozen=True, slots=True)
class SourceForecast:
    """One source as it stands. `price` is what a retrieval is charged with in planning."""

    coverage: RefreshCostModel
    per_s: Vector
    lifetime_shares: Vector
    cost: float
    price: float


class PlanningRound:
    """One pass of planning. Its work is linear in the sources planned and the sizes of their companies."""

    def __init__(
        self,
        terms: SlaVector,
        tracked: Mapping[Source, SourceState],
        outlook_of: Callable[[SourceState], SourceForecast | None],
    ) -> None:
        self._terms = terms
        self._tracked = tracked
        self._outlook_of = outlook_of
        self._weighed: dict[SourceState, tuple[SourceForecast, PeriodOptions] | None] = {}
        self._planned: set[SourceState] = set()
        self._together: dict[CoReadGroup, Vector] = {}

    def plan(self, due: Iterable[SourceState]) -> list[SourceState]:
        """Plan `due` and the sources that they are mostly read with. Returns all that it planned."""
        planned: dict[SourceState, None] = {}
        companies: dict[CoReadGroup, None] = {}
        for tracked in due:
            if tracked in self._planned:
                continue
            mix = tracked.companies
            joint = [
                company
                for company in mix.counts
                if company
                and 0 < len(company.sources) <= _LARGEST_JOINTLY_PLANNED
                and mix.share(company) >= _LEAST_SHARE_JOINTLY_PLANNED
            ]
            companies.update(dict.fromkeys(sorted(joint, key=mix.share)))
            if not joint and (weighed := self._weigh(tracked)):
                self._adopt(tracked, cheapest(self._member(tracked, *weighed, apart=None).costs))
                planned[tracked] = None
        for company in companies:
            planned.update(dict.fromkeys(self._plan_company(company)))
        self._weighed.clear()
        return list(planned)

    def _plan_company(self, company: CoReadGroup) -> list[SourceState]:
        known = (self._tracked.get(source) for source in company.sources)
        weighed = {tracked: found for tracked in known if tracked and (found := self._weigh(tracked))}
        if not weighed:
            return []
        # Every member has seen these same queries, and has its own estimate of their rate.
        shared_per_s = sum(
            t.companies.share(company) * outlook.per_s for t, (outlook, _) in weighed.items()
        ) / len(weighed)
        members = [self._member(tracked, *found, apart=company) for tracked, found in weighed.items()]
        for tracked, pick in zip(
            weighed, choose_together(members, shared_per_s * self._terms.stakes), strict=True
        ):
            self._adopt(tracked, pick)
        return list(weighed)

    def _weigh(self, tracked: SourceState) -> tuple[SourceForecast, PeriodOptions] | None:
        if tracked not in self._weighed:
            outlook = self._outlook_of(tracked)
            options = outlook and outlook.coverage.options(outlook.per_s, outlook.lifetime_shares)
            self._weighed[tracked] = (outlook, options) if outlook and options else None
        return self._weighed[tracked]

    def _member(
        self, tracked: SourceState, outlook: SourceForecast, options: PeriodOptions, apart: CoReadGroup | None
    ) -> Member:
        stakes_per_s = self._stakes_per_s(tracked, outlook, apart)
        return Member(outlook.price * options.retrievals_per_s + stakes_per_s @ options.late, options.late)

    def _stakes_per_s(
        self, tracked: SourceState, outlook: SourceForecast, apart: CoReadGroup | None
    ) -> Vector:
        """What hangs on this source alone: its queries' stakes, if their other sources are on time."""
        mix = tracked.companies
        decisive: Vector | float = mix.share(None)
        own = tracked.plan.log_on_time if tracked.plan else 0.0
        for company in mix.counts:
            if company and company is not apart:
                on_time = np.exp(self._log_on_time(company) - own) if company.sources else 1.0
                decisive = decisive + mix.share(company) * on_time
        return outlook.per_s * self._terms.stakes * decisive

    def _log_on_time(self, company: CoReadGroup) -> Vector:
        if company not in self._together:
            known = (self._tracked.get(source) for source in company.sources)
            logs = (tracked.plan.log_on_time for tracked in known if tracked and tracked.plan)
            self._together[company] = sum(logs, np.zeros(len(self._terms.names)))
        return self._together[company]

    def _adopt(self, tracked: SourceState, pick: int) -> None:
        weighed = self._weighed[tracked]
        assert weighed
        outlook, options = weighed
        stakes_per_s = self._stakes_per_s(tracked, outlook, None)
        uncached_per_s, uncached_late = outlook.coverage.uncached(outlook.per_s, outlook.lifetime_shares)
        logs = log_on_time(options.late[:, pick])
        change = logs - tracked.plan.log_on_time if tracked.plan else logs
        for company in tracked.companies.counts:
            if company in self._together:
                self._together[company] += change
        self._planned.add(tracked)
        tracked.planned_at_queries = tracked.queries
        tracked.plan = RefreshPlan(
            period_s=float(options.periods_s[pick]) if pick < len(options.periods_s) - 1 else math.inf,
            queries_per_s=float(outlook.per_s.sum()),
            retrieving=outlook.cost * float(options.retrievals_per_s[pick]),
            lateness=float(stakes_per_s @ options.late[:, pick]),
            on_demand=outlook.cost * float(options.retrievals_per_s[-1])
            + float(stakes_per_s @ options.late[:, -1]),
            uncached=outlook.cost * uncached_per_s + float(stakes_per_s @ uncached_late),
            log_on_time=logs,
            coverage=outlook.coverage,
        )
