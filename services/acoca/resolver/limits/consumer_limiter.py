"""The limiter for one consumer's `budget`."""

from __future__ import annotations

import math
from typing import NamedTuple

from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.money import Micros, to_decimal
from acoca.domain.quantities import Rate, format_duration
from acoca.interfaces.records import Documents
from acoca.resolver.limits.permit import RETRY_S, TRANSIT_S, BudgetDenied, Permit, PermitDenied
from acoca.resolver.limits.shared_limiter import STORE_TIMEOUT_S, SharedLimiter, Waiter
from acoca.resolver.limits.usage import Hold, Limit, Usage
from acoca.singleflight import SingleFlight

KIND = "consumer-spending"

_UNCHECKED = "this consumer's budget cannot be checked, since the records are unavailable"


class _Share(NamedTuple):
    cost_micros: Micros
    timeout_s: float


class ConsumerLimiter(SharedLimiter[_Share]):
    """Holds a consumer's share of each request against its budget. Nothing waits for room."""

    def __init__(self, name: str, budget: Rate, documents: Documents, clock: Clock) -> None:
        super().__init__(KIND, name, f"consumer {name}", documents, clock)
        self.budget = budget
        self._reading: SingleFlight[None, Usage] = SingleFlight()

    @property
    def _limits(self) -> list[Limit]:
        return [Limit("budget", self.budget, 1)]

    async def check(self, cost_micros: Micros) -> None:
        """Raises `BudgetDenied` if less is left. It writes nothing."""
        try:
            usage = await self._reading.do(None, self._read_settled)
        except Unavailable:
            raise BudgetDenied(_UNCHECKED, RETRY_S, is_spent=False) from None
        if refusal := self._refusal(usage, cost_micros):
            raise refusal

    async def permit(self, cost_micros: Micros, timeout_s: float) -> Permit:
        """The cost is on record when this returns. Raises `BudgetDenied`."""
        try:
            return await self._wait_for_permit(_Share(cost_micros, timeout_s))
        except BudgetDenied:
            raise
        except PermitDenied:
            raise BudgetDenied(_UNCHECKED, RETRY_S, is_spent=False) from None

    async def _read_settled(self) -> Usage:
        """If a write failed, what it should have given back is written now."""
        if self._is_dirty:
            self._wake()
        return await self._read_promptly()

    def _decide(self, usage: Usage) -> tuple[list[tuple[Waiter[_Share], Hold]], float]:
        granted = []
        for waiter in self._waiters:
            if waiter.permit.done():
                continue
            cost_micros, timeout_s = waiter.asked
            if refusal := self._refusal(usage, cost_micros):
                waiter.permit.set_exception(refusal)
                continue
            # It lasts through this write, and through those of the others who share the request.
            hold = Hold(self._clock() + 2 * STORE_TIMEOUT_S + timeout_s + TRANSIT_S, 1, cost_micros)
            self._hold(usage, [usage.holds.get(self._holder), hold])
            granted.append((waiter, hold))
        return granted, 0.0

    def _refusal(self, usage: Usage, cost_micros: Micros) -> BudgetDenied | None:
        limit, now = Limit("budget", self.budget, cost_micros), self._clock()
        if (left_micros := usage.left(limit, now)) >= cost_micros:
            return None
        amount_micros, period_s = self.budget
        budget = f"this consumer's budget ({to_decimal(amount_micros):f} in {format_duration(period_s)})"
        needed = f"{to_decimal(cost_micros):f}"
        if (wait_s := usage.wait_s(limit, 1, now)) == math.inf:
            return BudgetDenied(f"{budget} is less than the {needed} that the calls would cost", period_s)
        left = f"{to_decimal(left_micros):f}"
        return BudgetDenied(f"{budget} has {left} left, and the calls would cost {needed}", wait_s)
