"""Response models for the agent's reasons."""

from __future__ import annotations

import math

from pydantic import BaseModel, Field

from acoca.interfaces.agent import Rationale

_HOUR_S = 3600


class Why(BaseModel):
    """Figures are the agent's estimates, and null where it makes none.

    A loss is money: retrievals, and the prices and penalties of late answers.
    """

    reason: str
    queries_per_hour: float | None
    latency: float | None = Field(description="Of a retrieval, in seconds.")
    retrieval_cost_per_hour: float | None = Field(description="The part of the loss spent on retrievals.")
    loss_per_hour: float | None = Field(description="Under the agent's choice.")
    on_demand_loss_per_hour: float | None = Field(description="If cached, but never refreshed ahead.")
    uncached_loss_per_hour: float | None = Field(description="If not cached.")


def rationale_view(rationale: Rationale) -> Why:
    return Why(
        reason=rationale.reason,
        queries_per_hour=_shown(rationale.queries_per_s, _HOUR_S),
        latency=_shown(rationale.latency_s, 1),
        retrieval_cost_per_hour=_shown(rationale.retrieving_per_s, _HOUR_S),
        loss_per_hour=_shown(rationale.loss_per_s, _HOUR_S),
        on_demand_loss_per_hour=_shown(rationale.on_demand_loss_per_s, _HOUR_S),
        uncached_loss_per_hour=_shown(rationale.uncached_loss_per_s, _HOUR_S),
    )


def _shown(figure: float | None, scale: int) -> float | None:
    return round(figure * scale, 6) if figure is not None and math.isfinite(figure * scale) else None
