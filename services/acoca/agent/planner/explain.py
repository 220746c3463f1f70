"""Explanations of a plan, in words and money."""

from __future__ import annotations

import math

from acoca.agent.planner.source_state import RefreshPlan
from acoca.domain.context import Source
from acoca.interfaces.agent import Rationale

_SECONDS_AN_HOUR = 3600


def rationale_of(source: Source, plan: RefreshPlan | None, held: bool, obstacle: str | None) -> Rationale:
    """`obstacle` says why a refresh that would pay is not being made."""
    if plan is None:
        return Rationale(source, "Not planned yet: no query has retrieved it since the agent started.")
    loss = plan.retrieving + plan.lateness
    refreshing = plan.period_s < math.inf
    rate = f"At {plan.queries_per_s:.3g} queries a second"
    if not held:
        reason = f"Not cached: others save more for their size. It would save {_hourly(plan.saving)}."
    elif refreshing and obstacle:
        reason = f"Not refreshed ahead: {obstacle}."
    elif refreshing:
        reason = (
            f"Refreshed every {plan.period_s:.3g} s. {rate} that loses {_hourly(loss)} to retrievals "
            f"and late answers, against {_hourly(plan.on_demand)} if only misses were retrieved."
        )
    else:
        reason = (
            f"Retrieved only on a miss, since refreshing ahead would cost more than it saves. {rate} that "
            f"loses {_hourly(loss)}, against {_hourly(plan.uncached)} if it were not cached."
        )
    return Rationale(
        source,
        reason,
        queries_per_s=plan.queries_per_s,
        latency_s=plan.cost_model.latency.typical_s,
        retrieving_per_s=plan.retrieving,
        loss_per_s=loss,
        on_demand_loss_per_s=plan.on_demand,
        uncached_loss_per_s=plan.uncached,
    )


def _hourly(per_s: float) -> str:
    amount = per_s * _SECONDS_AN_HOUR
    return f"{amount:,.0f} an hour" if amount >= 100 else f"{amount:.2f} an hour"
