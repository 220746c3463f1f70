"""The `static` allocator: fixed partitions, the baseline of every allocation paper."""

from __future__ import annotations

from acoca.allocation.allocator import AllocationPeriod, Allocator
from acoca.allocation.shares import apportion


class Static(Allocator):
    """Each service gets its fixed slots, scaled down if they do not fit. The others share the rest."""

    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        services = period.services
        fixed = {name: each.fixed_slots for name, each in services.items() if each.fixed_slots is not None}
        if sum(fixed.values()) > period.capacity_slots:
            fixed = apportion(period.capacity_slots, fixed)
        left_slots = period.capacity_slots - sum(fixed.values())
        quotas = fixed | apportion(left_slots, {name: 1 for name in services if name not in fixed})
        return {name: quotas[name] for name in services}
