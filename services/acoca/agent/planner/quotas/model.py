"""The quota model: a scarcity price for each provider with a `rate_limit` or `budget`, and pacing by it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from acoca.agent.planner.demand import SourceDemand
from acoca.agent.planner.forecast import Forecaster
from acoca.agent.planner.quotas.price import BANDS, DemandHistory, ScarcityPrice
from acoca.agent.planner.quotas.worth import Bands, CallWorth
from acoca.agent.planner.source_state import QuotaState, SourceState
from acoca.config import Config
from acoca.interfaces.resolver import CallDecision, LimitUsage

_ALL_BANDS = np.arange(BANDS)


class QuotaModel:
    """`histories` are by provider and limit. A limit has a price once the resolver has reported on it."""

    def __init__(self, forecaster: Forecaster, config: Config) -> None:
        self._forecaster = forecaster
        self._prices: dict[str, dict[str, ScarcityPrice]] = {}
        self.histories: dict[tuple[str, str], DemandHistory] = {}
        self.bands = Bands(forecaster.providers.slas.stakes)
        self.adopt(config)

    def adopt(self, config: Config) -> None:
        self._config = config
        bands = Bands(self._forecaster.providers.slas.stakes)
        is_comparable = bands.lowest == self.bands.lowest
        self.bands = bands
        self.histories = {
            (name, key): history
            for (name, key), history in self.histories.items()
            if is_comparable and self._has_limit(name, key)
        }
        self._prices = {
            name: {key: price for key, price in prices.items() if (name, key) in self.histories}
            for name, prices in self._prices.items()
            if name in config.upstreams
        }

    def forget_prices(self) -> None:
        """Until the resolver's next report."""
        self._prices.clear()

    def _has_limit(self, name: str, key: str) -> bool:
        provider = self._config.upstreams.get(name)
        return bool(provider and getattr(provider, key, None) and (key != "budget" or provider.cost_micros))

    def report(self, usages: Sequence[LimitUsage], now: float) -> None:
        for usage in usages:
            if not self._has_limit(usage.provider, usage.key):
                continue
            history = self.histories.get((usage.provider, usage.key))
            if history is None or history.period_s != usage.period_s:
                history = self.histories[usage.provider, usage.key] = DemandHistory(usage.period_s, now)
            prices = self._prices.setdefault(usage.provider, {})
            if (price := prices.get(usage.key)) and price.history is history:
                price.report(usage)
            else:
                prices[usage.key] = ScarcityPrice(usage, history)

    def scarcity(self, provider: str, now: float) -> float:
        """The worth above which every call is made. 0 while the limits have room for all."""
        prices = self._prices.get(provider)
        return float(self.bands.floors[max(p.cutoff(now).band for p in prices.values())]) if prices else 0.0

    def tightest(self, provider: str, now: float) -> ScarcityPrice | None:
        """The limit to explain. One of under a minute always has few calls left, so that says little."""

        def tightness(price: ScarcityPrice) -> tuple[int, bool, bool, int]:
            left = price.left(now)
            return price.cutoff(now).band, not left, price.usage.period_s >= 60, -left

        return max(self._prices.get(provider, {}).values(), key=tightness, default=None)

    def add_demand(self, demand: SourceDemand, now: float) -> None:
        """Replay the queries with each band as the cut-off, and count the calls that each would make."""
        state, queries, providers = demand.state, demand.queries, self._forecaster.providers
        name, place = state.source.provider, providers.sla_places.get(queries.sla)
        if not self._prices.get(name) or place is None:
            return
        quota, at = _quota_state(state), queries.last_at
        limit_s = self._config.slas[queries.sla].age_limit_s(demand.lifetime_s)
        ages_s = at - quota.called_at
        misses = (ages_s > max(limit_s, providers.latency_s(name))) | (ages_s == math.inf)
        if not (misses.any() or demand.is_tick):
            return
        calls = sum(read.source.provider == name for read in queries.reads)
        share = 1.0
        if batch := providers.batch_of(state.source):
            calls = max(1, round(calls * batch.share_in(queries, state.source)))
            share = batch.miss_share
        worth = CallWorth(self._forecaster, state, place, calls, at, is_foreseen=demand.is_tick)
        if demand.is_tick:
            quota.tick_bands[queries.sla] = self.bands.of(worth.at_age(math.inf))
        self._add_calls(state, misses & (worth.at_ages(ages_s) >= self.bands.floors[:BANDS]), share, at, now)

    def add_refresh(self, state: SourceState, now: float) -> None:
        """A periodic refresh wants calls too, in the bands where they would be worth making."""
        plan = state.plan
        if plan and plan.period_s < math.inf and self._prices.get(state.source.provider):
            is_due = state.sent_at - _quota_state(state).called_at > plan.period_s / 2
            self._add_calls(
                state,
                is_due & (self.bands.of(plan.call_worth) >= _ALL_BANDS),
                plan.refresh_share,
                state.sent_at,
                now,
            )

    def decide_call(self, state: SourceState, place: int, calls: int, now: float) -> CallDecision | None:
        """Whether a miss may call its paced provider. None if nothing is known of the limits yet."""
        source = state.source
        if not (prices := self._prices.get(source.provider)):
            return None
        if not all(price.usage.calls for price in prices.values()):
            return None  # the limiter refuses it, and names the cause
        # Only what is cached can be refreshed ahead, so a timer's first call is worth its stake even if late.
        is_foreseen = not state.held and self._forecaster.demand.timers.has_timers(source)
        worth = CallWorth(self._forecaster, state, place, calls, now, is_foreseen=is_foreseen)
        stakes = worth.at_age(now - state.sent_at if state.held else math.inf)
        if not state.held and state.queries and (batch := self._forecaster.providers.batch_of(source)):
            stakes /= batch.refresh_share  # asked for before, and once cached it is kept fresh at that share
        band = self.bands.of(stakes)
        if wait_s := max(price.wait_s(band, now) for price in prices.values()):
            return CallDecision(source, allowed=False, retry_after_s=wait_s)
        for price in prices.values():
            price.spend(band, now)
        return CallDecision(source, allowed=True)

    def allows_prefetch(self, state: SourceState, band: int, at: float, now: float) -> bool:
        """Whether a timer's call at `at` is worth its price. Asking again about one call takes no more."""
        prices = self._prices.get(state.source.provider, {}).values()
        if not prices or at <= _quota_state(state).granted_until:
            return True
        if any(price.wait_s(band, now) for price in prices):
            return False
        for price in prices:
            if band < price.cutoff(now).band:
                price.spend(band, now)
                _quota_state(state).granted_until = at
        return True

    def _add_calls(
        self, state: SourceState, calls: NDArray[np.bool_], share: float, at: float, now: float
    ) -> None:
        _quota_state(state).called_at[calls] = at
        for price in self._prices[state.source.provider].values():
            price.add_demand(calls, now, share)


def _quota_state(state: SourceState) -> QuotaState:
    state.quota = state.quota or QuotaState(np.full(BANDS, -math.inf))
    return state.quota
