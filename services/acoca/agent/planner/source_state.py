"""The planner's state for one source: what it has learnt, and its plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from acoca.agent.planner.mix import Mix, SlaMix
from acoca.agent.planner.publish_interval import PublishInterval
from acoca.agent.planner.rate import ArrivalRate
from acoca.agent.planner.refresh_cost import RefreshCostModel, Vector
from acoca.domain.context import Source

_MEMORY = 100
_MAX_LIFETIMES = 4
_MAX_GROUPS = 8


@dataclass(frozen=True, slots=True)
class RefreshPlan:
    """The choice for one source, and what it is expected to cost, in money a second.

    `cost_model` is what it was worked out from.
    `period_s` is infinite if the source is only retrieved when a query misses.
    """

    period_s: float
    queries_per_s: float
    retrieving: float
    lateness: float
    on_demand: float
    uncached: float
    log_on_time: Vector
    cost_model: RefreshCostModel

    @property
    def saving(self) -> float:
        return max(0.0, self.uncached - self.retrieving - self.lateness)


@dataclass(eq=False, slots=True)
class SourceState:
    source: Source
    rate: ArrivalRate
    shifts_seen: int
    queries: int = 0
    slas: SlaMix = field(default_factory=SlaMix)
    lifetimes: Mix[float] = field(default_factory=lambda: Mix(_MEMORY, _MAX_LIFETIMES))
    groups: Mix[CoReadGroup | None] = field(default_factory=lambda: Mix(_MEMORY, _MAX_GROUPS))
    publishing: PublishInterval | None = None
    plan: RefreshPlan | None = None
    planned_at_queries: int = 0
    held: bool = False
    is_unsent: bool = False
    sent_at: float = 0.0
    review_at: float = math.inf
    queued_for: float = math.inf


@dataclass(eq=False, slots=True)
class CoReadGroup:
    """Sources that some queries read together. Emptied once forgotten, as its members still refer to it."""

    sources: tuple[Source, ...]
