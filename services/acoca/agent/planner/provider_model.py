"""The provider model: measured latency and cost, and the cost tables that follow from them."""

from __future__ import annotations

import math

import numpy as np
from msgspec import Struct

from acoca.agent.planner.batches import BatchGroup
from acoca.agent.planner.latency import RetrievalStats
from acoca.agent.planner.refresh_cost import RefreshCostModel, SlaVector, Vector
from acoca.agent.planner.source_state import SourceState
from acoca.config import Config
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.domain.money import MICROS_PER_UNIT
from acoca.interfaces.agent import AdmissionRequest

_MAX_TABLES = 16_384
_MAX_BATCH_GROUPS = 1_024
_SHORTEST_PERIOD_S = 0.01
_ROUNDING_STEP = math.log(1.05)
# A free call is planned as if it cost this share of a typical stake, so that it is not made for nothing.
_NOMINAL_PRICE_SHARE = 0.02


class CallTerms(Struct, frozen=True):
    """What a call to one provider costs, and what the SLAs put at stake against it.

    `price` is what planning charges: the `cost`, or a nominal one, and the quota's `scarcity` price.
    Against a paid call, an SLA that `is_unpriced` has no stake.
    """

    cost: float
    price: float
    scarcity: float
    is_paced: bool
    stakes: Vector
    is_unpriced: Vector


class ProviderModel:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._stats: dict[str, RetrievalStats] = {}
        self._tables: BoundedMap[object, RefreshCostModel] = BoundedMap(_MAX_TABLES)
        self._batches: BoundedMap[Source, BatchGroup] = BoundedMap(_MAX_BATCH_GROUPS)
        self.adopt(config)

    def adopt(self, config: Config) -> None:
        # What was measured of a provider says nothing once its URL or its price has changed.
        self._stats = {
            name: known
            for name, known in self._stats.items()
            if config.upstreams.get(name) == self._config.upstreams.get(name) is not None
        }
        self._config = config
        self._tables.clear()
        self._batched = {name: provider for name, provider in config.upstreams.items() if provider.batching}
        each = config.slas.values()
        self.slas = SlaVector(
            names=tuple(config.slas),
            age_shares=np.array([1 - sla.freshness for sla in each]),
            max_ages_s=np.array([sla.max_age_s for sla in each]),
            # An SLA that will not wait gains nothing from a retrieval in flight.
            deadlines_s=np.array([sla.deadline_s if sla.on_miss == "wait" else 0.0 for sla in each]),
            stakes=np.array([(sla.price_micros + sla.penalty_micros) / MICROS_PER_UNIT for sla in each]),
        )
        self.sla_places = {name: place for place, name in enumerate(config.slas)}
        self._is_unpriced = np.array([float(not sla.is_priced) for sla in each])
        self._none_unpriced = np.zeros(len(each))
        self._priced_stakes = self.slas.stakes * (1 - self._is_unpriced)
        self._nominal_price = max(_NOMINAL_PRICE_SHARE * float(self.slas.stakes.mean()), 1 / MICROS_PER_UNIT)

    def add(self, retrieval: AdmissionRequest) -> None:
        latency_s, cost = retrieval.received_at - retrieval.sent_at, retrieval.cost_micros / MICROS_PER_UNIT
        if batched := self._batched.get(retrieval.source.provider):  # it carries only its share of the call
            cost = max(cost, batched.cost_micros / MICROS_PER_UNIT)
        if stats := self._stats.get(retrieval.source.provider):
            stats.add(latency_s, cost)
        else:
            self._stats[retrieval.source.provider] = RetrievalStats(latency_s, cost)

    def batch_of(self, source: Source) -> BatchGroup | None:
        """None if the source takes a call to itself."""
        provider = self._batched.get(source.provider)
        if provider is None or provider.revision != source.revision or not (rule := provider.batching):
            return None
        if (batch := self._batches.get(group := rule.group(source))) is None:
            self._batches.put(group, batch := BatchGroup(rule))
        return batch

    def latency_s(self, provider: str) -> float:
        stats = self._stats.get(provider)
        return stats.typical_s if stats else 0.0

    def terms(self, provider: str, scarcity: float) -> CallTerms:
        """For a provider that has answered."""
        cost, is_paced = self._stats[provider].cost, self._config.upstreams[provider].pace
        price = (cost or self._nominal_price) + scarcity
        # A proxy runs without a `cost` having been given, so that its API is free cannot be assumed.
        if cost or self._config.is_proxy(provider):
            return CallTerms(cost, price, scarcity, is_paced, self._priced_stakes, self._is_unpriced)
        return CallTerms(cost, price, scarcity, is_paced, self.slas.stakes, self._none_unpriced)

    def cost_model(self, state: SourceState) -> RefreshCostModel | None:
        """None until the source's provider has answered once."""
        name, publishing = state.source.provider, state.publishing
        if (stats := self._stats.get(name)) is None or name not in self._config.upstreams:
            return None
        lifetimes_s = tuple(state.lifetimes.counts)
        lag_s, interval_s = (
            (_rounded_up(publishing.lag_s), publishing.interval_s) if publishing else (0.0, 0.0)
        )
        key = name, lifetimes_s, lag_s, _rounded_up(interval_s)
        cost_model = self._tables.get(key)
        if cost_model is None or cost_model.latency is not stats.latency:
            shortest_s = _SHORTEST_PERIOD_S if stats.cost else 1 / self._config.cache.free_refreshes.per_s
            cost_model = RefreshCostModel(
                self.slas,
                lifetimes_s,
                stats.latency,
                lag_s=lag_s,
                interval_s=interval_s,
                shortest_s=shortest_s,
            )
            self._tables.put(key, cost_model)
        return cost_model


def _rounded_up(seconds: float) -> float:
    """So that sources which are nearly alike share a table."""
    return math.exp(math.ceil(math.log(seconds) / _ROUNDING_STEP) * _ROUNDING_STEP) if seconds > 1e-3 else 0.0
