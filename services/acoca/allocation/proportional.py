"""The `proportional` allocator: quotas follow demand, or the rate of new data (NimbleCache's baseline)."""

from __future__ import annotations

from typing import Literal

from acoca.allocation.allocator import AllocationPeriod, Allocator
from acoca.allocation.shares import apportion

Basis = Literal["demand", "new_data"]

MEMORY_S = 60.0
"""Traffic counts half as much after this long, so that one quiet period does not empty a partition."""


class Proportional(Allocator):
    """Allocates in proportion to a moving average of each service's traffic."""

    def __init__(self, basis: Basis = "demand") -> None:
        self._basis = basis
        self._amounts: dict[str, float] = {}

    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        kept = 0.5 ** (period.duration_s / MEMORY_S)
        self._amounts = {
            name: kept * self._amounts.get(name, 0.0)
            + (service.requests if self._basis == "demand" else service.written_slots)
            for name, service in period.services.items()
        }
        return apportion(period.capacity_slots, self._amounts)
