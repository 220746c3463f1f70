"""Forecasts for one source, from the demand and provider models together."""

from __future__ import annotations

import numpy as np

from acoca.agent.planner.demand import DemandModel
from acoca.agent.planner.provider_model import ProviderModel
from acoca.agent.planner.refresh_cost import Vector
from acoca.agent.planner.source_state import SourceState
from acoca.agent.planner.timers.detector import Stream
from acoca.agent.planner.timers.timer import Timer
from acoca.domain.context import Source


class Forecaster:
    def __init__(self, demand: DemandModel, providers: ProviderModel) -> None:
        self.demand = demand
        self.providers = providers

    def per_s(self, state: SourceState, now: float) -> Vector:
        """The rate of random queries under each SLA."""
        shares = np.array(state.slas.shares(self.demand.sla_shares(self.providers.slas.names)))
        per_s: Vector = self.demand.per_s(state, now) / shares.sum() * shares
        return per_s

    def timers(self, source: Source) -> list[tuple[Stream, Timer, int]]:
        """Its timers, each with the place of its SLA among the configured ones."""
        places = self.providers.sla_places
        return [
            (stream, timer, places[stream.sla])
            for stream, timer in self.demand.timers.timers_of(source)
            if stream.sla in places
        ]
