"""What the planner has learnt of providers, and the tables that follow from it."""

from __future__ import annotations

import math

import numpy as np

from acoca.agent.planner.latency import RetrievalStats
from acoca.agent.planner.refresh_cost import RefreshCostModel, SlaVector
from acoca.agent.planner.source_state import SourceState
from acoca.config import Config
from acoca.domain.bounded import BoundedMap
from acoca.domain.money import MICROS_PER_UNIT
from acoca.interfaces.agent import AdmissionRequest

_MAX_TABLES = 16_384
_SHORTEST_PERIOD_S = 0.01
_ROUNDING_STEP = math.log(1.05)
# A free call is planned as if it cost this share of a typical stake, so that it is not made for nothing.
_NOMINAL_PRICE_SHARE = 0.02


class ProviderModel:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._measured: dict[str, RetrievalStats] = {}
        self._tables: BoundedMap[object, RefreshCostModel] = BoundedMap(_MAX_TABLES)
        self.adopt(config)

    def adopt(self, config: Config) -> None:
        # What was measured of a provider says nothing once its URL or its price has changed.
        self._measured = {
            name: known
            for name, known in self._measured.items()
            if config.providers.get(name) == self._config.providers.get(name) is not None
        }
        self._config = config
        self._tables.clear()
        slas = config.slas.values()
        self.terms = SlaVector(
            names=tuple(config.slas),
            age_shares=np.array([1 - sla.freshness for sla in slas]),
            # An SLA that will not wait gains nothing from a retrieval in flight.
            deadlines_s=np.array([sla.deadline_s if sla.on_miss == "wait" else 0.0 for sla in slas]),
            stakes=np.array([(sla.price_micros + sla.penalty_micros) / MICROS_PER_UNIT for sla in slas]),
        )
        self._nominal_price = max(_NOMINAL_PRICE_SHARE * float(self.terms.stakes.mean()), 1 / MICROS_PER_UNIT)

    def add(self, offer: AdmissionRequest) -> None:
        latency_s, cost = offer.received_at - offer.sent_at, offer.cost_micros / MICROS_PER_UNIT
        if measured := self._measured.get(offer.source.provider):
            measured.add(latency_s, cost)
        else:
            self._measured[offer.source.provider] = RetrievalStats(latency_s, cost)

    def latency_s(self, provider: str) -> float:
        measured = self._measured.get(provider)
        return measured.typical_s if measured else 0.0

    def cost_and_price(self, provider: str) -> tuple[float, float]:
        cost = self._measured[provider].cost
        return cost, cost or self._nominal_price

    def coverage(self, tracked: SourceState) -> RefreshCostModel | None:
        """None until the source's provider has answered once."""
        name, cadence = tracked.source.provider, tracked.cadence
        if (measured := self._measured.get(name)) is None:
            return None
        lifetimes_s = tuple(tracked.lifetimes.counts)
        lag_s, interval_s = (_rounded_up(cadence.lag_s), cadence.interval_s) if cadence else (0.0, 0.0)
        key = name, lifetimes_s, lag_s, _rounded_up(interval_s)
        coverage = self._tables.get(key)
        if coverage is None or coverage.latency is not measured.latency:
            shortest_s = _SHORTEST_PERIOD_S if measured.cost else 1 / self._config.cache.free_refreshes.per_s
            coverage = RefreshCostModel(
                self.terms,
                lifetimes_s,
                measured.latency,
                lag_s=lag_s,
                interval_s=interval_s,
                shortest_s=shortest_s,
            )
            self._tables.put(key, coverage)
        return coverage


def _rounded_up(seconds: float) -> float:
    """So that sources which are nearly alike share a table."""
    return math.exp(math.ceil(math.log(seconds) / _ROUNDING_STEP) * _ROUNDING_STEP) if seconds > 1e-3 else 0.0
