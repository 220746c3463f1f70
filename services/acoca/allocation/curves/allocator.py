"""`curves`, this project's own allocator: targets first, in the least space, then the greatest saving.

Each period it decides in this order:

1. A service with a target gets the least space that meets it, with one standard error to spare. If no size
   does, it gets the least that comes as near as any.
2. If those needs do not fit, they share the whole cache so that the sum of their shortfalls is least.
   Dynamic programming finds this, since a curve may be flat until a whole working set fits.
3. Otherwise the services without a target share the rest, so as to save the most money. A slot moves only
   if it saves, within five minutes, the miss that refills it.

A miss costs the provider's last retrieval, plus the price and penalty times the share of its last 16
retrievals that were late.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from acoca.allocation.allocator import AllocationPeriod, Allocator, CacheModel, Events
from acoca.allocation.curves.curve import HALF_LIFE_S, Curve
from acoca.allocation.curves.optimize import CurveInput, divide
from acoca.allocation.shares import apportion

PAYBACK_S = HALF_LIFE_S
"""A move must save what it costs within the time for which the curves are trusted."""
SHORTFALL_PER_CAPACITY_MOVED = 0.02
"""When targets cannot be met, moving the whole cache must cut the summed shortfall by this much."""
SURPLUS_KEPT = 0.02
"""A service with a target keeps this share more than it needs, sooner than move it back and forth."""


class Curves(Allocator):
    """Allocates along each service's measured miss curve."""

    watches_events = True

    def __init__(self, cache: CacheModel) -> None:
        self._cache = cache
        self._curves: dict[str, Curve] = {}

    def observe(self, service: str, events: Events) -> None:
        if service not in self._curves:
            self._curves[service] = Curve(self._cache)
        self._curves[service].observe(events)

    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        self._curves = {name: self._curves.get(name) or Curve(self._cache) for name in period.services}
        for name, service in period.services.items():
            await self._curves[name].close_period(period.duration_s, service.requests, period.capacity_slots)
        needs = self._needs(period)
        if sum(needs.values()) > period.capacity_slots:
            quotas = self._least_shortfall(period, needs)
        else:
            quotas = self._with_surplus(period, needs)
            others = [name for name in period.services if name not in needs]
            quotas |= self._greatest_saving(period, others, period.capacity_slots - sum(quotas.values()))
        return {name: quotas.get(name, 0) for name in period.services}

    def _needs(self, period: AllocationPeriod) -> dict[str, int]:
        """The least space for each target. A service that has no curve yet is treated as having no target."""
        block_slots = self._cache.block_slots
        return {
            name: block_slots * math.ceil(curve.least_slots(target, period.capacity_slots) / block_slots)
            for name, curve in self._curves.items()
            if name in period.services
            and (target := period.services[name].target_hit_ratio) is not None
            and curve.is_known
        }

    def _with_surplus(self, period: AllocationPeriod, needs: Mapping[str, int]) -> dict[str, int]:
        quotas = dict(needs)
        for name, need_slots in needs.items():
            held_slots = period.services[name].quota_slots
            if need_slots < held_slots <= need_slots * (1 + SURPLUS_KEPT):
                quotas[name] = held_slots
        return quotas if sum(quotas.values()) <= period.capacity_slots else dict(needs)

    def _least_shortfall(self, period: AllocationPeriod, needs: Mapping[str, int]) -> dict[str, int]:
        def curve_input(name: str) -> CurveInput:
            curve, service = self._curves[name], period.services[name]
            return CurveInput(
                lambda slots: np.minimum(curve.hit_ratios(slots), service.target_hit_ratio or 0),
                service.quota_slots,
                SHORTFALL_PER_CAPACITY_MOVED / period.capacity_slots,
            )

        quotas = divide(
            period.capacity_slots, self._cache.block_slots, {name: curve_input(name) for name in needs}
        )
        self._top_up(quotas, needs, period.capacity_slots)
        return quotas

    def _greatest_saving(self, period: AllocationPeriod, names: list[str], slots: int) -> dict[str, int]:
        def curve_input(name: str) -> CurveInput:
            curve = self._curves[name]
            return CurveInput(
                lambda sizes: curve.savings_micros_per_s(sizes) * PAYBACK_S,
                period.services[name].quota_slots,
                curve.refill_micros,
            )

        block_slots = self._cache.block_slots
        quotas = divide(slots, block_slots, {name: curve_input(name) for name in names})
        # Space that saves nothing stays where it is, and what nobody held is shared equally.
        self._top_up(quotas, {name: period.services[name].quota_slots for name in names}, slots)
        spare = apportion((slots - sum(quotas.values())) // block_slots, dict.fromkeys(names, 1))
        return {name: quotas[name] + spare[name] * block_slots for name in names}

    def _top_up(self, quotas: dict[str, int], limits: Mapping[str, int], slots: int) -> None:
        """Raises quotas towards their limits with what is left of `slots`."""
        block_slots = self._cache.block_slots
        lacking = {name: max(limits[name] - quotas[name], 0) // block_slots for name in quotas}
        spare_blocks = min((slots - sum(quotas.values())) // block_slots, sum(lacking.values()))
        for name, blocks in apportion(spare_blocks, lacking).items():
            quotas[name] += blocks * block_slots
