"""The planner's state for one source: what it has learnt, and its plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from msgspec import Struct

from acoca.agent.planner.allowance import Allowance
from acoca.agent.planner.mix import Mix, SlaMix
from acoca.agent.planner.publish_interval import PublishInterval
from acoca.agent.planner.rate import ArrivalRate
from acoca.agent.planner.refresh_cost import RefreshCostModel, Vector
from acoca.domain.context import Source
from acoca.interfaces.agent import PlannedRefresh, Read

_MEMORY = 100
_MAX_LIFETIMES = 4
_MAX_KINDS_OF_READ = 16
_MAX_GROUPS = 8


class RefreshPlan(Struct, frozen=True):
    """The choice for one source, and what it is expected to cost, in money a second.

    `is_capped` marks a period that no priced answer justifies, which is kept only within the allowance.
    `scarcity` is the quota's price of a call at the time, and `call_worth` the stakes that one saves.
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
    is_capped: bool
    scarcity: float
    call_worth: float
    refresh_share: float = 1.0
    """The share of a call that one refresh was taken to be."""

    @property
    def saving(self) -> float:
        return max(0.0, self.uncached - self.retrieving - self.lateness)


@dataclass(slots=True)
class QuotaState:
    """One source under its provider's limits.

    `called_at` is when it would last have been retrieved, for each band of worth as the cut-off.
    `tick_bands` is what a timer's call was last worth, by SLA.
    """

    called_at: Vector
    tick_bands: dict[str, int] = field(default_factory=dict)
    granted_until: float = 0.0


@dataclass(eq=False, slots=True)
class SourceState:
    source: Source
    rate: ArrivalRate
    shifts_seen: int
    queries: int = 0
    slas: SlaMix = field(default_factory=SlaMix)
    lifetimes: Mix[float] = field(default_factory=lambda: Mix(_MEMORY, _MAX_LIFETIMES))
    last_lifetimes_s: dict[tuple[tuple[str, ...], str], float] = field(default_factory=dict)
    """By the attributes read, and by SLA, on which a proxy's depends."""
    groups: Mix[CoReadGroup | None] = field(default_factory=lambda: Mix(_MEMORY, _MAX_GROUPS))
    publishing: PublishInterval | None = None
    plan: RefreshPlan | None = None
    planned_at_queries: int = 0
    held: bool = False
    is_unsent: bool = False
    sent_at: float = 0.0
    received_at: float = 0.0
    allowance: Allowance = field(default_factory=Allowance)
    ordered: tuple[PlannedRefresh, ...] = ()
    """The refreshes at set times that cache operations was last told to make."""
    begun: tuple[PlannedRefresh, ...] = ()
    """Those whose time has come, and whose result has not."""
    quota: QuotaState | None = None
    review_at: float = math.inf
    queued_for: float = math.inf

    def add_lifetime(self, read: Read, sla: str, count: int) -> None:
        """Once a lifetime is edited or learnt anew, no query needs the old one, so the mix starts again."""
        known, kind = self.last_lifetimes_s, (read.attributes, sla)
        if known.get(kind, read.lifetime_s) != read.lifetime_s:
            self.lifetimes.clear()
            known.clear()
        elif len(known) > _MAX_KINDS_OF_READ:
            del known[next(iter(known))]
        known[kind] = read.lifetime_s
        self.lifetimes.add(read.lifetime_s, count)


@dataclass(eq=False, slots=True)
class CoReadGroup:
    """Sources that some queries read together. Emptied once forgotten, as its members still refer to it."""

    sources: tuple[Source, ...]
